"""The edges and faces that the walk carries, and the matrices of P1 that are assembled on them."""

import numpy as np
import pytest
from meshing import first_mesh, mesh_pair
from scipy import sparse

from dynbc_petsc.fem.assembly import DiffusionTerm, assemble
from dynbc_petsc.fem.element import element
from dynbc_petsc.fem.space import Space
from dynbc_petsc.mesh.forest.adaptor import Marks
from dynbc_petsc.mesh.simplices import entity_corners
from dynbc_petsc.parallel import _names

pytestmark = pytest.mark.parallel


@pytest.fixture(params=["two triangles", "scattered2", "fichera", "scattered3"])
def meshes(request, comm):
    pair = mesh_pair(comm, first_mesh(request.param))
    for _ in range(4):
        pair = pair.adapted(*(Marks(np.arange(0, len(mesh), 7)) for mesh in (pair.bulk, pair.surface)))
    return pair.bulk, pair.surface


def test_entities_have_one_number_exactly_if_they_have_the_same_vertices(meshes):
    for mesh in meshes:
        for dim, (numbers, uses) in mesh.numberings.items():
            vertices = np.sort(mesh.cells[:, entity_corners(mesh.dim, dim)], axis=2).reshape(-1, dim + 1)
            distinct, counts = np.unique(np.column_stack([numbers.ravel(), vertices]), axis=0, return_counts=True)
            assert np.array_equal(distinct[:, 0], np.arange(len(uses)))
            assert len(np.unique(distinct[:, 1:], axis=0)) == len(uses)
            assert np.array_equal(np.minimum(counts, 2), uses)


def test_p1_has_the_matrix_of_the_textbook(meshes):
    for mesh in meshes:
        space, dim = Space(mesh, element(mesh.dim, 1)), mesh.dim
        diffusion, reaction = np.random.default_rng(0).random((2, len(mesh), 1))
        operator = assemble(space, [DiffusionTerm(diffusion, mesh.metrics_of)], reaction)
        edges = mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]]
        gram, to_corners = edges @ edges.swapaxes(1, 2), np.vstack([-np.ones(dim), np.eye(dim)])
        matrices = diffusion[:, None] * (to_corners @ np.linalg.inv(gram) @ to_corners.T)
        matrices += reaction[:, None] * (1 + np.eye(dim + 1)) / ((dim + 1) * (dim + 2))
        matrices *= np.sqrt(np.linalg.det(gram))[:, None, None] / [1, 2, 6][dim - 1]
        places = np.repeat(mesh.cells, dim + 1, axis=1).ravel(), np.tile(mesh.cells, dim + 1).ravel()
        expected = sparse.csr_matrix((matrices.ravel(), places), (space.size, space.size))
        assert np.array_equal(space.pattern[0], expected.indptr) and np.array_equal(space.pattern[1], expected.indices)
        np.testing.assert_allclose(operator.entries, expected.data, atol=1e-7 * np.abs(expected.data).max(initial=0))


def test_names_are_found_where_they_first_stand():
    names = np.array([7, 2**63, 7, 0, 2**64 - 1], np.uint64)
    wanted = np.array([0, 1, 7, 2**64 - 1, 2**63], np.uint64)
    assert _names.find(wanted, names).tolist() == [3, -1, 0, 4, 1]
    assert _names.find(wanted, names[:0]).tolist() == [-1] * 5
