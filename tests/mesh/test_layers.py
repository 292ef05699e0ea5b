"""Layers and cuts between cells, with junctions and free edges."""

from dataclasses import replace

import numpy as np
import pytest
from meshing import first_mesh, joined, mesh_pair, scattered
from mpi4py import MPI
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay
from test_adaptor import assert_same, by_label, facet_uses, random_marks, wander

from dynbc_petsc.mesh.curved.fitting import fit
from dynbc_petsc.mesh.first import FirstMesh, Group
from dynbc_petsc.mesh.forest.adaptor import Marks
from dynbc_petsc.mesh.forest.forest import Forest
from dynbc_petsc.mesh.forest.roots import RootBuilder
from dynbc_petsc.mesh.pair import MeshPair
from dynbc_petsc.mesh.simplices import entity_corners
from dynbc_petsc.parallel.options import default_options
from dynbc_petsc.problem import Circle, Sphere

pytestmark = pytest.mark.parallel


def inner_facets(first):
    dim = first.points.shape[1]
    facets = np.sort(first.cells[:, entity_corners(dim, dim - 1)].reshape(-1, dim), axis=1)
    facets, uses = np.unique(facets, axis=0, return_counts=True)
    return facets[uses == 2]


def with_layers(name, seed=0):
    """A mesh with the interior groups 1 and 2."""
    if name.startswith("scattered"):  # Random facets meet in every way that facets can.
        first = scattered(int(name[-1]), 14, seed)
        facets = inner_facets(first)
        lot = np.random.default_rng(seed).random(len(facets))
        chosen = lot < 0.3, lot > 0.8
    else:  # A wall right through, and one that crosses it, reaches the boundary and ends inside.
        coarse = mesh_pair(MPI.COMM_SELF, first_mesh(name)).halved().bulk
        first = FirstMesh(coarse.points.copy(), coarse.cells.astype(np.int64))
        facets = inner_facets(first)
        x, y = first.points[facets].T[:2]
        chosen = ((y == 0.5) & (x <= 0.75)).all(axis=0), (x == 0.5).all(axis=0)
    return replace(first, interfaces=[Group(None, number, facets[on]) for number, on in enumerate(chosen, 1)])


def layered_pair(comm, first, cut_groups, curve=None):
    builder = RootBuilder(first)
    labelling = builder.labelling()
    covered, cut = np.ones(labelling.part_labels, bool), np.zeros(labelling.part_labels, bool)
    for part in labelling.interior_parts:
        cut[list(part.labels)] |= part.number in cut_groups
    curves = [curve] if curve else []
    bits = (labelling.interior * len(curves)).astype(np.uint32)
    if curves:
        fit(builder, bits, curves, ["shape"] * len(bits))
    roots = builder.roots(covered, bits, curves, cut)
    roots = roots if comm.rank == 0 else [some.mapped(lambda array: array[:0]) for some in roots]
    forests = [Forest.from_roots(comm, some) for some in roots]
    return MeshPair.grown(*forests, covered, curves, cut, labelling), labelling


def names_of(facets, labels=None):
    mesh = facets.mesh
    names = mesh.names[mesh.cells].sum(axis=1)
    return joined(mesh.comm, names if labels is None else names[labels[mesh.labels]])


def assert_open(mesh):
    """The cells at a vertex reach each other through facets there, so that nothing pins a cut's two sides together."""
    names = joined(mesh.comm, mesh.names[mesh.cells])
    cell, corner, opposite = np.nonzero(names[:, :, None] != names[:, None, :])
    links = names.sum(axis=1)[cell] - names[cell, opposite] + np.uint64(12345) * names[cell, corner]
    columns = np.unique(links, return_inverse=True)[1]
    incidence = sparse.csr_matrix((np.ones(len(cell)), (cell * (mesh.dim + 1) + corner, columns)))
    assert connected_components(incidence @ incidence.T)[0] == len(np.unique(names))


def assert_shared_once(mesh):
    for dim in range(mesh.dim):
        entities = mesh.entities(dim)
        names = np.zeros(entities.count, np.uint64)
        names[entities.of_cells] = mesh.names[mesh.cells][:, entity_corners(mesh.dim, dim)].sum(axis=2)
        owned = joined(mesh.comm, names[entities.sharing.owned])
        assert np.array_equal(np.sort(owned), np.unique(joined(mesh.comm, names)))


def rim_measure(mesh):
    """The measure of the facets that a single cell has. A hanging vertex would add to it."""
    names, uses = facet_uses(mesh)
    facets = mesh.cells[:, entity_corners(mesh.dim, mesh.dim - 1)]
    corners = mesh.points[facets[np.isin(mesh.names[facets].sum(axis=2), names[uses == 1])]]
    edges = corners[:, 1:] - corners[:, :1]
    return joined(mesh.comm, np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2)))).sum()


def assert_layered(pair, first, labelling):
    names, uses = facet_uses(pair.bulk)
    exposed = [names_of(pair.trace, ~labelling.interior | pair.cut)]
    sides = [(pair.trace, pair.hosts, pair.covered)]
    if pair.cut.any():
        exposed.append(names_of(pair.far_trace))
        sides.append((pair.far_trace, pair.far_hosts, pair.cut))
    assert np.array_equal(names[uses == 1], np.sort(np.concatenate(exposed)))
    assert np.isin(names_of(pair.trace, labelling.interior & ~pair.cut), names[uses == 2]).all()
    assert_open(pair.bulk)
    np.testing.assert_allclose(rim_measure(pair.surface), rim_measure(first.surface), rtol=1e-11)
    for mesh, original in (pair.bulk, first.bulk), (pair.surface, first.surface):
        np.testing.assert_allclose(by_label(mesh), by_label(original), rtol=1e-11)
        assert_shared_once(mesh)

    for side, (trace, hosts, labels) in enumerate(sides):
        assert_shared_once(trace.mesh)
        assert np.array_equal(hosts.cells, np.flatnonzero(labels[pair.surface.labels]))
        host_points = hosts.star.fetch(trace.mesh.points[trace.mesh.cells])[hosts.of_cells]
        corners = pair.surface.points[pair.surface.cells[hosts.cells]]
        np.testing.assert_allclose(hosts.corners @ host_points, corners, atol=1e-14)
        np.testing.assert_allclose(hosts.sum(pair.surface.volumes[hosts.cells]), trace.mesh.volumes, rtol=1e-10)
        middles = trace.mesh.points[trace.mesh.cells].mean(axis=1)
        np.testing.assert_allclose(hosts.mean(corners.mean(axis=1)), middles, atol=1e-13)
        for label, region in set(zip(trace.mesh.labels, pair.bulk.labels[trace.cells], strict=True)):
            assert region in {regions[side] for regions in labelling.sides[label]}

    # Multigrid ties the two meshes' vertices by name, and looks for the bulk's among those of its boundary facets.
    surface_names = joined(pair.comm, pair.surface.names)
    assert np.isin(pair.hosts.star.fetch(pair.trace.mesh.names[pair.trace.mesh.cells]), pair.surface_tree.names).all()
    meeting = np.intersect1d(joined(pair.comm, pair.bulk.names), surface_names)
    assert np.array_equal(meeting, np.unique(joined(pair.comm, pair.trace.mesh.names)))


@pytest.mark.parametrize("cut", [(), (1,), (1, 2)])
@pytest.mark.parametrize(("name", "seed"), [("square", 1), ("cube", 2), ("scattered2", 3), ("scattered3", 4)])
def test_random_sequences(comm, name, seed, cut):
    mesh = with_layers(name, seed)
    (first, labelling), (alone, _) = (layered_pair(some, mesh, cut) for some in (comm, MPI.COMM_SELF))
    assert (first.far_trace is None) == (first.far_hosts is None) == (not cut)
    for pair, twin in zip(wander(first, seed, rounds=5), wander(alone, seed, rounds=5), strict=True):
        assert_layered(pair, first, labelling)
        assert_same(pair, twin)
    while (coarser := pair.adapted(*(Marks(coarsen=np.arange(len(m))) for m in (pair.bulk, pair.surface)))) is not pair:
        pair = coarser
    assert_same(pair, first)


@pytest.mark.parametrize("name", ["square", "cube"])
def test_a_cut_of_one_facet_opens(comm, name):
    first = with_layers(name)
    facets = inner_facets(first)
    buried = facets[((first.points[facets] > 0) & (first.points[facets] < 1)).all(axis=(1, 2))][:1]
    pair, labelling = layered_pair(comm, replace(first, interfaces=[Group(None, 1, buried)]), [1])
    edges = first.points[buried[0, 1:]] - first.points[buried[0, 0]]
    assert pair.far_trace.mesh.measure == pytest.approx(np.sqrt(np.linalg.det(edges @ edges.T)) / len(edges))
    assert_layered(pair.halved(), pair, labelling)


def test_the_surface_follows_the_far_side_alone(comm):
    first, labelling = layered_pair(comm, with_layers("square"), [2])
    pair = first
    for _ in range(6):
        pair = pair.adapted(Marks(np.unique(pair.far_trace.cells), times=2), Marks())
    assert_layered(pair, first, labelling)
    assert pair.far_trace.mesh.global_count == 64 * first.far_trace.mesh.global_count
    assert pair.largest_ratio == 64
    assert pair.adapted(Marks(), Marks(coarsen=np.flatnonzero(pair.cut[pair.surface.labels]))) is pair


def test_petscs_refiner_keeps_both_sides(comm):
    first, labelling = layered_pair(comm, with_layers("square"), [1])
    pair = first
    with default_options({"bulk_dm_adaptor": "cellrefiner"}):
        for seed in range(3):
            pair = pair.adapted(random_marks(pair.bulk_tree, seed, 0.3, 0), Marks())
    assert_layered(pair, first, labelling)


@pytest.mark.parametrize("dim", [2, 3])
def test_unused_interior_groups_change_no_root(dim):
    layered = with_layers(f"scattered{dim}")
    layered = replace(layered, interfaces=[*layered.interfaces, Group("some", None, inner_facets(layered)[:3])])
    builders = RootBuilder(replace(layered, interfaces=[])), RootBuilder(layered)
    plain, labelling = (builder.labelling() for builder in builders)
    assert labelling.parts == plain.parts
    assert [part.title for part in labelling.interior_parts] == ["1", "2", "some"]
    assert np.array_equal(labelling.interior, np.arange(labelling.part_labels) >= plain.part_labels)
    assert labelling.bodies[0].part_labels == tuple(range(labelling.part_labels))
    roots = [
        builder.roots(~some.interior, np.zeros(some.part_labels, np.uint32))
        for builder, some in zip(builders, (plain, labelling), strict=True)
    ]
    for one, other in zip(*roots, strict=True):
        np.testing.assert_equal(one.arrays(), other.arrays())


def around_a_round_core(dim):
    """A square or cube whose core, region 1, has its corners on the unit circle or sphere."""
    mesh = mesh_pair(MPI.COMM_SELF, first_mesh("square" if dim == 2 else "cube")).halved().bulk
    lattice = 4 * mesh.points - 2
    radii = np.abs(lattice).max(axis=1)
    scale = np.where(radii <= 1, radii / np.maximum(np.linalg.norm(lattice, axis=1), 0.1), 1)
    core = radii[mesh.cells].max(axis=1) <= 1
    first = FirstMesh(lattice * scale[:, None], mesh.cells.astype(np.int64), [Group(None, 1, np.flatnonzero(core))])
    cores = inner_facets(replace(first, cells=first.cells[core]))
    facets = inner_facets(first)
    shell = [facet for facet in facets[(radii[facets] == 1).all(axis=1)].tolist() if facet not in cores.tolist()]
    return replace(first, interfaces=[Group(None, 1, np.array(shell))])


@pytest.mark.parametrize("cut", [(), (1,)])
@pytest.mark.parametrize(("dim", "shape", "volume"), [(2, Circle, np.pi), (3, Sphere, 4 * np.pi / 3)])
def test_a_curved_layer_converges_to_its_shape(comm, dim, shape, volume, cut):
    pair, labelling = layered_pair(comm, around_a_round_core(dim), cut, shape(radius=1))
    errors = []
    for _ in range(2):
        pair = pair.halved()
        errors.append(volume - by_label(pair.bulk)[1])
        assert pair.bulk.measure == pytest.approx(4**dim, rel=1e-12)
    assert 3.5 < errors[0] / errors[1] < 4.5
    for seed in range(4):
        pair = pair.adapted(random_marks(pair.bulk_tree, seed, 0.3 if dim == 2 else 0.02, 0.5), Marks())
    for trace in filter(None, (pair.trace, pair.far_trace)):
        corners = trace.mesh.points[trace.mesh.cells[labelling.interior[trace.mesh.labels]]]
        np.testing.assert_allclose(np.linalg.norm(corners, axis=2), 1, rtol=1e-12)


def test_a_sliver_inside_a_curved_layer_joins_the_core(comm):
    """Mesh generators leave cells with all corners on a sphere, and may count them to its outside."""
    heights, turns = np.linspace(-0.96, 0.96, 26), np.pi * (3 - np.sqrt(5)) * np.arange(26)
    radii = np.sqrt(1 - heights**2)
    sphere = np.column_stack([radii * np.cos(turns), radii * np.sin(turns), heights])
    points = np.vstack([np.zeros(3), sphere, 2.5 * sphere[:, [2, 0, 1]]])
    cells = np.sort(Delaunay(points).simplices, axis=1).astype(np.int64)
    core, shell = cells[cells[:, 0] == 0], cells[cells[:, 0] > 0]
    edges = core[:, [[1, 2], [1, 3], [2, 3]]].reshape(-1, 2)
    a, b = edges[np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1).argmax()]
    at_edge = np.isin(core, [a, b]).sum(axis=1) == 2
    c, d = np.setdiff1d(core[at_edge], [0, a, b])
    core = np.vstack([core[~at_edge], [0, a, c, d], [0, b, c, d]])
    regions = [Group(None, 1, np.arange(len(core)))]
    first = FirstMesh(points, np.vstack([core, [a, b, c, d], shell]), regions, [], [], [Group(None, 1, core[:, 1:])])

    pair, _ = layered_pair(comm, first, [1], Sphere(radius=1))
    assert np.count_nonzero(joined(comm, pair.bulk.labels)) == len(core) + 1
    assert by_label(pair.halved().halved().bulk)[1] == pytest.approx(4 * np.pi / 3, rel=0.03)
