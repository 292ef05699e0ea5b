"""Data that do not act as the user may think get a warning, and those that do get none."""

import pytest
from heat_cases import problem, warnings, write_box

from dynbc_petsc import format_case, load_case
from dynbc_petsc.api import describe
from dynbc_petsc.case.examples import example_names

SQUARE = 'mesh.shape = "square"\nbulk.reaction = 1\n'
TIME = "time = {end = 1, step = 1}\n"
STEEL = "materials.steel = {conductivity = 15, density = 7900, specific_heat = 500}\n"
AIR = "convection = {coefficient = 10, ambient = 300}"


@pytest.fixture
def halves(comm, shared_path):
    regions = {"a": lambda x, y: x < 1, "b": lambda x, y: x > 1}
    parts = {"end": lambda x, y: x == 0, "between": lambda x, y: x == 1, "both": lambda x, y: (x == 1) | (x == 2)}
    return write_box(comm, shared_path / "m.msh", [[0, 1, 2], [0, 1]], regions, parts) + "bulk.reaction = 1\n"


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("surface.transfer = 5", 'surface.transfer, since the surface is of type "dynamic"; for cooling give `conv'),
        ("surface.value = 5", 'surface.value, since the surface is of type "dynamic"; for heat that enters give `so'),
        ('surface = {type = "flux", source = 5}', 'surface.source, since the surface is of type "flux"; for heat'),
        (f'surface = {{type = "dirichlet", {AIR}}}', 'surface.convection, since the surface is of type "dirichlet"'),
        ("surface = {diffusion = 400, thickness = 1e-3}", "surface.thickness, since it multiplies"),
        (
            "bulk.capacity = 4e6\nsolution.initial = 300",
            "bulk.capacity, solution.initial, since the case has no [time]",
        ),
        (TIME + 'surface.type = "flux"\nsolution.initial_p = 3', "solution.initial_p, since no part is dynamic"),
        (STEEL + "bulk.diffusion = 1\nsurface.diffusion = 1", "materials.steel"),
        (STEEL + 'bulk.material = "steel"\nbulk.diffusion = 3\nsurface.type = "flux"', "bulk.material, since other"),
    ],
)
def test_a_key_that_nothing_uses(case, words):
    (warning,) = warnings(SQUARE, case)
    assert warning.startswith(f"warning: nothing uses {words}")


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("bulk.source = 5\nbulk.regions = {a.source = 1, b.source = 2}", "bulk.source, since other keys"),
        (TIME + "solution.initial = 5\nbulk.regions = {a.initial = 1, b.initial = 2}", "solution.initial, since other"),
        (
            'surface = {type = "flux", parts = {end.value = 5, outside.type = "dynamic"}}',
            'surface.parts.end.value, since another table makes these faces of type "dynamic"',
        ),
        ("bulk.regions.a.diffusion = 15\nsurface.diffusion = 2", "no diffusion for the region b, so the built-in 1"),
        ("surface.parts.end.diffusion = 15", "no diffusion for the parts outside, both, so there is a dynamic coating"),
        (f"bulk.diffusion = 15\nsurface.{AIR}", "no diffusion for the parts outside, end, both, so there is a dynamic"),
        (STEEL + 'surface = {material = "steel", thickness = 1}', "no diffusion for the regions a, b, so the built"),
        ("surface.parts.both.source = 1", "the part both also has 1 faces between cells"),
        ("surface.radiation = {emissivity = 1, ambient = 20}", "ambient is 20 kelvin; if degrees Celsius are meant"),
        (
            'surface = {type = "dirichlet", value = 300, parts.end.type = "flux"}',
            'surface.value also acts as a flux on the part end, of type "flux"',
        ),
    ],
)
def test_data_that_miss_or_reach_more_than_meant(halves, case, words):
    (warning,) = warnings(halves, case)
    assert words in warning


def test_keys_of_declared_fields_that_nothing_uses(halves):
    fields = 'fields.c = {on = "bulk", within = "a", reaction = 1, inflow = 2, capacity = 3}'
    assert warnings(halves.partition("\n")[0], 'surface.type = "flux"', fields) == [
        "warning: nothing uses fields.c.capacity, since the case has no [time] table",
        "warning: nothing uses fields.c.inflow, since no part is dynamic",
    ]


@pytest.mark.parametrize("axisymmetric", [False, True])
def test_axisymmetric_elements_suggest_their_key(tmp_path, axisymmetric):
    (tmp_path / "m.inp").write_text("*NODE\n1, 0, 0\n2, 1, 0\n3, 0, 1\n*ELEMENT, TYPE=DCAX3\n1, 1, 2, 3\n")
    case = f'mesh = {{file = "m.inp", axisymmetric = {str(axisymmetric).lower()}}}\nbulk.reaction = 1'
    assert ("set mesh.axisymmetric = true" in describe(problem(case, folder=tmp_path))) != axisymmetric


def test_a_condition_on_the_axis():
    (warning,) = warnings(SQUARE, 'mesh.axisymmetric = true\nsurface.parts.left = {type = "dirichlet", value = 5}')
    assert warning.endswith("surface.parts.left.value, since the axis of an axisymmetric mesh has no area")


def test_a_coating_that_is_named_as_such_gets_no_warning(halves):
    assert not warnings(halves, 'bulk.diffusion = 15\nsurface.type = "dynamic"')


@pytest.mark.parametrize("name", example_names())
def test_the_examples_get_no_warning_nor_does_what_check_prints_of_them(name):
    example = load_case(name)
    assert "warning" not in describe(example)
    if name in ("melting", "mixed", "square"):
        assert not warnings(format_case(example))


def test_check_lists_what_holds_on_each_group(halves):
    case = f"""
        mesh.axisymmetric = true
        time = {{end = 1, step = 1}}
        solution.initial = 300
        bulk.material = "steel"
        bulk.regions.b = {{diffusion = [2, "3 + u/100"], initial = 350}}
        surface.type = "flux"
        surface.parts.outside = {{material = "steel", thickness = 1e-3, {AIR}}}
        surface.parts.between = {{type = "contact", material = "steel", thickness = 0.01}}
    """
    lines = [line.strip() for line in describe(problem(halves, STEEL, case)).splitlines()]
    for line in (
        "extent: x from 0 to 2, y from 0 to 1",
        "axisymmetric: the whole body has the volume 12.56637061",
        "u: material = steel, capacity = 3.95e+06, diffusion = 15, reaction = 1",
        "u: material = steel, capacity = 3.95e+06, diffusion[x][x] = 2, diffusion[y][y] = 3 + u/100, reaction = 1, "
        "initial = 350",
        f"p: material = steel, thickness = 0.001, capacity = 3950, diffusion = 0.015, {AIR}",
        "end (4): 1 edges, on the axis",
        "u: transfer = 1500",
        "both (6): 1 edges, not available: the group has faces on the boundary too, and its name means those",
    ):
        assert line in lines
