"""Geometric multigrid levels for the augmented (u, p) block, from the bisection history of both meshes.

Below the finest level, u and p are P1 and are one function where they share a vertex. Each further level drops the
vertices that are no other vertex's parent, which doubles the mesh size wherever that is possible. So the levels shrink
geometrically even on strongly graded meshes. A rank holds all ancestors of its vertices, so it can coarsen its share
of the matrix by itself.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ..fem.assembly import Operator
from ..fem.discretisation import Discretisation
from ..fem.space import Space
from ..mesh.simplices import order_digits
from ..parallel.reductions import total
from ..parallel.sharing import Sharing
from . import _galerkin
from .matrices import Block, aij
from .numbering import Numbering, Unknowns

COARSEST = 600
"""Coarsening stops at this many unknowns."""

Csr = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True)
class _Vertices:
    """The vertices of one level: the bulk's, then the surface's. `parents` count within each of the two."""

    parents: list[np.ndarray]
    sharing: Sharing
    free: np.ndarray

    def split(self, array: np.ndarray) -> list[np.ndarray]:
        return np.split(array, [len(self.parents[0])])

    def peeled(self) -> tuple[_Vertices, list[np.ndarray]]:
        """The next level, and for the bulk and the surface the pairs of its vertices that ours are the mean of."""
        keep = np.zeros(self.sharing.size, np.int32)
        for parents, flags in zip(self.parents, self.split(keep), strict=True):
            _galerkin.flag_needed(parents, flags)
        kept = self.sharing.combine(keep, "max") > 0
        numbers, pairs, coarse = zip(*map(_galerkin.peel, self.parents, self.split(keep)), strict=True)
        sharing = self.sharing.subset(
            kept, np.concatenate([numbers[0], numbers[1] + len(coarse[0])]), sum(map(len, coarse))
        )
        return _Vertices(list(coarse), sharing, self.free[kept]), list(pairs)


def _all_vertices(on: Discretisation, unknowns: Unknowns) -> _Vertices:
    trees = bulk, surface = on.pair.bulk_tree, on.pair.surface_tree
    meeting = bulk.sharing.shared.copy()
    meeting[bulk.boundary.vertices] = True
    candidates = np.append(np.flatnonzero(meeting), len(bulk.names) + np.arange(len(surface.names)))
    names = np.append(bulk.names[meeting], surface.names)
    # The owner must be in a leaf, and in the bulk if possible.
    precedence = np.append(
        2 * (np.flatnonzero(meeting) >= len(bulk.mesh.points)),
        1 + (np.arange(len(surface.names)) >= len(surface.mesh.points)),
    )
    sharing = Sharing.by_name(on.comm, len(bulk.names) + len(surface.names), candidates, names, precedence)
    held = np.zeros(sharing.size, np.int32)
    if on.dirichlet is not None:
        for tree, flags, index in zip(
            trees, np.split(held, [len(bulk.names)]), on.split(unknowns.fields.index), strict=True
        ):
            flags[: len(tree.mesh.points)] = index[: len(tree.mesh.points)] < 0
        sharing.combine(held, "max")
    return _Vertices([tree.parents for tree in trees], sharing, held == 0)


def _rows(columns: np.ndarray, weights: np.ndarray, shape: tuple[int, int]) -> sparse.csr_matrix:
    starts = np.minimum(np.arange(shape[0] + 1), len(columns)) * columns.shape[1]
    matrix = sparse.csr_matrix((weights.flatten(), columns.flatten(), starts), shape)
    matrix.eliminate_zeros()
    return matrix


def _from_linear(space: Space, vertex_count: int) -> sparse.csr_matrix:
    cells, barycentric = space.node_places()
    return _rows(space.mesh.cells[cells], barycentric, (space.size, vertex_count))


def _hosts_from_linear(on: Discretisation) -> sparse.csr_matrix:
    """From the surface's vertices, among which are its hosts' corners, to u on the host copies."""
    pair, element = on.pair, on.bulk.space.element
    trace, names = pair.trace, pair.surface_tree.names
    points = np.pad(element.points, [(0, len(element.basis) - len(element.points)), (0, 0)])
    functions = element.facet_functions[trace.opposite]
    weights = pair.hosts.star.fetch(points[functions[:, :, None], order_digits(trace.codes, element.dim)[:, None, :]])
    order = np.argsort(names)
    corners = order[np.searchsorted(names[order], pair.hosts.star.fetch(trace.mesh.names[trace.mesh.cells]))]
    return _rows(np.repeat(corners, functions.shape[1], axis=0), weights, (on.coupling.surface_u.size, len(names)))


def _means(pairs: np.ndarray) -> Csr:
    return np.arange(0, pairs.size + 1, 2, dtype=np.int32), pairs.reshape(-1), np.full(pairs.size, 0.5)


def _arrays(matrix: sparse.spmatrix) -> Csr:
    return Block.of(matrix, np.zeros(0), np.zeros(0))[:3]


def _matrix(operator: Operator) -> sparse.csr_matrix:
    return sparse.csr_matrix((operator.entries, *operator.space.pattern[::-1]), (operator.space.size,) * 2)


class Hierarchy:
    """The levels below the finest, from fine to coarse. They depend on the meshes alone. Collective."""

    def __init__(self, on: Discretisation, unknowns: Unknowns) -> None:
        self.comm, vertices = on.comm, _all_vertices(on, unknowns)
        counts = [len(parents) for parents in vertices.parents]
        self._linear = on.bulk.degree == 1
        self._from_linear = [
            None if self._linear else _from_linear(on.bulk.space, counts[0]),
            _from_linear(on.surface.space, counts[1]),
        ]
        self._hosts_from_linear = _hosts_from_linear(on)
        self._pairs: list[list[np.ndarray] | None] = [None]
        top = [None if matrix is None else _arrays(matrix) for matrix in self._from_linear]
        if self._linear and on.surface.degree == 1:  # Then the first level can be a coarser one.
            vertices, self._pairs[0] = vertices.peeled()
            top = [
                _means(pairs[: equation.space.size])
                for pairs, equation in zip(self._pairs[0], on.equations, strict=True)
            ]
        elif self._linear:
            top[0] = _means(np.repeat(np.arange(on.bulk.space.size, dtype=np.int32), 2).reshape(-1, 2))
        self._levels: list[tuple[Numbering, list[np.ndarray]]] = []
        self.interpolations: list[PETSc.Mat] = []
        finer, finer_split = unknowns.fields, on.split
        while True:
            numbering = Numbering.of(on.comm, [vertices.sharing], vertices.free)
            index, owned_index = vertices.split(numbering.index), finer_split(np.where(finer.owners, finer.index, -1))
            blocks = [
                Block(*csr, rows, columns) for csr, rows, columns in zip(top, owned_index, index, strict=True) if csr
            ]
            self.interpolations.append(aij(on.comm, blocks, finer.starts, numbering.starts))
            self._levels.append((numbering, index))
            bisected = np.concatenate([parents[:, 0] >= 0 for parents in vertices.parents]) & numbering.owners
            if numbering.total <= COARSEST or total(on.comm, np.count_nonzero(bisected)) < 0.4 * numbering.total:
                break
            finer, finer_split = numbering, vertices.split
            vertices, pairs = vertices.peeled()
            self._pairs.append(pairs)
            top = [_means(some) for some in pairs]

    def operators(self, augmented: list[Operator], cross: sparse.csr_matrix) -> list[PETSc.Mat]:
        """The Galerkin matrices of the finest level's `augmented` operators and the penalty's `cross` term."""
        u, p = self._from_linear
        mixed = self._hosts_from_linear.T @ cross @ p
        shares = [
            (*augmented[0].space.pattern, augmented[0].entries)
            if u is None
            else _arrays(u.T.tocsr() @ (_matrix(augmented[0]) @ u)),
            _arrays(p.T @ _matrix(augmented[1]) @ p + mixed + mixed.T),
        ]
        matrices = []
        for pairs, (numbering, index) in zip(self._pairs, self._levels, strict=True):
            if pairs is not None:
                shares = [
                    _galerkin.coarsen(*share, some, len(numbers))
                    for share, some, numbers in zip(shares, pairs, index, strict=True)
                ]
            blocks = [Block(*share, numbers, numbers) for share, numbers in zip(shares, index, strict=True)]
            matrices.append(aij(self.comm, blocks, numbering.starts, numbering.starts))
        return matrices
