"""Multigrid levels that serve several meshes."""

import numpy as np
import pytest
from cases import LSHAPE, solve

from dynbc_petsc.mesh.forest import forest
from dynbc_petsc.parallel.options import default_options
from dynbc_petsc.solver import hierarchy, lasting, tolerance
from dynbc_petsc.solver.lasting import LastingLevels

pytestmark = pytest.mark.parallel


@pytest.fixture(autouse=True)
def early_stops(monkeypatch):
    monkeypatch.setattr(tolerance, "SMALL", 300)
    monkeypatch.setattr(hierarchy, "COARSEST", 50)
    monkeypatch.setattr(forest, "IMBALANCE", 1.5)
    with default_options({"solver_inner": "multigrid"}):
        yield


@pytest.mark.parametrize("mesh", ["lshape", "fichera"])
def test_old_levels_interpolate_linear_functions_exactly(monkeypatch, mesh):
    reused, keep, points, depths = LastingLevels.reused, LastingLevels.keep, {}, []

    def owned_values(trees, owners):
        return np.concatenate([each @ np.arange(1.0, each.shape[1] + 1) for each in trees])[owners]

    def noting(self, discretisation, made, levels):
        keep(self, discretisation, made, levels)
        first, meshes = made.levels[0], (discretisation.pair.bulk, discretisation.pair.surface)
        places = []
        for each, pairs in zip(meshes, first.pairs, strict=True):  # Vertices that only ancestors have are no owners.
            places.append(np.pad(each.points, [(0, len(pairs) - len(each.points)), (0, 0)])[pairs[:, 0] == pairs[:, 1]])
        points["coarse"] = owned_values(places, first.numbering.owners)

    def checking(self, discretisation, fields, scale, owner):
        if levels := reused(self, discretisation, fields, scale, owner):
            top, pair = levels[0][0], discretisation.pair
            coarse, fine = top.createVecs()
            coarse.array = points["coarse"]
            top.mult(coarse, fine)
            expected = owned_values([pair.bulk.points, pair.surface.points], fields.owners)
            np.testing.assert_allclose(fine.array / scale, expected, atol=1e-12)
            restricted = coarse.duplicate()
            top.multTranspose(fine, restricted)
            assert restricted.dot(coarse) == pytest.approx(fine.dot(fine), rel=1e-12)
            depths.append(fields.comm.allreduce(len(top.getPythonContext()._between)))
        return levels

    monkeypatch.setattr(LastingLevels, "keep", noting)
    monkeypatch.setattr(LastingLevels, "reused", checking)
    solve(mesh, **LSHAPE, adapt={"max_dofs": 2500})
    assert len(depths) >= 3 and max(depths) > 0


def test_old_levels_cost_few_iterations_at_a_singularity(monkeypatch):
    def iterations():
        bulk = {"reaction": 1, "source": "x", "diffusion": "where((x - 0.5)*(y - 0.5) > 0, 100, 1)"}
        parts = {"left": {"type": "dirichlet", "value": "y"}}
        result = solve("square", bulk=bulk, surface={"reaction": 1}, parts=parts, adapt={"max_dofs": 2000})
        return result.column("iterations")[result.column("dofs") > 300].mean()

    with_old_levels = iterations()
    monkeypatch.setattr(lasting, "GROWTH", 0)
    assert with_old_levels <= iterations() + 1
