"""Factors in single precision serve only where nobody can tell, and lose no heat."""

import numpy as np
import pytest
import systems
from cases import FIXED, heat, solve
from scipy import sparse
from test_factors import fronts_of, grid_matrix, whole

from dynbc_petsc.solver import constraint, factored, precision, subtrees
from dynbc_petsc.solver.precision import Factoriser


@pytest.mark.parallel
@pytest.mark.parametrize("drift", [0, 0.2])
@pytest.mark.parametrize(
    "shift, allowed, computed, stored",
    [
        (1.0, 1e-5, ["single"], np.float32),
        (1 + 1j, 1e-5, ["single"], np.complex64),
        (1.0, 1e-6, ["double"], np.float32),
        (1e-4 + 1e-4j, 1e-5, ["double"], np.complex64),
        (1.0, 1e-8, ["double"], np.float64),
    ],
)
def test_the_precision_fits_the_allowed_error(comm, monkeypatch, drift, shift, allowed, computed, stored):
    monkeypatch.setattr(subtrees, "EXCHANGE_ENTRIES", 0)
    kinds, factor = [], precision.Factor

    def recorded(*arguments, single=False):
        kinds.append("single" if single else "double")
        return factor(*arguments, single=single)

    monkeypatch.setattr(precision, "Factor", recorded)
    size, stiffness = 60**2, grid_matrix(60, drift) / 4
    stiffness = stiffness - sparse.diags(stiffness @ np.ones(size))
    matrices = [whole(stiffness), whole(sparse.eye(size))]
    factoriser = Factoriser(fronts_of(*matrices, comm=comm), np.ones(size), allowed)
    inverse, exact = factoriser(matrices, [1.0, shift]), 2 + np.cos(np.arange(size) / 500)
    assert kinds == computed and inverse.strips.dtype == stored
    image, solution = stiffness @ exact + shift * exact, np.zeros((2, size))
    mixing = np.array([1, 1j] if shift.imag else [1.0, 0.0])
    inverse.add_solution(mixing, np.array([image.real, image.imag]), mixing.conj(), solution)
    np.testing.assert_allclose(solution[0], exact, rtol=allowed)
    assert factoriser.rounding <= allowed
    error = solution[0] + 1j * solution[1] - exact
    assert abs((stiffness @ error + shift * error).mean()) < 1e-14


def test_a_stiff_inclusion_gets_factors_that_are_computed_in_double():
    """The matrix as a whole looks well conditioned, so only the trial can tell."""
    stiffness = grid_matrix(20) / 3
    stiffness = stiffness - sparse.diags(stiffness @ np.ones(400))
    matrix = sparse.block_diag([stiffness + 1e-5 * sparse.eye(400), sparse.eye(400)])
    factoriser = Factoriser(fronts_of(whole(matrix)), np.ones(800), 1e-5)
    exact, solution = np.linspace(1, 2, 800), np.zeros((1, 800))
    factoriser([whole(matrix)], [1.0]).add_solution(np.ones(1), (matrix @ exact)[None], np.ones(1), solution)
    np.testing.assert_allclose(solution[0], exact, rtol=1e-6)


@pytest.fixture
def roundings(monkeypatch):
    """Small factors count as large, and each that is made leaves its rounding in this list."""
    monkeypatch.setattr(factored, "CACHED_ENTRIES", 0)
    monkeypatch.setattr(constraint, "MANY_UNKNOWNS", 0)
    monkeypatch.setattr(subtrees, "EXCHANGE_ENTRIES", -1e6)
    seen, factor = [], factored.FactoredSolver._factor

    def recorded(solver, allowed):
        factor(solver, allowed)
        seen.append(solver.rounding)

    monkeypatch.setattr(factored.FactoredSolver, "_factor", recorded)
    return seen


@pytest.mark.parallel
@pytest.mark.parametrize("shape, refine, method", [("square", 3, "radau2a-2"), ("cube", 1, "bdf-3")])
def test_rounded_factors_keep_the_heat_and_the_solution(monkeypatch, roundings, shape, refine, method):
    data = {"surface": {"source": "(x - 0.5)*cos(9*t)"}, "solution": {"initial": 293}, "adapt": FIXED}
    time = {"end": 1, "step": 0.1, "method": method}
    single = solve(shape, "P4/P4/P4", refine, time=time, **data)
    assert roundings[-1] > 0
    np.testing.assert_allclose(heat(single), 293 * (5 if shape == "square" else 7), rtol=1e-13)
    monkeypatch.setattr(factored, "CACHED_ENTRIES", np.inf)
    double = solve(shape, "P4/P4/P4", refine, time=time, **data)
    assert roundings[-1] == 0
    np.testing.assert_allclose(single._final.state.values, double._final.state.values, rtol=0, atol=1e-7)
    np.testing.assert_allclose(single._final.state.multiplier, double._final.state.multiplier, atol=1e-5)


@pytest.mark.parametrize("method", ["bdf-3", "radau2a-2"])
def test_rounding_does_not_show_where_the_steps_are_far_more_accurate(monkeypatch, roundings, method):
    data = {"surface": {"type": "flux"}, "solution": {"initial": "cos(pi*x)"}, "adapt": FIXED}
    time = {"end": 0.01, "step": 5e-4, "method": method}
    single = solve("square", "P4/P4/P4", 4, time=time, **data)
    assert roundings[-1] > 0
    monkeypatch.setattr(factored, "CACHED_ENTRIES", np.inf)
    double = solve("square", "P4/P4/P4", 4, time=time, **data)
    np.testing.assert_allclose(single._final.state.values, double._final.state.values, rtol=0, atol=1e-9)


def test_rounding_does_not_show_in_a_state_that_has_settled(monkeypatch, roundings):
    """The first steps change so much that they do without a guess, and not every step looks at the rounding."""
    data = {"bulk": {"source": "10*cos(pi*x)"}, "surface": {"type": "flux"}, "adapt": FIXED}
    time = {"end": 4, "step": 0.1}
    single = solve("square", "P4/P4/P4", 4, time=time, **data)
    assert roundings[-1] > 0
    monkeypatch.setattr(factored, "CACHED_ENTRIES", np.inf)
    double = solve("square", "P4/P4/P4", 4, time=time, **data)
    np.testing.assert_allclose(single._final.state.values, double._final.state.values, rtol=0, atol=1e-11)


@pytest.mark.parallel
@pytest.mark.parametrize("diffusion, stays_single", [(1, True), ("1 + 1e9*(abs(x - 0.5) > 0.25)", False)])
def test_a_system_is_preconditioned_in_single_precision_where_that_serves(
    monkeypatch, roundings, diffusion, stays_single
):
    changes = {"time.method": "radau2a-2", "fields.A.diffusion": diffusion, "mesh.refine": 3}
    single = systems.solved(systems.BINDING, changes)
    assert (roundings[-1] > 0) == stays_single
    np.testing.assert_allclose(single.column("integral_X") + single.column("integral_B"), 6, rtol=1e-12)
    monkeypatch.setattr(factored, "CACHED_ENTRIES", np.inf)
    double = systems.solved(systems.BINDING, changes)
    np.testing.assert_allclose(single._final.state.values, double._final.state.values, rtol=0, atol=1e-5)
