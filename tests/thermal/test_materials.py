"""Materials, tensors, data that depend on the temperature, and latent heat."""

from dataclasses import replace

import numpy as np
import pytest
from cases import order
from heat_cases import FIXED, QUADRATIC, assert_balance, heat_taken_up, last, problem, run, write_box
from scipy.special import erf

import dynbc_petsc as dynbc
from dynbc_petsc.model.antiderivative import Antiderivative
from dynbc_petsc.solver.newton import Newton

SQUARE = 'mesh.shape = "square"\n'
INSULATED = 'surface.type = "flux"\n'


def test_a_material_with_a_thickness_is_the_products_by_hand():
    common = SQUARE + FIXED + 'time = {end = 1, step = 0.5}\noutput.probes = [[0.3, 1]]\nsurface.source = "x"\n'
    by_hand = last(common, "bulk = {capacity = 6, diffusion = 5}\nsurface.capacity = 0.77\nsurface.diffusion = 0.13")
    named = last(
        common,
        """
        materials.a = {conductivity = 5, density = 2, specific_heat = 3}
        materials.b = {conductivity = 13, density = 7, specific_heat = 11}
        bulk.material = "a"
        surface.material = "b"
        surface.thickness = 0.01
        """,
    )
    assert named["probe_1"] == pytest.approx(by_hand["probe_1"], rel=1e-9)


@pytest.mark.parametrize(
    ("shape", "tensor", "exact", "source"),
    [
        ("square", "[2, 5]", "x^2 + 3*y^2", -34),
        ("square", '[["2 + x", 1], [1, 5]]', "x^2 + x*y", '"-6 - 4*x - y"'),
        ("cube", "[[2, 1, 0], [1, 5, -1], [0, -1, 3]]", "x*y + 2*y*z + z^2", -4),
    ],
)
def test_a_tensor_reproduces_a_quadratic(shape, tensor, exact, source):
    row = last(
        FIXED,
        f"""
        mesh.shape = "{shape}"
        elements.u = "P2"
        materials.wood.conductivity = {tensor}
        bulk = {{material = "wood", source = {source}}}
        surface = {{type = "dirichlet", value = "{exact}"}}
        solution.exact = "{exact}"
        """,
    )
    assert row["error_u"] < 1e-7 and row["estimator"] < 1e-6


def test_a_coating_conducts_by_its_tensor_along_the_surface():
    row = last(
        FIXED + QUADRATIC,
        """
        mesh.shape = "cube"
        materials.fibres.conductivity = [30, 50, 1000]
        bulk = {diffusion = 1, source = -6}
        solution.exact = "x^2 + 2*y^2"
        [surface]
        type = "dirichlet"
        value = "x^2 + 2*y^2"
        parts.front = {material = "fibres", thickness = 0.1, source = -26}
        """,
    )
    assert row["error_p"] < 1e-7


@pytest.mark.parametrize("degree", [1, 2])
def test_a_conductivity_that_depends_on_the_temperature_keeps_the_order(degree):
    result = run(
        SQUARE,
        f"""
        elements.u = "P{degree}"
        adapt = {{strategy = "uniform", max_levels = 3}}
        bulk.diffusion = "exp(u)"
        surface = {{type = "dirichlet", value = "log(2 + x*y)"}}
        solution.exact = "log(2 + x*y)"
        """,
    )
    assert order(result.column("error_u")) == pytest.approx(degree, abs=0.1)


@pytest.mark.parametrize(
    ("conductivity", "middle"),
    [("where(u < 0, 1, 4)", 3 / 8), ("where(u <= 0, 4, 1)", -3 / 8), ("k(u + 273.15)", 3 / 8)],
)
def test_a_conductivity_may_jump(conductivity, middle):
    """Its integral over u is linear in x."""
    row = last(
        SQUARE + INSULATED,
        f"""
        accuracy.error = 0.01
        tables.k = [[273.15, 1], [273.15, 4]]
        bulk.diffusion = "{conductivity}"
        surface.parts.left = {{type = "dirichlet", value = -1}}
        surface.parts.right = {{type = "dirichlet", value = 1}}
        output.probes = [[0.5, 0.5]]
        """,
    )
    assert row["probe_1"] == pytest.approx(middle, abs=0.01)
    assert row["flow_right"] == pytest.approx(5, rel=0.01)


def test_a_transfer_may_depend_on_the_temperature():
    """With u = 2 at the right end, both it and the bar pass 8."""
    row = last(
        SQUARE + FIXED + INSULATED,
        """
        surface.parts.left = {type = "dirichlet", value = 10}
        surface.parts.right = {transfer = "1 + u^2", value = "u"}
        """,
    )
    assert (row["min_u"], row["flow_right"]) == pytest.approx((2, -8))


WAX = """
    [materials.wax]
    conductivity = 1
    density = 2
    specific_heat = "1 + u"
    latent_heat = 50
    melting = [1, 1.001]
"""


@pytest.mark.parametrize(("method", "step"), [("euler", 1), ("euler", 0.3), ("radau2a-2", 1), ("gauss-2", 0.5)])
def test_latent_heat_is_conserved_at_any_step(method, step):
    """To reach u = 2 takes 2·(2 + 2 + 50)."""
    time = f'time = {{end = 1, step = {step}, method = "{method}"}}\n'
    row = last(SQUARE + FIXED + INSULATED + time + 'bulk = {material = "wax", source = 108}', WAX)
    assert (row["min_u"], row["max_u"]) == pytest.approx((2, 2), rel=1e-7)


@pytest.mark.parallel
def test_a_melting_body_keeps_its_heat_while_the_meshes_change():
    """The body and its coating, of the measure 1 + 4·0.05, end at u = 2, where they hold 108 each."""
    result = run(
        SQUARE,
        """
        time = {end = 1500, step = 0.5, tolerance = 5}
        adapt = {tolerance = 20}
        bulk = {material = "wax", source = "1.2*108 * 4*(x < 0.5 and y < 0.5) * (t < 1)"}
        surface = {material = "wax", thickness = 0.05}
        """,
        WAX,
    )
    assert_balance(result)
    assert np.diff(result.column("dofs_u")).min() < 0 < np.ptp(result.column("dofs_p"))
    assert heat_taken_up(result) == pytest.approx(1.2 * 108, rel=1e-7)
    assert (result.history[-1]["min_u"], result.history[-1]["max_u"]) == pytest.approx((2, 2), rel=1e-4)


FREEZING = """
    mesh = {shape = "square", refine = 2}
    time = {end = 0.1, step = 0.02}
    solution.initial = 0.5
    surface = {type = "flux", parts.left = {type = "dirichlet", value = -1}}
    output.probes = [[0.125, 0.5]]
"""


@pytest.mark.parametrize("form", ["material", "capacity", "functions"])
def test_newton_needs_few_steps_at_a_sharp_front(form, monkeypatch):
    """In Neumann's solution the front is at 2·0.337·√(2t)."""
    bulk = {
        "capacity": 'bulk = {capacity = "1 + 3/2e-4*(abs(u) < 1e-4)", diffusion = "where(u < 0, 2, 1)"}',
        "material": 'bulk.material = "ice"\n[materials.ice]\nconductivity = "where(u < 0, 2, 1)"\n'
        "density = 1\nspecific_heat = 1\nlatent_heat = 3\nmelting = [-1e-4, 1e-4]",
    }
    case = problem(FIXED, 'elements.u = "P2"', FREEZING, bulk.get(form, bulk["material"]))
    if form == "functions":
        ice = replace(case.materials["ice"], conductivity=lambda u: np.where(u < 0, 2, 1), density=lambda u: 1 + 0 * u)
        case = replace(case, materials={"ice": ice})
    counts, linearise = [], Newton._linearise
    monkeypatch.setattr(Newton, "_linearise", lambda *given, **named: counts.append(linearise(*given, **named)))
    result = dynbc.solve(case)
    assert len(counts) <= 10 * len(result.history) == 50
    assert result.history[-1]["probe_1"] == pytest.approx(-1 + erf(0.125 / np.sqrt(0.8)) / erf(0.337), abs=0.03)


@pytest.mark.parametrize(
    ("capacity", "breaks", "enthalpy"),
    [
        ("1 + 100*exp(-((u - 1500)/0.02)^2)", [], lambda x, u: u - 300 + np.sqrt(np.pi) * (1 + erf((u - 1500) / 0.02))),
        ("(1 + x)*sqrt(u)/2", [], lambda x, u: (1 + x) * (u**1.5 - 300**1.5) / 3),
        ("x + (u > 700)", [700], lambda x, u: x * (u - 300) + np.maximum(u - 700, 0)),
        ("1 + (u > 700)", [], lambda x, u: u - 300 + np.maximum(u - 700, 0)),
    ],
)
def test_the_enthalpy_is_the_capacitys_integral(capacity, breaks, enthalpy):
    u, x = np.array([20, 300, 699, 1499.99, 1500.01, 4000.0]), np.full((2, 6), 0.5)
    found = Antiderivative(dynbc.expression(capacity), 300, breaks, None)(x, 0.0, u)
    np.testing.assert_allclose(found, enthalpy(x[0], u), rtol=1e-8, atol=1e-9)


@pytest.mark.parallel
def test_regions_start_at_their_own_temperatures_and_mix(comm, shared_path):
    halves = {"hot": lambda x, y: x < 0.5, "cold": lambda x, y: x > 0.5}
    mesh = write_box(comm, shared_path / "m.msh", [[0, 0.5, 1], [0, 1]], halves)
    result = run(
        mesh,
        """
        time = {end = 100, step = 10}
        adapt = {max_dofs = 100}
        solution.initial = 300
        bulk.regions = {hot = {capacity = 3, initial = 400}, cold.capacity = 1}
        surface = {capacity = 0.5, diffusion = 1}
        """,
    )
    mixed = 300 + 100 * (1.5 + 1) / (2 + 2)  # Each half's coating starts as the half does.
    assert (result.history[-1]["mean_hot"], result.history[-1]["mean_cold"]) == pytest.approx((mixed, mixed))
