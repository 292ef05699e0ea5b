"""Geometric multigrid levels for the augmented block of one group of fields, from the bisection history of both meshes.

Below the finest level, the fields are P1, and tied ones are one function where they share a vertex. Each further level
drops the vertices that are no other vertex's parent, which doubles the mesh size wherever that is possible. So the
levels shrink geometrically even on strongly graded meshes. A rank holds all ancestors of its vertices, so it can
coarsen its share of the matrix by itself.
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
from ..fem.equation import Equation
from ..fem.space import Space
from ..mesh.forest.tree import Tree
from ..mesh.pair import MeshPair
from ..parallel.reductions import total
from ..parallel.sharing import Sharing
from . import _galerkin
from .matrices import Block, Csr, aij, local_sum
from .numbering import Numbering, Unknowns
from .penalty import Penalty

COARSEST = 600
"""Coarsening stops at this many unknowns."""


def _split(array: np.ndarray, lengths: list[int]) -> list[np.ndarray]:
    return np.split(array, np.cumsum(lengths[:-1]).tolist())


@dataclass(frozen=True)
class _Vertices:
    """The vertices of one level, field by field. `parents` count within each field."""

    parents: list[np.ndarray]
    sharing: Sharing
    free: np.ndarray

    def split(self, array: np.ndarray) -> list[np.ndarray]:
        return _split(array, [len(parents) for parents in self.parents])

    def peeled(self) -> tuple[_Vertices, list[np.ndarray]]:
        """The next level, and for each field the pairs of its vertices that ours are the mean of."""
        keep = np.zeros(self.sharing.size, np.int32)
        for parents, flags in zip(self.parents, self.split(keep), strict=True):
            _galerkin.flag_needed(parents, flags)
        kept = self.sharing.combine(keep, "max") > 0
        numbers, pairs, coarse = zip(*map(_galerkin.peel, self.parents, self.split(keep)), strict=True)
        starts = np.cumsum([0, *map(len, coarse)]).tolist()
        renumbered = np.concatenate([each + start for each, start in zip(numbers, starts, strict=False)])
        return _Vertices(list(coarse), self.sharing.subset(kept, renumbered, starts[-1]), self.free[kept]), list(pairs)


def _tree_of(equation: Equation, pair: MeshPair) -> Tree:
    return pair.bulk_tree if equation.model.in_bulk else pair.surface_tree


def _on_tree(tree: Tree, of_dofs: np.ndarray) -> np.ndarray:
    """A flag of the vertices' functions, for the ancestors' vertices too. Collective."""
    flags, count = np.zeros(len(tree.names), np.int32), len(tree.mesh.points)
    flags[:count] = of_dofs[:count]
    return tree.sharing.combine(flags, "max") > 0


def _all_vertices(pair: MeshPair, equations: list[Equation], unknowns: Unknowns) -> _Vertices:
    trees = [_tree_of(equation, pair) for equation in equations]
    candidates, names, precedence, fixed, start = [], [], [], [], 0
    for equation, tree in zip(equations, trees, strict=True):
        meeting = np.ones(len(tree.names), bool)
        if equation.model.in_bulk:
            meeting = tree.sharing.shared.copy()
            meeting[tree.boundary.vertices] = True
        own_names = tree.names
        if equation.absent is not None:  # Where a field is absent, it must not become one with another.
            own_names = np.where(_on_tree(tree, equation.absent), own_names + np.uint64(equation.number + 1), own_names)
        vertices = np.flatnonzero(meeting)
        candidates.append(start + vertices)
        names.append(own_names[vertices])
        # The owner must be in a leaf, and in the bulk if possible.
        precedence.append(np.where(vertices >= len(tree.mesh.points), 2, int(not equation.model.in_bulk)))
        flags = np.zeros(len(tree.names), np.int32)
        flags[: len(tree.mesh.points)] = unknowns.of_field(equation.number)[: len(tree.mesh.points)] < 0
        fixed.append(flags)
        start += len(tree.names)
    sharing = Sharing.by_name(pair.comm, start, *map(np.concatenate, (candidates, names, precedence)))
    is_fixed = np.concatenate(fixed)
    if any(equation.dirichlet is not None or equation.absent is not None for equation in equations):
        sharing.combine(is_fixed, "max")
    return _Vertices([tree.parents for tree in trees], sharing, is_fixed == 0)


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
    """`index` numbers each field's vertices. `pairs` lead here from the P1 level above, if any."""

    numbering: Numbering
    index: list[np.ndarray]
    pairs: list[np.ndarray] | None


class Hierarchy:
    """For the fields of one `group`: the levels below the finest, from fine to coarse. Collective.

    They depend on the meshes alone.
    """

    def __init__(self, discretisation: Discretisation, unknowns: Unknowns, group: list[int]) -> None:
        self._pair, self._comm, self._numbers = discretisation.pair, discretisation.comm, sorted(group)
        self._equations = equations = [discretisation.equations[number] for number in self._numbers]
        self._fields = unknowns.among(self._numbers)
        self._host_corners = _host_corners(self._pair) if len(group) > 1 else np.zeros(0, int)
        vertices = _all_vertices(self._pair, equations, unknowns)
        self._from_linear: list[sparse.csr_matrix] = []
        pairs = None
        if all(equation.degree == 1 for equation in equations):  # Then the first level can be a coarser one.
            vertices, pairs = vertices.peeled()
        else:
            self._from_linear = [
                _from_linear(equation.space, len(parents))
                for equation, parents in zip(equations, vertices.parents, strict=True)
            ]
        self._levels: list[_Level] = []
        while True:
            numbering = Numbering.of(self._comm, [vertices.sharing], vertices.free)
            self._levels.append(_Level(numbering, vertices.split(numbering.index), pairs))
            if numbering.total <= COARSEST or _mostly_first_mesh(vertices, numbering):
                break
            vertices, pairs = vertices.peeled()

    def _interpolation(self, finer: Numbering, sizes: list[int], rows: list[Csr], level: _Level) -> PETSc.Mat:
        owned = np.where(finer.owners, finer.index, -1)
        blocks = [Block(*csr, *both) for csr, *both in zip(rows, _split(owned, sizes), level.index, strict=True)]
        return aij(self._comm, blocks, finer.starts, level.numbering.starts, own_rows=True)

    def top_interpolation(self) -> PETSc.Mat:
        """A new matrix from the first level to the finest."""
        first, sizes = self._levels[0], [equation.space.size for equation in self._equations]
        if first.pairs is None:
            rows = [_arrays(matrix) for matrix in self._from_linear]
        else:
            rows = [_means(pairs[:size]) for pairs, size in zip(first.pairs, sizes, strict=True)]
        return self._interpolation(self._fields, sizes, rows, first)

    @cached_property
    def lower_interpolations(self) -> list[PETSc.Mat]:
        return [
            self._interpolation(
                finer.numbering, list(map(len, finer.index)), list(map(_means, level.pairs or ())), level
            )
            for finer, level in pairwise(self._levels)
        ]

    def operators(self, finest: list[Operator | None], penalties: list[Penalty]) -> list[PETSc.Mat]:
        """The Galerkin matrices of the `finest` level's operators, which go by field number, plus the penalties."""
        shares: list[Csr] = []
        for position, equation in enumerate(self._equations):
            operator = finest[equation.number]
            assert operator is not None
            share = (*operator.space.pattern, operator.entries)
            if self._from_linear:
                linear = self._from_linear[position]
                share = _arrays(linear.T.tocsr() @ (sparse.csr_matrix(share[::-1], (linear.shape[0],) * 2) @ linear))
            for penalty in penalties:
                if penalty.tie.surface is equation:
                    vertices = np.arange(len(self._pair.surface_tree.names))
                    blocks = [Block(*share, vertices, vertices), penalty.of_linear(self._host_corners, len(vertices))]
                    share = local_sum(blocks, len(vertices))
            shares.append(share)
        matrices = []
        for level in self._levels:
            if level.pairs is not None:
                shares = [
                    _galerkin.coarsen(*share, pairs, len(index))
                    for share, pairs, index in zip(shares, level.pairs, level.index, strict=True)
                ]
            blocks = [Block(*share, index, index) for share, index in zip(shares, level.index, strict=True)]
            matrices.append(aij(self._comm, blocks, level.numbering.starts, level.numbering.starts))
        return matrices


def _mostly_first_mesh(vertices: _Vertices, numbering: Numbering) -> bool:
    """Then further levels would hardly shrink."""
    bisected = np.concatenate([parents[:, 0] >= 0 for parents in vertices.parents]) & numbering.owners
    return total(numbering.comm, np.count_nonzero(bisected)) < 0.4 * numbering.total
