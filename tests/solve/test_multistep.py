"""The backward difference formulas: orders, starts and restarts after jumps, conservation, and what they refuse."""

from dataclasses import replace

import numpy as np
import pytest
from cases import FIXED, Notes, heat, order, problem, solve

import dynbc_petsc as dynbc
from apps.time_studies import methods
from dynbc_petsc.rothe.bdf import bdf
from dynbc_petsc.solver.factored import FactoredSolver

ORDERS = [2, 3, 4, 5]


@pytest.mark.parametrize("k", ORDERS)
def test_a_starter_meets_its_order_conditions_and_is_l_stable(k):
    starter = bdf(f"bdf-{k}").starter
    a, b, c = starter.a, starter.b, starter.c
    conditions = [
        [b.sum() - 1, *(a.sum(axis=1) - c)],
        [b @ c - 1 / 2],
        [b @ c**2 - 1 / 3, b @ a @ c - 1 / 6],
        [b @ c**3 - 1 / 4, (b * c) @ a @ c - 1 / 8, b @ a @ c**2 - 1 / 12, b @ a @ a @ c - 1 / 24],
    ]
    assert np.abs(np.concatenate(conditions[: k - 1])).max() < 1e-13
    assert c.min() > 0 and c.max() == 1 and starter.undamped == 0
    gains = [np.linalg.solve(np.eye(len(b)) - 1j * y * a, np.ones(len(b)))[-1] for y in np.logspace(-2, 3, 200)]
    assert np.abs(gains).max() <= 1 + 1e-12


@pytest.mark.parametrize("sources", ["implicit", "explicit"])
@pytest.mark.parametrize("k", ORDERS)
def test_order_with_a_semilinear_source(k, sources):
    assert order([methods.logistic_error(f"bdf-{k}", steps, sources) for steps in (20, 40)]) > k - 0.3


@pytest.mark.parametrize("k", [2, pytest.param(3, marks=pytest.mark.parallel), 4, 5])
def test_order_with_moving_dirichlet_values_and_a_varying_capacity(k):
    errors = [methods.parabola_errors(f"bdf-{k}", steps, held=True, capacity="1 + t*x + y") for steps in (24, 48)]
    assert order(np.array(errors)).min() > k - 0.35


def test_order_with_a_capacity_that_depends_on_the_solution():
    def error(steps):  # (1 + u) u' = cos t
        data = {"capacity": "1 + u", "source": "cos(t)"}
        time = {"end": 1, "step": 1 / steps, "method": "bdf-3"}
        result = solve(bulk=data, surface={"type": "flux"}, time=time, adapt=FIXED)
        assert np.abs(result.column("balance")).max() < 1e-6
        return abs(result.column("integral_u")[-1] - (np.sqrt(1 + 2 * np.sin(1)) - 1))

    assert order([error(16), error(32)]) == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize(
    ("source", "total"),
    [("t < 0.5", 0.5), ("t < 0.437", 0.437), ("exp(-((t - 0.52)/0.001)^2)", 0.001 * np.sqrt(np.pi))],
    ids=["jump-on-a-step", "jump-within-a-step", "pulse"],
)
def test_no_formula_reaches_back_over_a_jump_or_a_pulse(source, total):
    tables = {"bulk": {"source": source}, "surface": {"source": source}, "adapt": FIXED}
    result = solve(**tables, time={"end": 1, "step": 0.05, "method": "bdf-4"})
    later = result.column("integral_u")[result.column("time") > 0.53]
    assert later == pytest.approx(total, rel=1e-9 if "<" in source else 0.01)
    assert np.ptp(later) < 1e-9 * total


@pytest.mark.parallel
def test_heat_is_kept_while_the_meshes_change():
    result = solve(
        solution={"initial": "exp(-(x^2 + y^2)/0.02)"},
        time={"end": 0.3, "step": 0.01, "method": "bdf-3"},
        adapt={"tolerance": 0.1, "fraction": 0.5},
    )
    assert len(set(result.column("dofs"))) > 3
    assert np.ptp(heat(result)) < 1e-10 * heat(result)[0]


def test_one_factorisation_serves_the_start_and_all_steps(monkeypatch):
    shifts, factor = [], FactoredSolver._factor

    def counted(solver, *arguments):
        shifts.append(solver._matrix.shifts.item())
        factor(solver, *arguments)

    monkeypatch.setattr(FactoredSolver, "_factor", counted)
    solve(refine=2, bulk={"source": "x*sin(t)"}, time={"end": 1, "step": 0.1, "method": "bdf-5"}, adapt=FIXED)
    assert shifts == pytest.approx([137 / 60 / 0.1])


@pytest.mark.parametrize(("step", "warns"), [(0.1, True), (0.004, False)])
def test_steps_that_are_far_too_long_get_a_warning(step, warns):
    tables = {"bulk": {"source": "cos(20*t)"}, "surface": {"source": "cos(20*t)"}, "adapt": FIXED}
    solve(**tables, time={"end": 1, "step": step, "method": "bdf-3"}, observers=[notes := Notes()])
    assert any("the error in time" in note for note in notes) == warns


def test_automatic_steps_and_waves_are_refused():
    with pytest.raises(dynbc.InputError, match="constant steps"):
        problem(time={"end": 1, "step": 0.1, "method": "bdf-2", "tolerance": 1e-3})
    wave, time = dynbc.load_case("wave"), dynbc.Time(end=1, step=0.1, method="bdf-3")
    with pytest.raises(dynbc.InputError, match="constant steps"):
        replace(wave, time=time)
    with pytest.raises(dynbc.InputError, match="unstable for waves"):
        dynbc.solve(replace(wave, time=time, accuracy=None, output=dynbc.Output(directory=None)))


@pytest.mark.parametrize(("rate", "is_stiff"), [(3, False), pytest.param(60, True, marks=pytest.mark.parallel)])
def test_explicit_sources_turn_implicit_before_they_spoil_the_solution(rate, is_stiff):
    data = {"source": f"{rate}*(sin(t) - u) + cos(t)"}
    time = {"end": 2, "step": 0.025, "method": "bdf-3", "sources": "explicit"}
    result = solve(bulk=data, surface=data, time=time, adapt=FIXED, observers=[notes := Notes()])
    assert np.abs(result.column("integral_u") - np.sin(result.column("time"))).max() < 1e-3
    assert sum("too stiff" in note for note in notes) == is_stiff
