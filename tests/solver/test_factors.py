"""Sparse factors: alone, and inside the fieldsplit."""

from functools import partial

import numpy as np
import pytest
from cases import FIXED, heat, solve
from mpi4py import MPI
from scipy import sparse

import dynbc_petsc as dynbc
from dynbc_petsc.parallel.options import default_options
from dynbc_petsc.rothe.tableaux import tableau
from dynbc_petsc.solver import constraint, factors, subtrees
from dynbc_petsc.solver.factors import Analysis, DiagonalisedStages, Factor, TriangularStages, WholeMatrix

ONE = np.ones(1)


def whole(matrix):
    matrix = sparse.csr_matrix(matrix)
    matrix.sort_indices()
    return WholeMatrix((matrix.indptr, matrix.indices, matrix.data))


def random_matrix(size, density, symmetric, seed):
    generator = np.random.default_rng(seed)
    matrix = generator.normal(size=(size, size)) * (generator.random((size, size)) < density)
    matrix = matrix + matrix.T if symmetric else matrix
    return matrix + np.diag(1 + np.abs(matrix).sum(axis=1))


def fronts_of(*matrices, comm=MPI.COMM_SELF):
    size = len(matrices[0].rows[0]) - 1
    analysis = Analysis.of(matrices, np.arange(size, dtype=np.int32), False, Analysis.unlimited())
    return analysis.fronts(np.ones(size), comm)


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("shift", [2.0, 1 + 3j])
@pytest.mark.parametrize("size, density", [(1, 1), (7, 0), (60, 0.02), (300, 0.004), (250, 0.1)])
def test_factors_solve_any_pattern(size, density, shift, symmetric):
    first, second = (random_matrix(size, density, symmetric, seed) for seed in (0, 1))
    matrices, side = [whole(first), whole(second)], np.cos(np.arange(size))
    factor = Factor(fronts_of(*matrices), matrices, [1.0, shift])
    weight = np.array([shift / abs(shift)])
    for transposed, matrix in (False, first + shift * second), (True, (first + shift * second).T):
        solution = np.zeros((1, size))
        factor.add_solution(weight, side[None], weight, solution, transposed)
        np.testing.assert_allclose(solution[0], (weight**2 * np.linalg.solve(matrix, side)).real, atol=1e-13)


def test_an_entry_outside_the_analysed_pattern_is_noticed():
    with pytest.raises(factors.PatternChanged):
        Factor(fronts_of(whole(np.eye(40))), [whole(random_matrix(40, 0.1, True, 0))], [1.0])


def grid_matrix(length, drift=0.0):
    line = sparse.diags([-1 - drift, 2.0, -1 + drift], [-1, 0, 1], (length, length))
    return sparse.kronsum(line, line)


@pytest.mark.parallel
@pytest.mark.parametrize("drift, shift", [(0, 0.1), (0.3, 0.1), (0, 0.1 + 1j), (0.3, 0.1 + 1j)])
@pytest.mark.parametrize("pieces", [(90,), (90, 3, 60)])
def test_the_ranks_share_the_factors(comm, monkeypatch, pieces, drift, shift):
    monkeypatch.setattr(subtrees, "EXCHANGE_ENTRIES", 0)
    matrix = sparse.block_diag([grid_matrix(length, drift) for length in pieces])
    size = matrix.shape[0]
    matrices, exact = [whole(matrix), whole(sparse.eye(size))], np.cos(np.arange(size))
    fronts = fronts_of(*matrices, comm=comm)
    factor, image = Factor(fronts, matrices, [1.0, shift]), matrix @ exact + shift * exact
    solution, sides = np.zeros((1, size)), np.array([image.real, image.imag])
    mixing = np.array([1, 1j] if shift.imag else [1.0, 0.0])
    factor.add_solution(mixing, sides, mixing[:1], solution)
    np.testing.assert_allclose(solution[0], exact, atol=1e-13)
    assert fronts.size <= (1 if comm.size == 1 else 0.7) * fronts_of(*matrices).size


@pytest.mark.parallel
def test_all_ranks_notice_an_entry_that_one_has_no_place_for(comm, monkeypatch):
    monkeypatch.setattr(subtrees, "EXCHANGE_ENTRIES", 0)
    matrix = grid_matrix(90).tolil()
    fronts = fronts_of(whole(matrix), comm=comm)
    matrix[0, -1] = matrix[-1, 0] = 0.1
    with pytest.raises(factors.PatternChanged):
        Factor(fronts, [whole(matrix)], [1.0])


def test_the_order_keeps_a_grid_sparse_and_gives_up_at_a_limit():
    grid, unknowns = whole(grid_matrix(127)), np.arange(127**2, dtype=np.int32)
    analysis = Analysis.of([grid], unknowns, False, Analysis.unlimited())
    assert analysis.entries < 127**3 / 4  # A band has 127³.
    assert Analysis.of([grid], unknowns, False, Analysis(None, analysis.entries / 2, np.inf)).order is None


@pytest.mark.parametrize("method", ["radau2a-2", "radau2a-3", "radau1a-3", "gauss-2", "sdirk-2"])
def test_decoupled_stages_invert_the_coupled_ones(method):
    shifts, (stiffness, mass) = tableau(method).inverse, (random_matrix(30, 0.1, True, seed) for seed in (2, 3))
    count, k, m = len(shifts), whole(stiffness), whole(mass)
    factorise = partial(Factor, fronts_of(k, m))
    if method.startswith("sdirk"):
        stages = TriangularStages(factorise, shifts, [k] * count, [[m] * count] * count, [])
    else:
        stages = DiagonalisedStages(factorise, shifts, [k], [m], [])
    sides, solutions = np.sin(np.arange(30.0 * count)).reshape(count, -1), np.zeros((count, 30))
    stages.add_solution(sides, solutions)
    np.testing.assert_allclose(solutions @ stiffness + shifts @ solutions @ mass, sides, atol=1e-12)


HELD = {"left": {"type": "dirichlet", "value": "t*y"}}


@pytest.mark.parametrize(
    "shape, elements, method, parts, folded",
    [
        ("square", "P1/P1/P1", "euler", {}, False),
        pytest.param("square", "P2/P2/DG0", "radau2a-3", HELD, False, marks=pytest.mark.parallel),
        ("cube", "P3/P3/P3", "sdirk-2", {}, True),
        pytest.param("cube", "P2/P2/P2", "radau2a-2", HELD, True, marks=pytest.mark.parallel),
        ("cube", "P2/P1/P1", "gauss-2", {}, False),
    ],
)
def test_factors_and_multigrid_agree(monkeypatch, shape, elements, method, parts, folded):
    data = {"bulk": {"source": "sin(9*t + x)", "diffusion": 0.1}, "surface": {"source": "x*y", "diffusion": 30}}
    time, seen, finish = {"end": 0.4, "step": 0.1, "method": method}, [], constraint.Folded.finish
    monkeypatch.setattr(constraint.Folded, "finish", lambda *arguments: seen.append(finish(*arguments)))
    results = {}
    for inner in "factors", "multigrid":
        with default_options({"solver_inner": inner}):
            results[inner] = solve(shape, elements, 1, **data, parts=parts, time=time, adapt=FIXED)
    ours, theirs = (each._final.state for each in results.values())
    np.testing.assert_allclose(ours.values, theirs.values, atol=2e-8)
    np.testing.assert_allclose(ours.multiplier, theirs.multiplier, atol=2e-6)
    assert results["factors"].column("iterations")[-1] <= (3 if parts else 1)
    assert bool(seen) == folded


@pytest.mark.parametrize(
    "shape, refine, method",
    [pytest.param("square", 3, "radau2a-2", marks=pytest.mark.parallel), ("cube", 1, "sdirk-2")],
)
def test_single_applications_keep_the_heat_at_any_offset(shape, refine, method):
    time, surface = {"end": 1, "step": 0.1, "method": method}, {"source": "x - 0.5"}
    result = solve(shape, "P4/P4/P4", refine, surface=surface, solution={"initial": 293}, time=time, adapt=FIXED)
    assert result.column("dofs")[-1] > 2000 and result.column("iterations")[1:].max() == 1
    np.testing.assert_allclose(heat(result), 293 * (5 if shape == "square" else 7), rtol=1e-13)


def test_a_new_step_size_needs_no_new_order(monkeypatch):
    analyses, of = [], Analysis.of
    monkeypatch.setattr(Analysis, "of", lambda *arguments: analyses.append(None) or of(*arguments))
    time = {"end": 1, "step": 0.01, "tolerance": 1e-4, "method": "radau2a-2"}
    result = solve("square", "P2/P2/P2", 2, bulk={"source": "x*sin(20*t^2)"}, time=time, adapt=FIXED)
    assert len(np.unique(result.column("step_size"))) > 5 and len(analyses) == 1


def test_the_default_is_a_nest_with_a_schur_fieldsplit(tmp_path):
    with default_options({"ksp_view": f":{tmp_path / 'view'}"}):
        solve("square", bulk={"reaction": 1, "source": "x"}, adapt=FIXED)
    view = (tmp_path / "view").read_text()
    for words in "type: nest", "FieldSplit with Schur", "(fieldsplit_up_)", "(fieldsplit_lambda_)", "sparse factors":
        assert words in view


def test_an_unknown_inner_solver_is_refused():
    with default_options({"solver_inner": "magic"}), pytest.raises(dynbc.InputError, match="factors or multigrid"):
        solve("square", bulk={"reaction": 1}, adapt=FIXED)
