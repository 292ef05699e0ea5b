"""Every key of the case file has an effect that can be worked out by hand. A new key needs a line in EFFECTS.

Each line changes one key of a small case. What it measures must then have the stated value, and must not without it.
"""

import math
import tomllib
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from launch import ROOT

import dynbc_petsc as dynbc
from dynbc_petsc.case.building import build_problem
from dynbc_petsc.case.schema import SHAPE_CLASSES, Kind, keys_of

TWO_DISKS = str(ROOT / "apps/systems/two-disks.msh")  # The octagon "disk" has a quarter of the area 8√2.
XDMF = ROOT / "tests/mesh_files/faults/two-xdmf"
STEFAN_BOLTZMANN = 5.670374419e-8

COMMON = tomllib.loads("""
mesh.shape = "square"
adapt.strategy = "none"
output.directory = "none"
materials.steel = {conductivity = 1e6, density = 2, specific_heat = 1}
materials.light = {conductivity = 1e6, density = 1, specific_heat = 1}
""")
IN_TIME = {"time": {"end": 1, "step": 0.5}}
# With this diffusion u is the same everywhere, and follows from a balance.
COATED = IN_TIME | {"bulk": {"diffusion": 1e6, "source": 1}}
HEATED = COATED | {"surface.type": "flux"}
COOLED = {"bulk": {"diffusion": 1e6, "source": 4}, "surface": {"type": "flux", "transfer": 1}}
SLAB = {"surface.type": "flux", "surface.parts": {"left": {"type": "dirichlet"}, "right": {"value": 1}}}
FROM_FILE = {"mesh": {"file": TWO_DISKS}}
CORNER = {"mesh.shape": "lshape", "bulk": {"source": 1, "reaction": 1}, "adapt": {"max_levels": 2}}
SPECIES = IN_TIME | {"fields.A": {"on": "bulk", "diffusion": 1e6, "initial": 1}, "fields.S.on": "surface"}
FLAT = {"center": [-999, 0.5, 0.5], "radius": 1000}
ON_CUBE = HEATED | {"mesh.shape": "cube"}
BASES = {
    "heated": HEATED,
    "no mesh": HEATED | {"mesh": {}},
    "untagged": HEATED | {"mesh": {"file": str(XDMF / "two_mesh.xdmf")}},
    "scaled": HEATED | {"constants.k": 1, "tables.f": [[0, 1], [1, 1]], "bulk.source": "k*f(t)"},
    "relaxing": HEATED | {"bulk.source": "1 - u"},
    "written": HEATED | {"output.directory": "results"},
    "steel": HEATED | {"bulk": {"material": "steel", "source": 1}},
    "melting": HEATED
    | {"bulk": {"material": "steel", "source": 1}, "materials.steel.latent_heat": 0.25}
    | {"materials.steel.melting": [0.1, 0.2]},
    "coated": COATED,
    "quadratic": COATED | {"elements": {"u": "P2", "p": "P2"}},
    "foil": COATED | {"surface": {"material": "steel", "thickness": 0.5}},
    "foil on top": HEATED | {"surface.parts.top": {"material": "steel", "thickness": 0.5}},
    "cooled": COOLED,
    "convecting": COOLED | {"surface.convection": {"coefficient": 1, "ambient": 0}},
    "glowing": COOLED
    | {"surface": {"type": "flux", "radiation": {"emissivity": 1, "ambient": 100}}}
    | {"bulk.source": 4 * 15e8 * STEFAN_BOLTZMANN},
    "slab": SLAB,
    "steel slab": SLAB | {"bulk.material": "steel"},
    "bent slab": SLAB | {"bulk.source": 2, "surface.parts.right.value": 0},
    "smooth slab": SLAB | {"bulk.source": "exp(x)", "surface.parts.right.value": 0, "adapt": {"max_levels": 8}},
    "bridged": {"surface.parts": {"left": {"type": "dirichlet"}, "right": {"type": "dirichlet", "value": 1}}},
    "regions": HEATED | FROM_FILE,
    "inclusion": FROM_FILE | {"surface": {"type": "dirichlet", "value": "x"}},
    "refined regions": HEATED | FROM_FILE | {"mesh.refine": 1},
    "circle": HEATED | {"surface.parts.right.shape": {"type": "circle", "center": [-999, 0.5], "radius": 1000}},
    "sphere": ON_CUBE | {"surface.parts.right.shape": {"type": "sphere", **FLAT}},
    "cylinder": ON_CUBE | {"surface.parts.right.shape": {"type": "cylinder", **FLAT}},
    "level set": HEATED | {"surface.parts.right.shape": {"type": "levelset", "function": "x - 1"}},
    "corner": CORNER,
    "to tolerance": CORNER | {"adapt": {"tolerance": 0.05}, "surface.type": "dirichlet"},
    "fading": {"solution.initial": "exp(-50*(x^2 + y^2))", "adapt": {"tolerance": 0.1}}
    | {"time": {"end": 3, "step": 1}},
    "four steps": HEATED | {"time.step": 0.25},
    "species": SPECIES,
    "species with a bump": SPECIES | {"fields.S.initial": "x"},
    "clock": SPECIES | {"fields.C": {"on": "bulk", "source": 1}},
    "compartments": SPECIES | FROM_FILE,
    "decaying": SPECIES | {"reactions.r": {"equation": "A ->", "rate": 0.1}},
    "reacting": SPECIES | {"reactions.r": {"equation": "A -> S", "rate": 0.1}},
}


def last(column):
    return lambda result: result.history[-1].get(column, math.nan)


def column(name):
    return lambda result: result.column(name).tolist()


def at(*point):
    return lambda result: result.u([point])[0]


def rows(result):
    return len(result.history)


def right_face(result):
    """How far it has moved at y = 0.5, in thousandths."""
    points = result.fields()["bulk"].points
    on_line = (abs(points[:, 1] - 0.5) < 0.01) & (points[:, 2:] < 0.01).all(axis=1)
    return 1000 * (points[on_line, 0].max() - 1)


def surface_share(of_trace):
    """The surface's indicators over its own terms, plus a share of those on the trace."""

    def measure(result):
        row, squares = result.history[-1], result.fields()["surface"].cell_data["indicator"] ** 2
        return squares.sum() / (row["eta2_surface"] + of_trace * (row["eta2_flux"] + row["eta2_constraint"]))

    return measure


def slab_error(result):
    return abs(result.u([[0.7, 0.4]])[0] - (0.7 * math.e + 1 - math.exp(0.7)))


def stored(name):
    return lambda result: Path(name).exists()


def frames(result):
    from dynbc_petsc.output.reader import open_fields

    with open_fields("results") as fields:
        return list(fields.steps)


U, A, HEAT, DOFS = last("max_u"), last("max_A"), last("integral_u"), last("dofs_u")
ROUND = {"type": "circle", "radius": 2}
AREA_OF_16_GON = 32 * math.sin(math.pi / 8)
EFFECTS = [
    ("constants.k", 3, "scaled", U, 3),
    ("tables.f", [[0, 0], [1, 4]], "scaled", U, (2 + 4) / 2),
    ("mesh.shape", "lshape", "heated", HEAT, 0.75),
    ("mesh.file", TWO_DISKS, "no mesh", HEAT, 8 * 2**0.5),
    ("mesh.facets", str(XDMF / "two_facets.xdmf"), "untagged", last("flow_11"), 0),
    ("mesh.refine", 1, "heated", DOFS, 41),
    ("mesh.scale", 2, "heated", HEAT, 4),
    ("mesh.axisymmetric", True, "heated", HEAT, math.pi),
    ("materials.steel.conductivity", 4, "steel slab", U, 1 / 4),
    ("materials.steel.density", 5, "steel", U, 1 / 5),
    ("materials.steel.specific_heat", 5, "steel", U, 1 / 10),
    ("materials.steel.latent_heat", 0.1, "melting", U, 1 / 2 - 0.1),
    ("materials.steel.melting", [5, 6], "melting", U, 1 / 2),
    ("bulk.capacity", 2, "heated", U, 1 / 2),
    ("bulk.diffusion", 2, "slab", U, 1 / 2),
    ("bulk.reaction", 2, "heated", U, 3 / 8),
    ("bulk.source", 3, "heated", U, 3),
    ("bulk.material", "steel", "slab", lambda result: 1e6 * U(result), 1),
    ("bulk.regions.disk.capacity", 5, "regions", U, 1 / 2),
    ("bulk.regions.disk.diffusion", 1e6, "inclusion", at(0.5, 0), 0),
    ("bulk.regions.disk.reaction", 8, "regions", U, 3 / 8),
    ("bulk.regions.disk.source", 5, "regions", U, 2),
    ("bulk.regions.disk.material", "steel", "regions", U, 4 / 5),
    ("bulk.regions.disk.initial", 4, "regions", U, 2),
    ("surface.type", "flux", "coated", U, 1),
    ("surface.capacity", 2, "coated", U, 1 / 9),
    ("surface.diffusion", 3, "bridged", last("flow_right"), 7),
    ("surface.reaction", 2.5, "coated", U, 3 / 40),
    ("surface.source", 1, "coated", U, 1),
    ("surface.material", "light", "foil", U, 1 / 3),
    ("surface.thickness", 1, "foil", U, 1 / 9),
    ("surface.value", 1, "cooled", U, 2),
    ("surface.transfer", 2, "cooled", U, 1 / 2),
    ("surface.shape", ROUND, "refined regions", HEAT, AREA_OF_16_GON),
    ("surface.convection", {"coefficient": 3, "ambient": 0}, "cooled", U, 1 / 4),
    ("surface.convection.coefficient", 4, "convecting", U, 1 / 5),
    ("surface.convection.ambient", 3, "convecting", U, 2),
    ("surface.radiation", {"emissivity": 1, "ambient": 200}, "glowing", U, 100 * 31**0.25),
    ("surface.radiation.emissivity", 15 / 80, "glowing", U, 300),
    ("surface.radiation.ambient", 300, "glowing", U, 100 * 96**0.25),
    ("surface.parts.top.type", "flux", "coated", U, 1 / 4),
    ("surface.parts.top.capacity", 6, "coated", U, 1 / 10),
    ("surface.parts.top.diffusion", 3, "bridged", last("flow_right"), 5),
    ("surface.parts.top.reaction", 10, "coated", U, 3 / 40),
    ("surface.parts.top.source", 4, "coated", U, 1),
    ("surface.parts.top.initial", 5, "coated", U, 6 / 5),
    ("surface.parts.top.material", "light", "foil on top", U, 2 / 3),
    ("surface.parts.top.thickness", 1, "foil on top", U, 1 / 3),
    ("surface.parts.right.value", 3, "slab", U, 3),
    ("surface.parts.right.transfer", 1, "slab", U, 1 / 2),
    ("surface.parts.right.convection", {"coefficient": 1, "ambient": 5}, "slab", U, 3),
    ("surface.parts.top.radiation", {"emissivity": 0, "ambient": 100}, "glowing", U, 100 * 21**0.25),
    ("surface.parts.wall.shape", ROUND, "refined regions", HEAT, AREA_OF_16_GON),
    ("surface.parts.right.shape.center", [-998.999, 0.5], "circle", right_face, 1),
    ("surface.parts.right.shape.radius", 1000.002, "circle", right_face, 2),
    ("surface.parts.right.shape.center", [-998.999, 0.5, 0.5], "sphere", right_face, 1 - 1 / 8),
    ("surface.parts.right.shape.radius", 1000.002, "sphere", right_face, 2 - 1 / 8),
    ("surface.parts.right.shape.center", [-998.999, 0.5, 0.5], "cylinder", right_face, 1),
    ("surface.parts.right.shape.radius", 1000.002, "cylinder", right_face, 2),
    ("surface.parts.right.shape.axis", [0, 1, 0], "cylinder", right_face, -1 / 8),
    ("surface.parts.right.shape.function", "x - 1.001", "level set", right_face, 1),
    ("fields.C.on", "surface", "clock", last("integral_C"), 4),
    ("fields.C.capacity", 4, "clock", last("max_C"), 1 / 4),
    ("fields.A.capacity", {"A": 1, "C": 0.25}, "clock", A, 3 / 4),
    ("fields.A.reaction", 2, "species", A, 1 / 4),
    ("fields.A.source", 2, "species", A, 3),
    ("fields.A.initial", 2, "species", A, 2),
    ("fields.A.exact", 4, "species", last("error_A"), 3),
    ("fields.A.element", "P2", "species", last("dofs_A"), 41),
    ("fields.A.inflow", 1, "species", A, 5),
    ("fields.A.parts.top.inflow", 1, "species", A, 2),
    ("fields.S.trace_of", "A", "species", last("integral_S"), 4),
    ("fields.S.diffusion", 1e6, "species with a bump", last("max_S"), 1 / 2),
    ("fields.A.within", "disk", "compartments", last("integral_A"), 2 * 2**0.5),
    ("reactions.r.equation", "2 A -> S", "reacting", A, 1 - 0.8),
    ("reactions.r.rate", 0.2, "reacting", last("max_S"), 0.2),
    ("reactions.r.on", "surface", "decaying", A, 1 - 0.4),
    ("reactions.r.within", "top", "reacting", A, 1 - 0.1),
    ("solution.initial", 2, "heated", U, 3),
    ("solution.initial_p", 5 / 4, "coated", U, 6 / 5),
    ("solution.exact", "t + 2", "heated", last("error_u"), 2),
    ("solution.reference", True, "bent slab", lambda result: 0.2 < last("error_u")(result) < 0.3, True),
    ("accuracy.error", 1e-5, "smooth slab", lambda result: slab_error(result) < 1e-5, True),
    ("accuracy.relative", 1e-5, "smooth slab", lambda result: slab_error(result) < 1e-5, True),
    ("elements.u", "P2", "coated", DOFS, 41),
    ("elements.p", "P3", "coated", last("dofs_p"), 24),
    ("elements.lambda", "P2", "quadratic", last("dofs_lambda"), 16),
    ("time.start", 0.5, "heated", U, 1 / 2),
    ("time.end", 2, "heated", U, 2),
    ("time.step", 0.25, "heated", rows, 4),
    ("time.max_step", 0.25, "heated", rows, 4),
    ("time.hit", [0.2], "heated", lambda result: result.history[0]["time"], 0.2),
    ("time.method", "gauss-1", "relaxing", U, 1 - (3 / 5) ** 2),
    ("time.sources", "explicit", "relaxing", U, 3 / 4),
    ("time.tolerance", 0.003, "relaxing", lambda result: abs(U(result) - 1 + 1 / math.e) < 0.03, True),
    ("adapt.strategy", "uniform", "corner", column("dofs_u"), [11, 33, 113]),
    ("adapt.fraction", 1, "corner", lambda result: result.history[1]["dofs_u"], 21),
    ("adapt.tolerance", 10, "corner", rows, 1),
    ("adapt.max_dofs", 1, "corner", rows, 1),
    ("adapt.max_levels", 1, "corner", rows, 2),
    ("adapt.marking", "predictive", "to tolerance", lambda result: rows(result) < 6, True),
    ("adapt.coarsen", "none", "fading", lambda result: DOFS(result) >= result.history[0]["dofs_u"], True),
    ("adapt.weights", "robust", "bent slab", last("eta2_cells"), 2**2 / 16 / 4**2),
    ("adapt.boundary_share", "paper", "corner", surface_share(1 / 2), 1),
    ("adapt.surface", "tied", "corner", surface_share(0), 0),
    ("adapt.estimate_every", 2, "four steps", lambda result: np.isnan(result.column("estimator")) * 1, [0, 0, 1, 0]),
    ("output.directory", "there", "heated", stored("there/history.csv"), True),
    ("output.every", 2, "written", frames, [0, 2]),
    ("output.probes", [[0.3, 0.9]], "slab", last("probe_1"), 0.3),
    ("output.lines", [[[0, 0], [1, 1]]], "written", stored("results/line_1.csv"), True),
    ("output.heat_flux", False, "slab", lambda result: list(result.fields()["bulk"].point_data) == ["u"], True),
    ("output.checkpoint_every", 1, "written", stored("results/checkpoint.previous.h5"), True),
    ("output.wall_time", 1e-9, "written", rows, 75),
]


def document_of(changes):
    document = {}
    for key, value in [*COMMON.items(), *changes]:
        *tables, name = key.split(".")
        table = document
        for each in tables:
            table[each] = dict(table.get(each, {}))
            table = table[each]
        table[name] = value
    return document


def outcome(base, *changes):
    """The result, or the exit status."""
    try:
        return dynbc.solve(build_problem(document_of([*BASES[base].items(), *changes]), Path()))
    except dynbc.DynbcError as error:
        return error.status


unchanged = cache(outcome)


@pytest.mark.parametrize(("key", "value", "base", "measure", "expected"), EFFECTS, ids=[each[0] for each in EFFECTS])
def test_a_key_has_its_effect(tmp_path, monkeypatch, key, value, base, measure, expected):
    def measured(result):
        return np.asarray(result if isinstance(result, int) else measure(result), float).tolist()

    monkeypatch.chdir(tmp_path)
    expected = pytest.approx(np.asarray(expected, float).tolist(), rel=1e-4, abs=1e-4)
    assert measured(outcome(base) if base == "written" else unchanged(base)) != expected
    assert measured(outcome(base, (key, value))) == expected


def class_and_key(key, base):
    *tables, name = key.split(".")
    table, entries, names = dynbc.Problem, document_of(BASES[base].items()), iter(tables)
    for each in names:
        found, entries = keys_of(table)[each], entries.get(each, {})
        table = SHAPE_CLASSES[entries["type"]] if found.kind is Kind.SHAPE else found.content
        if found.kind is Kind.NAMED_TABLES:
            entries = entries.get(next(names), {})
    return table, name


def all_keys(table):
    for name, key in keys_of(table).items():
        if key.kind in (Kind.TABLE, Kind.NAMED_TABLES):
            yield from all_keys(key.content)
        if key.kind is not Kind.NAMED_TABLES and table is not dynbc.Problem:
            yield table, name


def test_every_key_has_a_line():
    wanted = {key for table in (dynbc.Problem, *SHAPE_CLASSES.values()) for key in all_keys(table)}
    assert {class_and_key(key, base) for key, _, base, *_ in EFFECTS[2:]} == wanted
