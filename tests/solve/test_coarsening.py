"""Coarsening in the time loop, and the transfer between meshes."""

import numpy as np
import pytest
from cases import LSHAPE, heat, problem, solve

from dynbc_petsc.fem.cellwise import mean_squares
from dynbc_petsc.fem.transfer import Overlap
from dynbc_petsc.mesh.forest.adaptor import Marks
from dynbc_petsc.parallel.reductions import total
from dynbc_petsc.rothe import remeshing
from dynbc_petsc.run.preparing import Prepared

WIDTH = 0.001
TRAVELLING = {"surface": {"source": f"100*exp(-((x - 0.1 - 0.8*t)^2 + y^2)/{WIDTH}^2)"}}


def test_a_travelling_source_needs_a_third_of_the_unknowns():
    def run(coarsen):
        adapt = {"tolerance": 0.01, "fraction": 0.8, "coarsen": coarsen}
        return solve("square", "P2/P2/P2", **TRAVELLING, time={"end": 1, "step": 0.01}, adapt=adapt)

    moving, growing = run("both"), run("none")
    assert moving.column("dofs").sum() <= growing.column("dofs").sum() / 3
    assert moving.column("estimator").max() <= 0.01
    np.testing.assert_allclose(heat(moving), 100 * WIDTH * np.sqrt(np.pi) * moving.column("time"), rtol=1e-8)


@pytest.mark.parallel
@pytest.mark.parametrize("mesh, tolerance", [("lshape", 1.0), ("fichera", 2.0)])
def test_heat_is_conserved_while_a_bump_spreads_and_both_meshes_shrink(mesh, tolerance):
    result = solve(
        mesh,
        solution={"initial": "exp(-(x^2 + y^2 + z^2)/0.1^2)*10"},
        time={"end": 0.3, "step": 0.02},
        adapt={"tolerance": tolerance, "fraction": 0.6},
    )
    for name in "dofs_u", "dofs_p":
        assert result.column(name)[-1] < result.column(name)[0] / 2
    np.testing.assert_allclose(heat(result), heat(result)[0], rtol=1e-10)


@pytest.mark.parallel
def test_old_meshes_may_give_up_their_memory(monkeypatch):
    def run():
        tables = {"bulk": {"capacity": "1 + x"}, "solution": {"initial": "exp(-30*(x^2 + y^2))"}}
        return solve(**tables, time={"end": 0.2, "step": 0.04}, adapt={"tolerance": 0.2, "fraction": 0.7})

    kept = run()
    monkeypatch.setattr(remeshing, "LARGE", 0)
    freed = run()
    assert np.ptp(kept.column("dofs")) > 0
    for name in "dofs", "estimator", "integral_u":
        np.testing.assert_allclose(freed.column(name), kept.column(name), rtol=1e-12)


def test_a_steady_state_keeps_its_meshes():
    data = {"bulk": {"reaction": 10}, "surface": {"reaction": 10, "source": "100*exp(-((x - 0.3)^2 + y^2)/0.03^2)"}}
    result = solve("square", **data, time={"end": 6, "step": 0.1}, adapt={"tolerance": 0.05})
    assert not result.column("level")[20:].any()
    assert np.ptp(result.column("dofs")[20:]) == 0


def test_the_uniform_refinements_stay():
    data = {"solution": {"initial": "exp(-50*(x^2 + y^2))"}, "time": {"end": 30, "step": 2}}
    dofs = solve("square", refine=2, **data, adapt={"tolerance": 0.003}).column("dofs")
    assert dofs[0] / 2 > dofs.min() >= 209  # 209 unknowns is the square refined twice.


def test_only_the_surface_shrinks_if_asked():
    data = {"surface": {"source": "where(t < 0.25, 20*cos(20*pi*x), 0)"}, "time": {"end": 1, "step": 0.1}}
    result = solve("square", **data, adapt={"tolerance": 0.3, "coarsen": "surface"})
    assert np.all(np.diff(result.column("dofs_u")) >= 0)
    assert result.column("dofs_p")[-1] == result.column("dofs_lambda")[-1] < result.column("dofs_p").max() / 2


@pytest.mark.parallel
@pytest.mark.parametrize("shape", ["lshape", "fichera"])
def test_transfer_is_the_l2_projection(comm, shape):
    """Between meshes of which each is the finer one somewhere: integrals are kept, and Pythagoras holds."""
    first = Prepared(problem(shape, **LSHAPE), comm).take().pair

    def towards(corner):
        pair = first
        for _ in range(7):
            near = [np.abs(mesh.points[mesh.cells].mean(axis=1) - corner).max(axis=1) < 0.4 for mesh in meshes(pair)]
            pair = pair.adapted(*(Marks(np.flatnonzero(cells)) for cells in near))
        return pair

    def meshes(pair):
        return pair.bulk, pair.surface

    old, new = towards([0, 0, 0][: first.bulk.dim]), towards([1, 0, 0][: first.bulk.dim])
    for source, target in (old.bulk_tree, new.bulk_tree), (old.surface_tree, new.surface_tree):
        quadratics = np.random.default_rng(comm.rank).random((len(source.mesh), [3, 6, 10][source.mesh.dim - 1]))
        projection = Overlap(source.leaves, target.leaves).projection(quadratics)
        before = [quadratics[:, 0], mean_squares(quadratics)] @ source.mesh.volumes
        kept = mean_squares(projection.polynomial)
        after = [projection.polynomial[:, 0], kept + projection.remainder] @ target.mesh.volumes
        np.testing.assert_allclose(total(comm, after), total(comm, before), rtol=1e-12)
        assert total(comm, projection.remainder.sum()) > 0
