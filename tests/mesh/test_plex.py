"""The meshes as DMPlex, fields on them, and a user's DMPlex as the first mesh."""

import ctypes

import numpy as np
import pytest
from cases import LSHAPE, solve, uniform
from meshing import first_mesh, joined, mesh_pair
from mpi4py import MPI
from petsc4py import PETSc
from test_adaptor import random_marks
from test_layers import layered_pair, with_layers

from dynbc_petsc.fem.element import element
from dynbc_petsc.fem.plex_fields import field_dm
from dynbc_petsc.fem.space import Space
from dynbc_petsc.mesh.first import FirstMesh, Group
from dynbc_petsc.mesh.forest import adaptor
from dynbc_petsc.mesh.plex import CELL_LABEL, FACE_LABEL, first_mesh_from_plex, make_plex
from dynbc_petsc.parallel import capi
from dynbc_petsc.parallel.errors import InputError
from dynbc_petsc.parallel.options import default_options

pytestmark = pytest.mark.parallel


def test_moving_the_coordinates_of_the_dmplex_moves_the_problem(monkeypatch):
    """With f = 1 and reaction 1 on the surface alone, ∫p is the area."""

    def heat_on_surface():
        result = solve(bulk={"source": 1}, surface={"reaction": 1}, refine=1, adapt=uniform(1))
        return result.column("integral_p")

    def stretched(*arguments):
        plex = make_plex(*arguments)
        plex.getCoordinatesLocal().scale(3)
        return plex

    np.testing.assert_allclose(heat_on_surface(), 1, rtol=1e-7)
    monkeypatch.setattr(adaptor, "make_plex", stretched)
    np.testing.assert_allclose(heat_on_surface(), 9, rtol=1e-7)


def test_ghost_exchange_follows_the_point_star_forest(comm, monkeypatch):
    def unlinked(mesh, *arguments):
        plex = make_plex(mesh, *arguments)
        plex.getPointSF().setGraph(plex.getChart()[1], [], [])
        return plex

    assert comm.allreduce(mesh_pair(comm, first_mesh("square")).bulk.entities(0).sharing.owned.sum()) == 13
    monkeypatch.setattr(adaptor, "make_plex", unlinked)
    assert mesh_pair(comm, first_mesh("square")).bulk.entities(0).sharing.owned.all()


def numbered(name):
    """Overlapping regions 7 and 30 that halve the mesh, and the sides as parts 10, 20, …"""
    first = first_mesh(name)
    middles = first.points[first.cells].mean(axis=1)
    regions = [Group(None, number, np.flatnonzero(middles[:, axis] < 0.5)) for axis, number in enumerate((7, 30))]
    parts = [Group(part.name, 10 * place, part.members) for place, part in enumerate(first.parts, 1)]
    return FirstMesh(first.points, first.cells, regions, parts)


def adapted_pair(comm, first):
    pair = mesh_pair(comm, first)
    for seed in range(2):
        pair = pair.adapted(*(random_marks(tree, seed, 0.3, 0) for tree in (pair.bulk_tree, pair.surface_tree)))
    return pair


def measured(plex, label, value):
    """The measure and the centre of a label's stratum, by PETSc's own geometry."""
    points = plex.getStratumIS(label, value).indices if plex.getStratumSize(label, value) else []
    rows = [(size, *size * centre) for size, centre, _ in map(plex.computeCellGeometryFVM, points)]
    size, *moments = plex.comm.tompi4py().allreduce(np.sum([np.zeros(plex.getCoordinateDim() + 1), *rows], axis=0))
    return size, *(moment / size for moment in moments[:2])


@pytest.mark.parametrize("name", ["square", "cube"])
def test_the_sets_hold_the_numbers_of_the_file(comm, name):
    pair = adapted_pair(comm, numbered(name))
    bulk = pair.complete_plex(pair.bulk)
    assert measured(bulk, CELL_LABEL, 7) == pytest.approx((0.5, 0.25, 0.5))
    assert measured(bulk, CELL_LABEL, 30) == pytest.approx((0.5, 0.5, 0.25))
    assert measured(bulk, FACE_LABEL, 20) == pytest.approx((1, 1, 0.5))
    assert measured(pair.complete_plex(pair.surface), CELL_LABEL, 30) == pytest.approx((1, 0.5, 0))
    assert pair.adaptive_bulk.plex.getStratumSize(CELL_LABEL, 7) == bulk.getStratumSize(CELL_LABEL, 7)
    assert pair.adaptive_bulk.plex.getDepth() == 1


def cubic(x):
    return 1 + x[0] + 2 * x[1] ** 2 - 3 * x[0] * x[1] * x[-1]


REALS = ctypes.POINTER(ctypes.c_double)


@ctypes.CFUNCTYPE(ctypes.c_int, capi._Int, ctypes.c_double, REALS, capi._Int, REALS, ctypes.POINTER(ctypes.c_int))
def cubic_for_petsc(dim, time, x, components, value, width):
    value[0] = cubic(x[: width[0]])
    return 0


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
@pytest.mark.parametrize("name", ["two triangles", "cube"])
def test_a_field_is_what_petsc_interpolates_itself(comm, name, degree):
    pair = adapted_pair(comm, first_mesh(name)) if name == "cube" else mesh_pair(comm, first_mesh(name))
    for mesh in pair.bulk, pair.surface:
        space = Space(mesh, element(mesh.dim, degree))
        dm, vector = field_dm(pair, space, "u", cubic(space.node_points.T))
        expected, width = dm.createGlobalVec(), ctypes.pointer(ctypes.c_int(mesh.points.shape[1]))
        function, insert = ctypes.byref(cubic_for_petsc), int(PETSc.InsertMode.INSERT_ALL_VALUES)
        capi._call("DMProjectFunction", dm, ctypes.c_double(0), function, ctypes.byref(width), insert, expected)
        assert vector.size == space.global_size
        np.testing.assert_allclose(vector.array_r, expected.array_r, atol=1e-12)


def spread(dm, overlap=0):
    dm.getPartitioner().setType("simple")
    dm.distribute(overlap)
    return dm


def summary(first):
    groups = [(group.number, len(group.members)) for group in (*first.regions, *first.parts, *first.interfaces)]
    return len(first.points), len(first.cells), groups


@pytest.mark.parametrize("overlap", [0, 1])
@pytest.mark.parametrize("name", ["lshape", "fichera"])
def test_a_distributed_dmplex_gives_the_mesh_that_it_was_made_of(comm, name, overlap):
    first = numbered(name)
    pair = mesh_pair(comm, first)
    read = first_mesh_from_plex(spread(pair.complete_plex(pair.bulk), overlap), comm)
    assert (read is None) == (comm.rank > 0)
    read = comm.bcast(read)
    assert summary(read) == summary(first)
    for group, original in zip(read.parts, first.parts, strict=True):
        assert np.allclose(read.points[group.members].sum(axis=(0, 1)), first.points[original.members].sum(axis=(0, 1)))


@pytest.mark.parametrize("interpolate", [False, True])
@pytest.mark.parametrize("name", ["lshape", "fichera"])
def test_a_distributed_dmplex_adapts_as_its_cell_list_does(comm, name, interpolate):
    """These meshes are full of equally long edges, among which the order of the vertices decides."""
    coarse = mesh_pair(MPI.COMM_SELF, first_mesh(name)).adapted(adaptor.Marks(np.arange(12)), adaptor.Marks()).bulk
    shuffle = np.random.default_rng(1).permutation(len(coarse.points))
    first = FirstMesh(coarse.points[np.argsort(shuffle)], shuffle[coarse.cells])
    cells, points = (array if comm.rank == 0 else array[:0] for array in (first.cells, first.points))
    dm = PETSc.DMPlex().createFromCellList(coarse.dim, cells.astype(PETSc.IntType), points, interpolate, comm)
    read = comm.bcast(first_mesh_from_plex(spread(dm), comm))
    meshes = [mesh_pair(comm, some).halved().bulk for some in (first, read)]
    np.testing.assert_array_equal(
        *(np.unique(joined(comm, mesh.points[mesh.cells].sum(axis=1)), axis=0) for mesh in meshes)
    )


@pytest.mark.parametrize("everywhere", [False, True])
@pytest.mark.parametrize("dim", [2, 3])
def test_boxes_of_quadrilaterals_and_hexahedra_are_split(comm, dim, everywhere):
    dm = PETSc.DMPlex().createBoxMesh([2] * dim, simplex=False, comm=MPI.COMM_SELF if everywhere else comm)
    read = comm.bcast(first_mesh_from_plex(spread(dm), comm))
    assert [part.number for part in read.parts] == list(range(1, 2 * dim + 1))
    pair = mesh_pair(comm, read)
    assert (pair.bulk.measure, pair.surface.measure) == pytest.approx((1, 2 * dim))


def flattened(comm):
    dm = PETSc.DMPlex().createBoxMesh([2, 2], simplex=False, comm=comm)
    dm.getCoordinatesLocal().array[1::2] = 0
    return dm


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda comm: PETSc.DMDA().create([4, 4], comm=MPI.COMM_SELF), "not a DMPlex"),
        (lambda comm: PETSc.DMPlex(), "destroyed"),
        (lambda comm: PETSc.DMPlex().create(comm), "2 or 3 dimensions"),
        (lambda comm: PETSc.DMPlex().createBoxMesh([3, 3], simplex=False, periodic=True, comm=comm), "periodic"),
        (flattened, "degenerate"),
    ],
)
def test_an_unfit_dmplex_is_refused(comm, make, cause):
    with pytest.raises(InputError, match=f"mesh.plex: .*{cause}"):
        first_mesh_from_plex(make(comm), comm)


@pytest.mark.parametrize("shape", ["disk", "cube"])
def test_petscs_checks_see_each_new_mesh(monkeypatch, shape):
    checked, check = [], capi.check_plex
    monkeypatch.setattr(capi, "check_plex", lambda plex: checked.append((plex.getName(), check(plex))))
    with default_options({"bulk_dm_plex_check_all": True, "surface_dm_plex_check_symmetry": True}):
        solve(shape, **LSHAPE, adapt=uniform(1))
    assert [name for name, _ in checked] == ["bulk", "surface"] * 2


@pytest.mark.parametrize(
    ("name", "remedy"), [("bulk_dm_refine", "mesh.refine"), ("bulk_petscpartitioner_type", "Hilbert curve")]
)
def test_options_that_cannot_act_are_refused(name, remedy):
    with default_options({name: 1}), pytest.raises(InputError, match=f"-{name} is not supported.*{remedy}"):
        solve(**LSHAPE)


@pytest.mark.parametrize("name", ["square", "cube"])
def test_cut_meshes_and_surfaces_with_junctions_are_a_valid_dmplex(comm, name):
    pair, _ = layered_pair(comm, with_layers(name), [1])
    bulk = pair.complete_plex(pair.bulk)
    capi.check_plex(bulk)
    assert measured(bulk, FACE_LABEL, 1) == pytest.approx((2 * 0.75, 0.375, 0.5))
    space = Space(pair.surface, element(pair.surface.dim, 3))
    assert field_dm(pair, space, "p", np.ones(space.size))[1].sum() == space.global_size
    capi.check_plex(pair.complete_plex(pair.surface))
