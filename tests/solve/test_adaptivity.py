"""Marking, stopping rules and bad data."""

import numpy as np
import pytest
from cases import FIXED, LSHAPE, SQUARE, Notes, problem, solve
from meshing import joined
from mpi4py import MPI

import dynbc_petsc as dynbc
from dynbc_petsc.adapt.indicators import Estimate
from dynbc_petsc.adapt.marking import doerfler
from dynbc_petsc.run.preparing import Prepared

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize("fraction", [1e-9, 0.25, 0.9, 1.0])
@pytest.mark.parametrize("distinct", [1, 3, 10**6])
def test_the_marked_set_is_the_smallest(comm, fraction, distinct):
    pair = Prepared(problem(**SQUARE), comm).take().pair
    rng = np.random.default_rng(comm.rank)
    bulk, surface = (10 ** (-3.0 * rng.integers(distinct, size=size) / distinct) for size in (200, 50 * comm.rank))
    everything = np.concatenate([joined(comm, bulk), joined(comm, surface)])
    marks = doerfler(pair, Estimate.of_cells(pair, bulk, surface), fraction)
    marked = joined(comm, np.append(bulk[marks[0].refine], surface[marks[1].refine]))
    goal = fraction * everything.sum() * (1 - 1e-9)
    assert marked.sum() >= goal
    assert len(marked) == np.searchsorted(np.cumsum(np.sort(everything)[::-1]), goal) + 1


@pytest.mark.parametrize("mesh, data, levels", [("square", SQUARE, 25), ("lshape", LSHAPE, 20), ("fichera", LSHAPE, 9)])
def test_the_meshes_do_not_depend_on_the_ranks(mesh, data, levels):
    together, alone = (solve(mesh, **data, adapt={"max_levels": levels}, comm=comm) for comm in (None, MPI.COMM_SELF))
    assert len(together.history) == levels + 1
    assert np.array_equal(together.column("dofs"), alone.column("dofs"))
    np.testing.assert_allclose(together.column("estimator"), alone.column("estimator"), rtol=1e-7)


@pytest.mark.parametrize("mesh", ["square", "cube"])
def test_nor_do_the_meshes_for_the_initial_data(mesh):
    data = {"solution": {"initial": "sin(3*x)*y"}, "time": {"end": 0.2, "step": 0.1}, "adapt": {"max_dofs": 1200}}
    together, alone = (solve(mesh, **data, comm=comm) for comm in (None, MPI.COMM_SELF))
    assert np.array_equal(together.column("dofs"), alone.column("dofs"))
    np.testing.assert_allclose(together.column("estimator"), alone.column("estimator"), rtol=1e-7)


def test_each_stopping_rule_ends_at_the_first_mesh_that_meets_it():
    estimators = solve("lshape", **LSHAPE, adapt={"tolerance": 0.5}).column("estimator")
    assert estimators[-1] <= 0.5 < estimators[:-1].min()
    for limit, adapt in (200, {"max_dofs": 200}), (10_000, {"fraction": 0.9}):
        dofs = solve("lshape", **LSHAPE, adapt=adapt).column("dofs")
        assert dofs[-2] < limit <= dofs[-1]


def test_a_missed_tolerance_is_an_error():
    with pytest.raises(dynbc.SolverError, match="above adapt.tolerance = 1e-06: adapt.max_dofs = 100 is reached"):
        solve("lshape", **LSHAPE, adapt={"tolerance": 1e-6, "max_dofs": 100})


def test_round_off_ends_the_loop():
    data = {"reaction": 1, "source": 1}  # The solution is 1.
    with pytest.raises(dynbc.SolverError, match="stalls on round-off"):
        solve("square", bulk=data, surface=data, adapt={"tolerance": 1e-30, "fraction": 0.6})


def test_round_off_ends_a_step_whose_diffusion_is_undefined_at_time_zero():
    tables = {
        "bulk": {"diffusion": "log(t)", "source": 1},
        "surface": {"source": 1},
        "time": {"start": 2, "end": 3, "step": 1},
    }
    with pytest.raises(dynbc.SolverError, match="stalls on round-off"):
        solve("square", **tables, adapt={"tolerance": 1e-30, "fraction": 0.6, "max_dofs": 5000})


def test_tiny_cells_end_the_loop():
    """Dirichlet data with a jump have no solution in H¹, so the cells at the jump would shrink for good."""
    notes = Notes()
    surface = {"type": "dirichlet", "value": "where(x > 0.3, 1, 0)"}
    result = solve("square", surface=surface, adapt={"max_levels": 500, "fraction": 0.1}, observers=[notes])
    assert len(result.history) < 500
    assert "near the limits of floating point" in notes[-1]


@pytest.mark.parametrize(
    "tables, message",
    [
        ({"bulk": {"diffusion": 0}}, "bulk.diffusion is 0; it must be positive"),
        ({"bulk": {"diffusion": "0.9 - x"}}, r"bulk.diffusion is -[0-9.e-]+ at \(0.9.*must be positive"),
        ({"surface": {"diffusion": -1}}, "surface.diffusion is -1; it must be positive or zero"),
        ({"bulk": {"source": "sqrt(0.95 - y)"}}, r"bulk.source is nan at \(.*must be a finite number"),
        ({"surface": {"source": "log(0.25 - t)"}}, "surface.source is -inf at t = 0.25"),
        ({"solution": {"initial": "1/(x - x)"}}, "solution.initial is (inf|nan)"),
        ({"bulk": {"source": lambda x: 1 if x > 0.5 else 0}}, "bulk.source: the function failed .* whole arrays"),
        ({"bulk": {"source": lambda x: np.ones(7)}}, "bulk.source must return one value per point"),
    ],
)
def test_bad_data_is_named_on_all_ranks(tables, message):
    with pytest.raises(dynbc.InputError, match=message):
        solve("square", **tables, time={"end": 0.5, "step": 0.1}, adapt=FIXED)


def test_an_exception_on_one_rank_reaches_all(comm):
    def source(x):
        return x / (1 / (comm.rank - comm.size + 1))

    with pytest.raises(Exception, match="division by zero"):
        solve("square", bulk={"reaction": 1, "source": source}, adapt=FIXED)


def test_callables_give_what_expressions_give():
    source = {"reaction": 1, "source": lambda x, y: x * y * np.cos(10 * np.pi * x) * np.cos(10 * np.pi * y)}
    results = [solve("square", bulk=SQUARE["bulk"], surface=s, adapt=FIXED) for s in (source, SQUARE["surface"])]
    np.testing.assert_allclose(*(result.u([[0.3, 0.9], [1, 1]]) for result in results), rtol=1e-12)
