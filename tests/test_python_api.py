"""docs/python.md is the promise; the package has to match it."""

import inspect
import re
import sys

import cases
import pytest
from launch import ROOT, mpirun

import dynbc_petsc as dynbc

PAGE = (ROOT / "docs/python.md").read_text()
LISTED = re.findall(r"`([\w.]+)(\(.*?\))?`", " ".join(re.findall(r"^\| (.*?) \|", PAGE.split("## Obs")[0], re.M)))


def test_the_example_prints_what_the_page_says(tmp_path):
    script, printed = re.findall(r"```\w+\n(.*?)```", PAGE, re.DOTALL)
    (tmp_path / "heater.py").write_text(script)
    job = mpirun(2, [sys.executable, "-m", "mpi4py", "heater.py"], cwd=tmp_path)
    assert (job.returncode, job.stdout, job.stderr) == (0, printed, "")
    assert dynbc.read_history(tmp_path / "heater")["step"].tolist() == [1, 2, 3, 4, 5]


def test_the_public_names_are_those_of_the_page():
    assert {name for name, _ in LISTED if "." not in name} == set(dynbc.__all__)
    assert [getattr(dynbc, name).__name__ for name in dynbc.__all__] == dynbc.__all__
    assert all(value.__name__.startswith("dynbc_petsc.") for name, value in vars(dynbc).items() if name[0] != "_")
    members = {f"Result.{name}" for name in dir(dynbc.Result([], None)) if name[0] != "_"}
    assert members == {name for name, _ in LISTED if "." in name}


def test_the_functions_have_the_signatures_of_the_page():
    shown = {name: text for name, text in LISTED if text and "." not in name}
    assert set(shown) == {name for name in dynbc.__all__ if name.islower()}
    for name, text in shown.items():
        parameters = inspect.signature(getattr(dynbc, name)).parameters.values()
        assert str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters])) == text


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: dynbc.solve("demo"), "load_case"),
        (lambda: dynbc.Problem(mesh="square"), "mesh is 'square'.*Mesh"),
        (lambda: dynbc.Problem(mesh=dynbc.Mesh(shape="square"), time=1), "time is 1.*Time"),
        (lambda: dynbc.Bulk(regions={"steel": {"diffusion": 2}}), "bulk.regions.steel.*Region"),
        (lambda: dynbc.Surface(parts={"left": {"type": "flux"}}), "surface.parts.left.*Part"),
        (lambda: cases.solve(**cases.SQUARE, adapt=cases.FIXED).u([0.5, 0.5]), "one point per row"),
    ],
)
def test_a_value_of_the_wrong_kind_is_named(mistake, message):
    with pytest.raises(dynbc.InputError, match=message):
        mistake()
