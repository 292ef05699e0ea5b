"""Geometric multigrid levels for the augmented (u, p) block, from the bisection history of both meshes.

Below the finest level, u and p are P1 and are one function where they share a vertex. Each further level drops the
vertices that are no other vertex's parent, which doubles the mesh size wherever that is possible. So the levels shrink
geometrically even on strongly graded meshes. A rank holds all ancestors of its vertices, so it can coarsen its share
of the matrix by itself.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ..fem.assembly import Operator
from ..fem.discretisation import Discretisation
from ..fem.space import Space
from ..mesh.pair import MeshPair
from ..parallel.reductions import total
from ..parallel.sharing import Sharing
from . import _galerkin
from .matrices import Block, Csr, aij, local_sum
from .numbering import Numbering, Unknowns
from .penalty import Penalty

COARSEST = 600
"""Coarsening stops at this many unknowns."""


@dataclass(frozen=True)
class _Vertices:
    """The vertices of one level: the bulk's, then the surface's. `parents` count within each of the two."""

    parents: list[np.ndarray]
    sharing: Sharing
    free: np.ndarray

    def split(self, array: np.ndarray) -> list[np.ndarray]:
        return [array[: len(self.parents[0])], array[len(self.parents[0]) :]]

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


def _from_linear(space: Space, vertex_count: int) -> sparse.csr_matrix:
    """The interpolation from P1 on the vertices."""
    cells, barycentric = space.node_places()
    starts = np.minimum(np.arange(space.size + 1), len(cells)) * barycentric.shape[1]
    matrix = sparse.csr_matrix(
        (barycentric.ravel(), space.mesh.cells[cells].ravel(), starts), (space.size, vertex_count)
    )
    matrix.eliminate_zeros()
    return matrix


def _host_corners(pair: MeshPair) -> np.ndarray:
    """The corners of each host copy among the surface's vertices, where they are as vertices of ancestors."""
    trace, names = pair.trace.mesh, pair.surface_tree.names
    order = np.argsort(names)
    return order[np.searchsorted(names[order], pair.hosts.star.fetch(trace.names[trace.cells]))]


def _means(pairs: np.ndarray) -> Csr:
    return np.arange(0, pairs.size + 1, 2, dtype=np.int32), pairs.reshape(-1), np.full(pairs.size, 0.5)


def _arrays(matrix: sparse.csr_matrix) -> Csr:
    return matrix.indptr.astype(np.int32, copy=False), matrix.indices.astype(np.int32, copy=False), matrix.data


@dataclass(frozen=True)
class _Level:
    """`index` numbers the bulk's and the surface's vertices. `pairs` lead here from the P1 level above, if any."""

    numbering: Numbering
    index: list[np.ndarray]
    pairs: list[np.ndarray] | None


class Hierarchy:
    """The levels below the finest, from fine to coarse. They depend on the meshes alone. Collective."""

    def __init__(self, on: Discretisation, unknowns: Unknowns) -> None:
        self.on, self._fields, self._host_corners = on, unknowns.fields, _host_corners(on.pair)
        vertices = _all_vertices(on, unknowns)
        self._from_linear: list[sparse.csr_matrix] = []
        pairs = None
        if on.bulk.degree == on.surface.degree == 1:  # Then the first level can be a coarser one.
            vertices, pairs = vertices.peeled()
        else:
            self._from_linear = [
                _from_linear(equation.space, len(parents))
                for equation, parents in zip(on.equations, vertices.parents, strict=True)
            ]
        self._levels: list[_Level] = []
        while True:
            numbering = Numbering.of(on.comm, [vertices.sharing], vertices.free)
            self._levels.append(_Level(numbering, vertices.split(numbering.index), pairs))
            if numbering.total <= COARSEST or _mostly_first_mesh(vertices, numbering):
                break
            vertices, pairs = vertices.peeled()

    def _interpolation(self, finer: Numbering, split: int, rows: list[Csr], level: _Level) -> PETSc.Mat:
        owned = np.where(finer.owners, finer.index, -1)
        blocks = [
            Block(*csr, *both) for csr, *both in zip(rows, (owned[:split], owned[split:]), level.index, strict=True)
        ]
        return aij(self.on.comm, blocks, finer.starts, level.numbering.starts, own_rows=True)

    def top_interpolation(self) -> PETSc.Mat:
        """A new matrix from the first level to the finest."""
        first, sizes = self._levels[0], [equation.space.size for equation in self.on.equations]
        if first.pairs is None:
            rows = [_arrays(matrix) for matrix in self._from_linear]
        else:
            rows = [_means(pairs[:size]) for pairs, size in zip(first.pairs, sizes, strict=True)]
        return self._interpolation(self._fields, sizes[0], rows, first)

    @cached_property
    def lower_interpolations(self) -> list[PETSc.Mat]:
        return [
            self._interpolation(finer.numbering, len(finer.index[0]), list(map(_means, level.pairs or ())), level)
            for finer, level in pairwise(self._levels)
        ]

    def operators(self, finest: list[Operator], penalty: Penalty) -> list[PETSc.Mat]:
        """The Galerkin matrices of the `finest` level's operators of u and p, plus the penalty."""
        shares: list[Csr] = [(*operator.space.pattern, operator.entries) for operator in finest]
        for field, linear in enumerate(self._from_linear):
            matrix = sparse.csr_matrix(shares[field][::-1], (linear.shape[0],) * 2)
            shares[field] = _arrays(linear.T.tocsr() @ (matrix @ linear))
        vertices = np.arange(len(self.on.pair.surface_tree.names))
        on_surface = [Block(*shares[1], vertices, vertices), penalty.of_linear(self._host_corners, len(vertices))]
        shares[1] = local_sum(on_surface, len(vertices))
        matrices = []
        for level in self._levels:
            if level.pairs is not None:
                shares = [
                    _galerkin.coarsen(*share, pairs, len(index))
                    for share, pairs, index in zip(shares, level.pairs, level.index, strict=True)
                ]
            blocks = [Block(*share, index, index) for share, index in zip(shares, level.index, strict=True)]
            matrices.append(aij(self.on.comm, blocks, level.numbering.starts, level.numbering.starts))
        return matrices


def _mostly_first_mesh(vertices: _Vertices, numbering: Numbering) -> bool:
    """Then further levels would hardly shrink."""
    bisected = np.concatenate([parents[:, 0] >= 0 for parents in vertices.parents]) & numbering.owners
    return total(numbering.comm, np.count_nonzero(bisected)) < 0.4 * numbering.total
