"""First meshes and mesh pairs for tests."""

import numpy as np
from scipy.spatial import Delaunay

from dynbc_petsc.mesh.first import FirstMesh, Group
from dynbc_petsc.mesh.forest.forest import Forest
from dynbc_petsc.mesh.forest.roots import RootBuilder, outer_facets
from dynbc_petsc.mesh.pair import MeshPair
from dynbc_petsc.mesh.shapes import built_in


def scattered(dim, count, seed):
    """A Delaunay mesh of random points, with two overlapping regions and a part."""
    points = np.random.default_rng(seed).random((count, dim))
    cells = Delaunay(points).simplices.astype(np.int64)
    middles = points[cells].mean(axis=1)
    cell, opposite = outer_facets(cells, count)
    facets = cells[cell][np.arange(dim + 1) != opposite[:, None]].reshape(-1, dim)
    regions = [Group(None, axis, np.flatnonzero(middles[:, axis] < 0.5)) for axis in (0, 1)]
    return FirstMesh(points, cells, regions, [Group("some", None, facets[::2])])


def first_mesh(name):
    if name == "two triangles":
        return FirstMesh(np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]]), np.array([[0, 1, 2], [0, 3, 2]]))
    if name.startswith("scattered"):
        return scattered(int(name[-1]), 16, seed=5)
    return built_in(name)


def mesh_pair(comm, first):
    builder = RootBuilder(first)
    labels = builder.facet_labels.max() + 1
    roots = builder.roots(np.ones(labels, bool), np.zeros(labels, np.uint32))
    roots = roots if comm.rank == 0 else [some.mapped(lambda array: array[:0]) for some in roots]
    forests = [Forest.from_roots(comm, some) for some in roots]
    return MeshPair.grown(*forests, np.ones(labels, bool), labelling=builder.labelling())


def joined(comm, array):
    return np.concatenate(comm.allgather(array))
