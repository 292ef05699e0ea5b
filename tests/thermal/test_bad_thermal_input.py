"""Each mistake in a thermal model gets one message that names its cause, on all ranks."""

import re

import pytest
from heat_cases import FIXED, run, write_box

from dynbc_petsc import InputError, SolverError

TIME = "time = {end = 1, step = 1}\n"
METAL = 'bulk.material = "metal"\n[materials.metal]\n'
WHOLE_METAL = TIME + METAL + "conductivity = 1\ndensity = 1\nspecific_heat = 1\n"
SKY = "surface.radiation = {emissivity = 1, ambient = 300}\n"

MISTAKES = {
    'bulk.material = "coper"\nmaterials.copper.conductivity = 1': "no material 'coper' (did you mean 'copper'?)",
    METAL + "density = 1": "materials.metal.conductivity is missing",
    METAL + "conductivity = -1": "materials.metal.conductivity is -1; it must be positive",
    METAL + "conductivity = [1]": "must be one value, a list of one value per axis, or a square matrix",
    METAL + "conductivity = [[1, 2], [3, 1]]": "is not symmetric",
    METAL + "conductivity = [[1, 2], [2, 1]]": "has the eigenvalue -1",
    METAL + 'conductivity = [[1, "3*x"], ["3*x", 1]]': "materials.metal.conductivity has the eigenvalue",
    METAL + "conductivity = [1, 0]": "materials.metal.conductivity is 0; it must be positive",
    METAL + 'conductivity = "1/u"': "It is first evaluated with solution.initial",
    TIME + METAL + "conductivity = 1": "materials.metal.density is missing",
    TIME + METAL + "conductivity = 1\ndensity = -1\nspecific_heat = -1": "materials.metal.density is -1",
    WHOLE_METAL + "latent_heat = 1": "needs latent_heat and melting together",
    WHOLE_METAL + "latent_heat = 1\nmelting = [5, 5]": "take a narrow range",
    WHOLE_METAL + "latent_heat = 1\nmelting = 5": "materials.metal.melting is 5",
    'materials.m.conductivity = 1\nsurface.material = "m"': "surface.material needs a thickness",
    'materials.m.conductivity = 1\nsurface = {material = "m", thickness = 0}': "surface.thickness is 0",
    'materials.m.conductivity = 1\nsurface = {material = "m", thickness = "u"}': "surface.thickness depends on u",
    "surface.convection = {coefficient = 1}": "surface.convection.ambient is missing",
    "surface.convection = 10": "surface.convection is 10",
    "surface.convection = {coefficient = -1, ambient = 0}": "surface.convection.coefficient is -1",
    'surface.convection = {coefficient = "x - 1", ambient = 0}': "surface.convection.coefficient is -",
    "surface.radiation = {emissivity = 90, ambient = 300}": "emissivity is 90; it must be from 0 to 1",
    "surface.radiation = {emissivity = 1, ambient = 0}": "ambient is 0, but radiation needs temperatures in kelvin",
    'tables.eps = [[300, 80], [900, 90]]\nsurface.radiation = {emissivity = "eps(u)", ambient = 300}': "is at least 80",
    SKY + "solution.initial = -20": "solution.initial is -20, but radiation needs",
    SKY + TIME: "solution.initial is 0, but radiation needs temperatures in kelvin",
    SKY + TIME + "solution.initial = 300\nbulk.regions.body.initial = -5": "body.initial is -5, but radiation needs",
    SKY + 'surface.parts.end = {type = "dirichlet", value = -20}': "end.value is -20, but radiation needs",
    SKY + "surface.convection = {coefficient = 1, ambient = -5}": "convection.ambient is -5, but radiation needs",
    'surface.parts.end = {type = "dirichlet", convection = {coefficient = 1, ambient = 0}}': "has no meaning on a part",
    'surface.parts.end = {type = "contact", transfer = 1}': "but lies on the boundary",
    'surface.parts.between.type = "contact"': "surface.parts.between.transfer is missing",
    'surface.parts.between = {type = "contact", transfer = -1}': "surface.parts.between.transfer is -1",
    'surface.parts.between = {type = "contact", transfer = "y - 2"}': "surface.parts.between.transfer is -",
    'surface.parts.between.type = "dirichlet"': "lies between cells, where the type cannot be",
    "surface.parts.between.transfer = 5": "give the part a `type` of its own",
    'elements = {u = "P1+B", lambda = "DG0"}\nsurface.parts.between.diffusion = 5': "layer between cells",
    "mesh.scale = 0": "mesh.scale is 0",
    "output.lines = [[[0, 0, 0], [1, 0, 0]]]": "has 3 coordinates, but the mesh is 2D",
    "output.lines = [[[5, 5], [6, 5]]]": "output.lines: the line from (5, 5) to (6, 5) misses the mesh",
    "tables.k = [[1, 2], [0, 3]]": "tables.k: row 2: 0 follows 1",
    "tables.k = [[1, 2], [3]]": "tables.k: row 2 is [3.0]",
}


@pytest.fixture
def box(comm, shared_path):
    parts = {"end": lambda x, y: x == 0, "between": lambda x, y: x == 1}
    return write_box(comm, shared_path / "m.msh", [[0, 1, 2], [0, 1]], parts=parts) + FIXED + "bulk.reaction = 1\n"


@pytest.mark.parallel
@pytest.mark.parametrize(("case", "cause"), MISTAKES.items(), ids=list(MISTAKES.values()))
def test_a_mistake_is_named(box, case, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        run(box, case)


@pytest.mark.parallel
def test_a_piece_that_a_contact_insulates_must_fix_its_own_level(box):
    case = """
        [surface]
        type = "flux"
        parts = {end.type = "dirichlet", between = {type = "contact", transfer = 0}}
    """
    assert run(box, "bulk.source = 1", case).history[-1]["max_u"] == pytest.approx(1)
    with pytest.raises(InputError, match=r"no unique solution: any constant can be added to u on the body at \(1\."):
        run(box.replace("reaction", "source"), case)


@pytest.mark.parametrize(("shape", "cause"), [("cube", "needs a 2D mesh"), ("disk", "mesh only x ≥ 0")])
def test_meshes_that_cannot_be_axisymmetric(shape, cause):
    with pytest.raises(InputError, match=cause):
        run(f'mesh = {{shape = "{shape}", axisymmetric = true}}')


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("case", "cause"),
    [
        ('bulk.diffusion = "2 - u"\nbulk.source = 100', "bulk.diffusion is -"),
        ('bulk.capacity = "2 - u"\nbulk.source = 100', "bulk.capacity is -"),
        (
            SKY.replace("= 1,", "= 1e-3,") + "solution.initial = 300\nbulk.source = -400",
            "radiation needs temperatures in kelvin",
        ),
    ],
)
def test_a_run_that_leaves_its_datas_range_says_so(box, case, cause):
    with pytest.raises(SolverError, match=re.escape(cause)):
        run(box, TIME, 'surface.type = "flux"', case)
