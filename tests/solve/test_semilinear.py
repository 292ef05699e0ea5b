"""Sources that depend on u or p."""

import numpy as np
import pytest
from cases import FIXED, heat, order, solve, uniform

import dynbc_petsc as dynbc
from apps.time_studies import methods

WAVE = "cos(pi*x)*cos(pi*y)"


def wave(x, y):
    return np.cos(np.pi * x) * np.cos(np.pi * y)


def test_a_stationary_problem_converges_alike_from_expressions_and_functions():
    written, called = (
        solve(bulk={"source": f}, surface={"source": g}, solution={"exact": WAVE}, adapt=uniform(3)).column("error_u")
        for f, g in [
            (f"2*pi^2*{WAVE} + ({WAVE})^3 - u^3", f"pi^2*{WAVE} + exp({WAVE}) - exp(p)"),
            (
                lambda x, y, u: 2 * np.pi**2 * wave(x, y) + wave(x, y) ** 3 - u**3,
                lambda x, y, p: np.pi**2 * wave(x, y) + np.exp(wave(x, y)) - np.exp(p),
            ),
        ]
    )
    assert order(written) == pytest.approx(1, abs=0.05)
    assert called == pytest.approx(written, rel=1e-6)


@pytest.mark.parametrize(
    ("source", "initial", "root"),
    [
        ("8 - u^3", 0, 2),
        ("1 - sqrt(u)", 0, 1),
        ("0.1 - sqrt(u)", 4, 0.01),
        ("atan(20 - u)", 0, 20),
        ("u - u^3", -2, -1),
    ],
    ids=["singular", "infinite-slope", "leaves-the-domain", "overshoots", "chosen-by-the-guess"],
)
def test_newton_finds_a_root_from_a_hard_start(source, initial, root):
    result = solve(bulk={"source": source}, solution={"initial": initial}, adapt=uniform(1))
    assert result.u([[0.2, 0.7]]) == pytest.approx(root, rel=1e-8)


@pytest.mark.parallel
def test_radiation_balances_the_heating_from_a_start_at_zero():
    result = solve(bulk={"source": 1000, "diffusion": 5e4}, surface={"source": "-5.67e-8*p^4"}, adapt=uniform(1))
    assert result.column("integral_p")[-1] / 4 == pytest.approx((250 / 5.67e-8) ** 0.25, rel=1e-8)


def test_bratu_has_its_lower_solution_below_the_fold_and_none_above():
    tables = {"elements": "P2/P1/P1", "surface": {"type": "dirichlet"}, "adapt": uniform(2)}
    assert solve(bulk={"source": "6*exp(u)"}, **tables).u([[0.5, 0.5]]) == pytest.approx(0.7971, abs=2e-4)
    with pytest.raises(dynbc.SolverError, match="Newton's method.*may be no solution"):
        solve(bulk={"source": "8*exp(u)"}, **tables)


def test_explicit_sources_see_the_old_state():
    cubic, time = {"source": lambda u: -(u**3)}, {"end": 0.2, "step": 0.1, "sources": "explicit"}
    result = solve(bulk=cubic, surface=cubic, solution={"initial": 1}, time=time, adapt=FIXED)
    assert result.column("integral_u") == pytest.approx([0.9, 0.9 - 0.1 * 0.9**3], rel=1e-10)


def test_explicit_sources_have_order_one_with_any_method():
    assert order([methods.logistic_error("radau2a-2", steps, "explicit") for steps in (20, 40)]) == pytest.approx(
        1, abs=0.1
    )


def test_automatic_steps_see_the_lag_of_explicit_sources():
    decay = {"source": "-u"}
    time = {"end": 1, "step": 0.5, "method": "radau2a-3", "sources": "explicit", "tolerance": 1e-4}
    result = solve(bulk=decay, surface=decay, solution={"initial": 1}, time=time, adapt=FIXED)
    assert heat(result)[-1] / 5 == pytest.approx(np.exp(-1), abs=1e-2)


def test_a_step_without_a_solution_is_shortened():
    """Euler's equation for u' = u² has no root once the step exceeds 1/(4u)."""
    square, time = {"source": "u^2"}, {"end": 0.5, "step": 0.5, "tolerance": 1e-2}
    result = solve(bulk=square, surface=square, solution={"initial": 1}, time=time, adapt=FIXED)
    assert result.column("integral_u")[-1] == pytest.approx(2, rel=0.15)


def test_an_extrapolated_guess_outside_the_domain_is_dropped():
    sink = {"source": "-200*u*sqrt(u)"}
    result = solve(bulk=sink, surface=sink, solution={"initial": 1}, time={"end": 0.4, "step": 0.1}, adapt=FIXED)
    u = np.append(1, result.column("integral_u"))
    assert u[1:] + 20 * u[1:] ** 1.5 == pytest.approx(u[:-1], rel=1e-8)
