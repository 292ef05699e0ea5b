"""Seeded sequences of refinement, coarsening and rebalancing."""

from dataclasses import replace

import numpy as np
import pytest
from meshing import first_mesh, joined, mesh_pair
from mpi4py import MPI

from dynbc_petsc.mesh.forest import _keys
from dynbc_petsc.mesh.forest.adaptor import COARSEN, REFINE, Marks
from dynbc_petsc.mesh.forest.forest import levels, root_numbers
from dynbc_petsc.mesh.forest.ordering import hilbert_order
from dynbc_petsc.mesh.pair import MeshPair
from dynbc_petsc.mesh.plex import interpolated, set_label
from dynbc_petsc.mesh.simplices import entity_corners
from dynbc_petsc.parallel import capi
from dynbc_petsc.parallel.errors import SolverError
from dynbc_petsc.parallel.options import default_options

pytestmark = pytest.mark.parallel
MESHES = ["lshape", "two triangles", "scattered2", "fichera", "scattered3"]


def random_marks(tree, seed, refine, coarsen):
    """Marks that depend on the cells alone, not on the partition."""
    keys = tree.leaves.keys
    lot = _keys.scrambled(keys[:, 0] + keys[:, 1] + np.uint64(seed)) / 2.0**64
    return Marks(np.flatnonzero(lot < refine), np.flatnonzero(lot > 1 - coarsen))


def wander(pair, seed, rounds=7):
    rng = np.random.default_rng(seed)
    for step in range(rounds):
        shares = [(0.3, 0.0), (0.05, 0.9), (0.2, 0.5), (0.0, 0.95)][rng.integers(4) if step > 1 else 0]
        pair = pair.adapted(*(random_marks(tree, seed + step, *shares) for tree in (pair.bulk_tree, pair.surface_tree)))
        if step % 3 == 2:  # Heap all leaves on the last rank, which growing then undoes.
            heaped = [
                tree.forest.cut_at(np.append(np.zeros(pair.comm.size, int), len(tree.mesh)))
                for tree in (pair.bulk_tree, pair.surface_tree)
            ]
            pair = MeshPair.grown(*heaped, pair.covered, pair.bulk_tree.curves, pair.cut)
        yield pair


def facet_uses(mesh):
    names = mesh.names[mesh.cells][:, entity_corners(mesh.dim, mesh.dim - 1)].sum(axis=2)
    return np.unique(joined(mesh.comm, names), return_counts=True)


def by_label(mesh):
    return np.bincount(joined(mesh.comm, mesh.labels), joined(mesh.comm, mesh.volumes))


def worst_shape(mesh):
    corners = mesh.points[mesh.cells]
    longest = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).max(axis=(1, 2))
    return joined(mesh.comm, longest / mesh.sizes).max()


def assert_sound(pair, first):
    comm = pair.comm
    capi.check_plex(interpolated(pair.bulk, "bulk_"))
    if pair.surface.dim == 2:
        capi.check_plex(interpolated(pair.surface, "surface_"))
    names, uses = facet_uses(pair.bulk)
    trace = pair.trace.mesh
    assert uses.max() <= 2
    assert np.array_equal(names[uses == 1], np.sort(joined(comm, trace.names[trace.cells].sum(axis=1))))
    assert np.all(facet_uses(pair.surface)[1] == 2)
    for mesh, original in (pair.bulk, first.bulk), (pair.surface, first.surface), (trace, first.surface):
        np.testing.assert_allclose(by_label(mesh), by_label(original), rtol=1e-11)
        assert worst_shape(mesh) <= 3 * worst_shape(original)
        owned = joined(comm, mesh.names[mesh.entities(0).sharing.owned])
        assert np.array_equal(np.sort(owned), np.unique(joined(comm, mesh.names)))
    hosts = pair.hosts
    host_points = hosts.star.fetch(trace.points[trace.cells])[hosts.of_cells]
    np.testing.assert_allclose(hosts.corners @ host_points, pair.surface.points[pair.surface.cells], atol=1e-14)


def assert_same(pair, other):
    for mesh, twin in (pair.bulk, other.bulk), (pair.surface, other.surface):
        assert np.array_equal(joined(mesh.comm, mesh.points[mesh.cells]), joined(twin.comm, twin.points[twin.cells]))


@pytest.mark.parametrize("seed", [1, 20])
@pytest.mark.parametrize("name", MESHES)
def test_random_sequences(comm, name, seed):
    first = pair = mesh_pair(comm, first_mesh(name))
    alone = mesh_pair(MPI.COMM_SELF, first_mesh(name))
    for pair, twin in zip(wander(first, seed), wander(alone, seed), strict=True):
        assert_sound(pair, first)
        assert_same(pair, twin)
    while (coarser := pair.adapted(*(Marks(coarsen=np.arange(len(m))) for m in (pair.bulk, pair.surface)))) is not pair:
        pair = coarser
    assert_same(pair, first)


@pytest.mark.parametrize("name", MESHES)
def test_uniform_refinement_needs_no_closure(comm, name):
    first = mesh_pair(comm, first_mesh(name))
    pair = first.halved().halved()
    assert pair.bulk.global_count == first.bulk.global_count * 4**first.bulk.dim
    assert pair.surface.global_count == pair.trace.mesh.global_count
    assert_sound(pair, first)


def at_vertex(mesh, point):
    return np.flatnonzero((mesh.points[mesh.cells] == point).all(axis=2).any(axis=1))


@pytest.mark.parametrize("name", ["lshape", "fichera"])
def test_local_refinement_keeps_shapes_and_balance(comm, name):
    first = pair = mesh_pair(comm, first_mesh(name))
    for _ in range(30):
        pair = pair.adapted(Marks(at_vertex(pair.bulk, 0.5)), Marks(at_vertex(pair.surface, 0.0)))
    assert_sound(pair, first)
    assert pair.largest_ratio >= 2**15
    for mesh in pair.bulk, pair.surface:
        assert max(comm.allgather(len(mesh))) <= 1.2 * mesh.global_count / comm.size


def test_the_surface_keeps_the_trace_when_coarsened(comm):
    first = mesh_pair(comm, first_mesh("cube"))
    pair = first.halved()
    assert pair.adapted(Marks(), Marks(coarsen=np.arange(len(pair.surface)))) is pair


def test_dmadaptlabel_honours_both_values(comm):
    mesh = mesh_pair(comm, first_mesh("square")).halved().adaptive_bulk
    for value, cells in (REFINE, 128), (COARSEN, 32):
        set_label(mesh.plex, "marks", {value: np.arange(len(mesh.tree.mesh))})
        with default_options({"bulk_dm_adaptor": "bisection"}):
            adapted = mesh.plex.adaptLabel("marks")
        assert comm.allreduce(adapted.getHeightStratum(0)[1]) == cells


def test_the_deepest_level_ends_with_a_message(comm):
    pair = mesh_pair(comm, first_mesh("square"))
    with pytest.raises(SolverError, match="bisected 89 times"):
        for _ in range(90):
            pair = pair.adapted(Marks(at_vertex(pair.bulk, 0.0)), Marks())


@pytest.mark.parametrize("dim", [2, 3])
def test_the_hilbert_curve_moves_between_neighbours(dim):
    grid = np.indices((8,) * dim).reshape(dim, -1).T.astype(float)
    assert np.all(np.abs(np.diff(grid[hilbert_order(grid)], axis=0)).sum(axis=1) == 1)


@pytest.mark.parametrize("name", ["lshape", "fichera"])
def test_each_cell_is_bisected_its_own_number_of_times(comm, name):
    first = mesh_pair(comm, first_mesh(name))
    keys = first.bulk_tree.leaves.keys
    times = (_keys.scrambled(keys[:, 0].copy()) % np.uint64(5)).astype(int)
    pair = first.adapted(Marks(np.arange(len(keys)), times=times), Marks())
    assert_sound(pair, first)

    # The same mesh comes from bisecting once, again and again, the cells that are still too coarse.
    wanted, stepwise = joined(comm, times), first
    for _ in range(4):
        keys = stepwise.bulk_tree.leaves.keys
        stepwise = stepwise.adapted(Marks(np.flatnonzero(levels(keys) < wanted[root_numbers(keys)])), Marks())
    assert_same(pair, stepwise)


@pytest.mark.parametrize("name", ["lshape", "scattered3"])
def test_both_kinds_of_marks_act_as_coarsening_and_then_refinement(name):
    pair = mesh_pair(MPI.COMM_SELF, first_mesh(name))
    for seed in range(3):
        pair = pair.halved()
        marks = random_marks(pair.bulk_tree, seed, 0.03, 0.95)
        marks = replace(marks, allowance=np.full(len(marks.coarsen), 3))
        coarser = pair.adapted(replace(marks, refine=marks.refine[:0]), Marks())
        marked = _keys.overlap(pair.bulk_tree.leaves.keys[marks.refine], coarser.bulk_tree.leaves.keys)[1]
        assert len(coarser.bulk) < len(pair.bulk)
        pair = pair.adapted(marks, Marks())
        assert np.array_equal(pair.bulk_tree.leaves.keys, coarser.adapted(Marks(marked), Marks()).bulk_tree.leaves.keys)
