"""Systems against their exact solutions."""

import cases
import numpy as np
import pytest
from systems import BINDING, POLYNOMIAL, assert_same_history, solved, stated

import dynbc_petsc as dynbc
from apps.systems.energies import free_energy, wave_energy
from apps.systems.membrane import as_compartments, as_cut
from apps.systems.running import Measured
from dynbc_petsc.problem.settings import METHODS

QUADRATIC = {"elements.u": "P2", "elements.p": "P2"}


def largest_error(result, names):
    return max(result.column(f"error_{name}").max() for name in names)


@pytest.mark.parallel
def test_fields_of_three_degrees_hold_a_polynomial_with_every_kind_of_coupling():
    assert largest_error(solved(POLYNOMIAL), "abv") < 1e-7


def test_the_exchange_on_the_ball_has_first_order_in_h1():
    result = solved("exchange")
    assert min(cases.order(result.column(f"error_{name}")) for name in "uv") > 0.9
    assert min(cases.order(result.column(f"error_{name}_l2")) for name in "uv") > 1.8
    assert np.ptp(result.column("effectivity")[2:]) < 0.1 * result.history[-1]["effectivity"]


@pytest.mark.parametrize("permeability", [1e-6, pytest.param(1, marks=pytest.mark.parallel), 1e6])
def test_a_membrane_has_second_order_in_l2_between_compartments_and_as_a_cut(permeability):
    (_, errors), (_, of_cut) = (run(permeability, levels=3) for run in (as_compartments, as_cut))
    assert cases.order(errors).min() > 1.85
    np.testing.assert_allclose(of_cut[-1], errors[-1], rtol=1e-2)


# b grows on a, which is logistic. c has no time derivative, and follows b.
LOGISTIC = """
mesh.shape = "square"
adapt = {strategy = "none", estimate_every = 0}
fields.a = {on = "surface", initial = "1 - b", exact = "1 - b"}
fields.b = {on = "surface", diffusion = 0, initial = 0.25, exact = "1/(1 + 3*exp(-t))"}
fields.c = {on = "surface", capacity = 0, diffusion = 0, reaction = 2, source = "2*b", initial = "b", exact = "b"}
reactions.growth = {equation = "a + b -> 2 b", rate = "a*c"}
"""


@pytest.mark.parametrize("method", METHODS)
def test_each_method_has_its_classical_order(method):
    family, _, stages = method.partition("-")
    number = int(stages or 1)
    order = number if family in ("euler", "sdirk", "bdf") else 2 * number - (family != "gauss")
    steps = (0.05, 0.025) if family == "bdf" else (0.5, 0.25)  # The first few are the starter's.
    results = [solved(LOGISTIC, {"time": {"end": 2, "step": step, "method": method}}) for step in steps]
    for name in "abc":
        assert cases.order([each.column(f"error_{name}_l2").max() for each in results]) > order - 0.4


def test_explicit_sources_leave_an_equation_with_no_time_derivative_implicit():
    result = solved(LOGISTIC, {"time": {"end": 1, "step": 1, "sources": "explicit"}})
    assert [result.history[0][f"max_{name}"] for name in "bc"] == pytest.approx([0.25 + 0.75 * 0.25] * 2)


def test_automatic_steps_follow_the_smallest_field_too():
    time = {"end": 2, "step": 2, "method": "radau2a-2", "tolerance": 1e-3}
    result = solved(LOGISTIC, {"time": time, "fields.d": {"on": "bulk", "source": 1e12}})
    in_one_step = solved(LOGISTIC, {"time": time, "time.tolerance": None})
    assert result.column("error_b_l2").max() < 1e-3 < in_one_step.history[0]["error_b_l2"]


@pytest.mark.parametrize(
    ("changes", "asked"),
    [({"accuracy.error": {"inner": 1e-4, "outer": 1e-2}}, (1e-4, 1e-2)), ({"accuracy.relative": 1e-3}, (1.2e-3, 4e-3))],
)
def test_an_accuracy_holds_for_each_field(changes, asked):
    row = solved("membrane", {"adapt": {}} | changes).history[-1]
    assert row["error_inner_l2"] / np.sqrt(np.pi) < asked[0] and row["error_outer_l2"] / np.sqrt(3 * np.pi) < asked[1]


@pytest.mark.parametrize("method", [pytest.param("gauss-1", marks=pytest.mark.parallel), "gauss-3"])
def test_a_gauss_method_keeps_the_energy_of_a_wave(method):
    solved("wave", {"mesh.refine": 1, "time.method": method} | QUADRATIC, observers=[energy := Measured(wave_energy)])
    assert energy.values[0] == pytest.approx(1.573191854535, rel=0.03)
    assert np.ptp(energy.values) < 1e-8


@pytest.mark.parametrize(
    ("trace_of", "expected"),
    [("mu", (6.902688811, 6.120573980, 1.373725264)), ("none", (6.963298165, 6.562202045, 0.628318531))],
)
def test_the_energy_of_cahn_hilliard_falls_to_the_values_of_a_spectral_solver(trace_of, expected):
    changes = {"mesh.refine": 2, "time.method": "radau2a-2", "time.step": 0.025, "fields.theta.trace_of": trace_of}
    result = solved("cahn-hilliard", changes | QUADRATIC, observers=[energy := Measured(free_energy)])
    assert (np.diff(energy.values) < 0).all()
    assert (energy.at(0.05), energy.at(0.2)) == pytest.approx(expected[:2], rel=0.003)
    assert result.history[-1]["integral_phi"] == pytest.approx(expected[2], rel=0.012)  # The disk is a 32-gon.
    assert np.ptp(result.column("integral_phi") + result.column("integral_psi")) < 1e-10


SHORT_FORM = """
mesh.shape = "lshape"
bulk = {reaction = 1, source = "4 - u^3", diffusion = "1 + x"}
surface = {reaction = 1, capacity = 2, source = "4*(x^2 - x + y^2 - y)*(1 + t) - p^2"}
solution.initial = "x*y"
output.probes = [[0.2, 0.3]]
"""
WITH_FIELDS = """
mesh.shape = "lshape"
fields.u = {on = "bulk", reaction = 1, source = "4 - u^3", diffusion = "1 + x", initial = "x*y"}
fields.p = {on = "surface", trace_of = "u", reaction = 1, capacity = 2, source = "4*(x^2 - x + y^2 - y)*(1 + t) - p^2"}
output.probes = [[0.2, 0.3]]
"""


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param({"adapt.max_levels": 3}, marks=pytest.mark.parallel),
        {"adapt.max_levels": 3, "elements": {"u": "P2", "p": "P2", "lambda": "DG0"}},
        {"time": {"end": 0.3, "step": 0.1, "method": "radau2a-2", "tolerance": 0.01}, "adapt.tolerance": 1},
        {"accuracy.error": 0.03},
    ],
    ids=["stationary", "DG0", "transient", "accuracy"],
)
def test_u_with_its_trace_gives_the_history_of_the_short_form(changes):
    short, declared = solved(SHORT_FORM, changes), solved(WITH_FIELDS, changes)
    shared = short.history[0].keys() & declared.history[0].keys() - {"seconds"}
    assert shared >= {"dofs_lambda", "estimator", "eta2_constraint", "integral_p", "max_u", "iterations"}
    assert_same_history(declared, short, 1e-12, shared)
    np.testing.assert_allclose(declared.column("probe_1_u"), short.column("probe_1"), rtol=1e-12)


def test_a_fast_exchange_approaches_a_trace():
    tied = solved(WITH_FIELDS, {"adapt.strategy": "none"})
    exchange = {"equation": "u <-> p", "rate": "1e7*(u - p)"}
    loose = solved(WITH_FIELDS, {"adapt.strategy": "none", "fields.p.trace_of": None, "reactions.exchange": exchange})
    assert_same_history(loose, tied, 1e-5, ["integral_u", "integral_p", "probe_1_u"])


@pytest.mark.parametrize("wall", ["flux", "dynamic"])
def test_bulk_fields_react_on_a_wall(wall):
    """a enters on the left, turns into b on the right, and b leaves on the left."""
    text = f"""
    mesh.shape = "square"
    adapt.strategy = "none"
    surface = {{type = "flux", parts.right.type = "{wall}"}}
    fields.a = {{on = "bulk", exact = "1 - 2*x/3", parts.left = {{type = "dirichlet", value = 1}}}}
    fields.b = {{on = "bulk", exact = "3*(1 - a)", parts.left.type = "dirichlet"}}
    reactions.catalysis = {{equation = "a -> 3 b", rate = "2*a", on = "surface", within = "right"}}
    """
    result = solved(text)
    assert largest_error(result, "ab") < 1e-7 and result.history[-1]["estimator"] < 1e-7
    assert (result.history[-1]["flow_right_a"], result.history[-1]["flow_left_b"]) == pytest.approx((-2 / 3, -2))


def test_python_functions_take_the_fields_by_name():
    problem = stated(BINDING, {"mesh.refine": 0, "time": {"end": 0.1, "step": 0.1, "method": "gauss-2"}})
    expected = dynbc.solve(problem)
    fields = problem.fields | {
        "A": dynbc.Field(on="bulk", initial=lambda x, y: 1 + x * y, inflow=lambda B, X, A: B - A * X)
    }
    fields["X"] = dynbc.Field(
        on="surface", diffusion=0.1, initial=lambda A, x, y: A - x * y + x, source=lambda A, X, B: B - A * X
    )
    reactions = {"binding": dynbc.Reaction(equation="-> B", rate=lambda A, X, B, t: A * X - B + 0 * t)}
    found = dynbc.solve(dynbc.Problem(**vars(problem) | {"fields": fields, "reactions": reactions}))
    assert_same_history(found, expected, 1e-7, ["integral_A", "integral_X", "max_B"])


def test_an_accuracy_holds_at_every_step_of_a_wave():
    result = solved("wave", {"mesh.refine": 0, "adapt": {}, "time": {"end": 1}, "accuracy.error": 0.02})
    for name, measure in {"u": np.pi, "v": np.pi, "p": 2 * np.pi, "q": 2 * np.pi}.items():
        assert result.column(f"error_{name}_l2").max() / np.sqrt(measure) < 0.02
