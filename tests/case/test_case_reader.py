"""Case files, as people type and save them, to problems and back."""

import dataclasses
import random
import re

import numpy as np
import pytest

from dynbc_petsc import Bulk, Circle, InputError, LevelSet, Mesh, Output, Problem, Time, expression, load_case
from dynbc_petsc.case import format_case
from dynbc_petsc.case.examples import example_names

CASE = """\
version = 1
# Stahl, 20 °C, 5 µm
[constants]
rate = 2.5
pulse = "exp(-rate*t)"
[mesh]
file = "Träger.msh"
refine = 1
[bulk]
diffusion = 0.5
source = "pulse*x^2 - u"
[bulk.regions.Steel]
diffusion = 50
[surface.parts."Left Wall"]
type = "dirichlet"
value = "sin(t)"
[surface.parts.7]
source = "-p"
shape = {type = "circle", center = [0, 0.5], radius = 0.25}
[surface.parts.rim]
shape = {type = "levelset", function = "x^2 + 2*y^2 - rate"}
[solution]
reference = false
[elements]
u = "P1+B"
lambda = "DG0"
[time]
end = "2*pi"
step = 0.001
method = "radau2a-2"
hit = [1, "pi"]
[adapt]
max_dofs = 100000
[output]
probes = [[0.5, 0.5]]
"""


@pytest.fixture
def load(tmp_path):
    def load(content, **keywords):
        (tmp_path / "case.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_case(tmp_path / "case.toml", **keywords)

    return load


def test_every_kind_of_key(load, tmp_path):
    problem = load(CASE)
    assert problem.mesh == Mesh(file=str(tmp_path / "Träger.msh"), refine=1)
    assert problem.time == Time(end=2 * np.pi, step=1e-3, method="radau2a-2", hit=(1, np.pi))
    assert problem.bulk.source(np.array([[3.0], [0.0]]), 2, np.ones(1)) == pytest.approx(9 * np.exp(-5) - 1)
    assert problem.bulk.regions["Steel"].diffusion == 50
    assert list(problem.surface.parts) == ["Left Wall", "7", "rim"]
    assert problem.surface.parts["7"].shape == Circle(center=(0, 0.5), radius=0.25)
    assert isinstance(problem.surface.parts["rim"].shape, LevelSet)
    assert (str(problem.elements), problem.adapt.max_dofs) == ("P1+B/P1/DG0", 100_000)


RETYPINGS = [
    lambda text: text.replace("\n", "\r\n"),
    lambda text: text.replace(" = ", "\xa0=\t"),
    lambda text: re.sub(r"(?m)^(\w+)(?=\s=)", lambda key: key[0].upper(), text),
    lambda text: re.sub(r"(?m)^\[\w+\]", lambda table: table[0].title(), text),
    lambda text: re.sub('"(dirichlet|P1.B|DG0|radau2a-2|circle|levelset)"|false', lambda v: v[0].swapcase(), text),
    lambda text: re.sub(r"(?m)(?<==\s)[0-9.]+(?=\r?$)", r'"\g<0>"', text),
    lambda text: text.replace("100000", "1e5").replace("max_dofs", "max-dofs"),
    str.rstrip,
]
SAVINGS = [*(lambda text, name=name: text.encode(name) for name in
             ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1", "cp1252")),
           lambda text: ("\ufeff" + text).encode("utf-16-be")]


def test_no_way_of_typing_or_saving_changes_the_problem(load):
    rng, expected = random.Random(4), load(CASE)
    for retypings in [[one] for one in RETYPINGS] + [rng.sample(RETYPINGS, 4) for _ in range(6)]:
        text = CASE
        for retype in retypings:
            text = retype(text)
        for save in SAVINGS:
            assert load(save(text)) == expected, text


def test_a_damaged_file_is_read_or_refused(load):
    rng, outcomes = random.Random(5), set()
    values = ['"none"', "[]", "{}", "[[]]", "[{}]", "true", "-1", "0", "nan", "1e308", '""', '"x"', "2020-01-01",
              "9" * 400, '{type = 1}', '["u"]', '"\\u0000"', '"~nobody/x"', "[[1, 2], 3]"]
    for _ in range(300):
        lines = CASE.encode().splitlines()
        row = rng.randrange(len(lines))
        cut = rng.randrange(len(lines[row]))
        lines[row] = rng.choice([b"", lines[row][:cut], rng.choice(lines), lines[row].replace(b"[", b"[[", 1) + b"]",
                                 lines[row][:cut] + rng.randbytes(1) + lines[row][cut:],
                                 *[lines[row].strip(b"[]").split(b"=")[0] + b"=" + rng.choice(values).encode()] * 3])
        try:
            problem = load(b"\n".join(lines), options={"time.start": 0, "bulk.regions.Steel.source": 1})
        except InputError as error:
            assert "case.toml" in str(error) and len(str(error)) < 1000
            outcomes.add("refused")
        else:
            assert load(format_case(problem)) == problem
            outcomes.add("read")
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize(("addition", "cause"), [
    ("[bulk]\ndifusion = 1", "unknown key 'bulk.difusion' .did you mean 'diffusion'"),
    ("[adpat]", "did you mean 'adapt'"),
    ("tolerance = 1", r"belongs in \[time\] or \[adapt\]"),
    ("[bulk]\ndiffusion = 0,5", "line 4: 0,5 has a decimal comma; write 0.5"),
    ('[bulk]\ndiffusion = "0,5"', "bulk.diffusion: 0,5 has a decimal comma"),
    ("[time]\nhit = [0,5, 1,5]", "line 4: 0,5 has a decimal comma"),
    ("[bulk]\nsource = sin(x)", 'in quotes; write "sin.x."'),
    ("[bulk]\nsource = “x”", "typographic"),
    ("[bulk]\nsource = .5", "write 0.5"),
    ('[constants]\nq = "p^2"\n[bulk]\nsource = "q"', "only on the surface"),
    ('[solution]\ninitial = "1 + u"', "solution.initial depends on u"),
    ("[bulk]\nsource = nan", "finite"),
    ("SHAPE = 'disk'", "mesh.shape is given twice"),
    ("shape = 'disk'", "line 3: .* twice"),
    ("refine = 1.5", "whole number"),
    ("[time]\nend = 1", "time.step is missing"),
    ('[time]\nend = "x"\nstep = 1', "must be a constant"),
    ("[output]\nprobes = [0.5, 0.5]", r"list such as \[\["),
    ('[output]\ndirectory = "C:\\Users"', "write paths with /"),
    ('[output]\ndirectory = "out\\new"', "write paths with /"),
    ('[surface]\nshape = "circle"', "must be a table such as"),
    ('[surface]\nshape = {type = "cirle"}', "did you mean 'circle'"),
    ('[surface.parts.a]\nshape = {type = "sphere", radius = -1}', "surface.parts.a.shape: .* positive"),
    ("#" * 1_000_000, "larger than 1,000,000 bytes"),
    ("a = " + "[" * 5000, "nested too deeply"),
    ("a." * 100_000 + "a = 1", "nested too deeply"),
    ("refine = " + "1" * 5000, "too many digits"),
], ids=lambda value: value[:24])
def test_messages_name_the_cause(load, addition, cause):
    with pytest.raises(InputError, match=cause):
        load(f'[mesh]\nshape = "square"\n{addition}\n')


def test_files_that_are_no_case(load, tmp_path):
    for content, cause in ("", r"\[mesh\] is missing"), ("version = 2\nnovel = 1", "version 2"), (b"ab\0\1", "not a t"):
        with pytest.raises(InputError, match=cause):
            load(content)
    for case, cause in (tmp_path / "cse.toml", "mean .*case.toml"), (tmp_path, "cannot read"), ("dmo", "'demo'"):
        with pytest.raises(InputError, match=cause):
            load_case(case)


def test_options_win_over_the_file(load):
    problem = load(CASE.replace("[time]", "[TIME]").replace("step", "Step"), options={
        "time.step": "1/8", "constants.rate": 4, "bulk.regions.steel.diffusion": "rate", "mesh.shape": "Disk",
        "surface.parts.Left_Wall.value": 3, "surface.parts.7.shape.radius": 2, "surface.parts.New_Part.type": "flux",
        "adapt.max_dofs": "none", "elements.lambda": "p1"})
    assert (problem.time.step, problem.adapt.max_dofs, problem.elements.multiplier) == (0.125, None, "P1")
    assert problem.mesh == Mesh(shape="disk", refine=1)
    assert {name: region.diffusion for name, region in problem.bulk.regions.items()} == {"Steel": 4}
    parts = problem.surface.parts
    assert (parts["Left Wall"].value, parts["7"].shape.radius, parts["New_Part"].type) == (3, 2, "flux")


def test_bad_options_are_blamed(load):
    with pytest.raises(InputError, match="with -dynbc_time_step: time.step is -1"):
        load(CASE, options={"time.step": -1, "time.end": 2})
    with pytest.raises(InputError, match="not a scalar key"):
        load(CASE, options={"time.stpe": 1})
    with pytest.raises(InputError, match="could set constants.rate or constants.Rate"):
        load(CASE.replace("pulse =", "Rate = 1\npulse ="), options={"constants.rate": 1})


@pytest.mark.parametrize("name", example_names())
def test_examples_load_and_their_settings_load_again(load, name):
    problem = load_case(name)
    assert load(format_case(problem)) == problem


def test_a_folder_does_not_hide_an_example_but_a_file_does(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "disk").mkdir()
    (tmp_path / "square").write_text('mesh.shape = "cube"')
    assert (load_case("disk").mesh.shape, load_case("square").mesh.shape) == ("disk", "cube")


def test_a_problem_made_in_python_can_be_written(load):
    bulk = Bulk(diffusion=expression("k + x", {"k": 1}), source=expression("k*y", {"k": "2*m", "m": 3}))
    problem = Problem(mesh=Mesh(shape="square"), bulk=bulk, output=Output(directory=None, probes=np.ones((1, 2))))
    again, point = load(format_case(problem)), np.array([[2.0], [5.0]])
    assert (again.bulk.diffusion(point, 0), again.bulk.source(point, 0)) == (3, 30)
    assert again.output == Output(directory=None, probes=((1, 1),))
    assert "<function of x>" in format_case(dataclasses.replace(problem, bulk=Bulk(source=lambda x: x)))
