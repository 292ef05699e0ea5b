"""Geometric multigrid levels for the augmented block of some fields, from the bisection history of both meshes.

Below the finest level, the fields are P1, and tied ones are one function where they share a vertex. Each further level
drops the vertices that are no other vertex's parent, which doubles the mesh size wherever that is possible. So the
levels shrink geometrically even on strongly graded meshes. A rank holds all ancestors of its vertices, so it can
coarsen its share of the matrix by itself.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ..fem.assembly import Operator
from ..fem.discretisation import Discretisation
from ..fem.element import Element
from ..fem.equation import Equation
from ..fem.space import Space
from ..mesh.forest.tree import Tree
from ..mesh.pair import MeshPair
from ..parallel import _names
from ..parallel.reductions import total
from ..parallel.sharing import Sharing
from . import _galerkin
from .cycles import Cycle
from .interpolation import Means
from .matrices import Block, Csr, aij, local_sum
from .numbering import Numbering, Unknowns
from .patches import Patches
from .penalty import Penalty

COARSEST = 600
"""Coarsening stops at this many unknowns."""


def _split(array: np.ndarray, lengths: list[int]) -> list[np.ndarray]:
    return np.split(array, np.cumsum(lengths[:-1]).tolist())


@dataclass(frozen=True)
class _Vertices:
    """The vertices of one level, field by field. `parents` count within each field.

    The `sharing` joins those that are one unknown. `alike` joins all at one place, which are dropped together.
    """

    parents: list[np.ndarray]
    sharing: Sharing
    alike: Sharing
    free: np.ndarray
    on_surface: np.ndarray

    def split(self, array: np.ndarray) -> list[np.ndarray]:
        return _split(array, [len(parents) for parents in self.parents])

    def peeled(self) -> tuple[_Vertices, list[np.ndarray]]:
        """The next level, and for each field the pairs of its vertices that ours are the mean of."""
        keep = np.zeros(self.sharing.size, np.int32)
        for parents, flags in zip(self.parents, self.split(keep), strict=True):
            _galerkin.flag_needed(parents, flags)
        kept = self.alike.combine(keep, "max") > 0
        numbers, pairs, coarse = zip(*map(_galerkin.peel, self.parents, self.split(keep)), strict=True)
        starts = np.cumsum([0, *map(len, coarse)]).tolist()
        renumbered = np.concatenate([each + start for each, start in zip(numbers, starts, strict=False)])
        sharing = self.sharing.subset(kept, renumbered, starts[-1])
        alike = sharing if self.alike is self.sharing else self.alike.subset(kept, renumbered, starts[-1])
        return _Vertices(list(coarse), sharing, alike, self.free[kept], self.on_surface[kept]), list(pairs)


def tree_of(equation: Equation, pair: MeshPair) -> Tree:
    return pair.bulk_tree if equation.model.in_bulk else pair.surface_tree


def _on_tree(tree: Tree, of_dofs: np.ndarray) -> np.ndarray:
    """A flag of the vertices' functions, for the ancestors' vertices too. Collective."""
    flags, count = np.zeros(len(tree.names), np.int32), len(tree.mesh.points)
    flags[:count] = of_dofs[:count]
    return tree.sharing.combine(flags, "max") > 0


def _all_vertices(discretisation: Discretisation, equations: list[Equation], unknowns: Unknowns) -> _Vertices:
    pair = discretisation.pair
    trees = [tree_of(equation, pair) for equation in equations]
    leaders = {number: group[0] for group in discretisation.model.groups for number in group}
    candidates, places, names, precedence, flags, start = [], [], [], [], [], 0
    for equation, tree in zip(equations, trees, strict=True):
        meeting, count = np.ones(len(tree.names), bool), len(tree.mesh.points)
        if equation.model.in_bulk:
            meeting = tree.sharing.shared.copy()
            meeting[tree.boundary.vertices] = True
        vertices = np.flatnonzero(meeting)
        salt = np.full(len(vertices), leaders[equation.number], np.uint64)  # Only tied fields become one,
        if equation.absent is not None:  # and only where both are present.
            salt[_on_tree(tree, equation.absent)[vertices]] = len(leaders) + equation.number
        candidates.append(start + vertices)
        places.append(tree.names[vertices])
        names.append(places[-1] + salt)
        # The owner must be in a leaf, and in the bulk if possible.
        precedence.append(np.where(vertices >= count, 2, int(not equation.model.in_bulk)))
        flags.append(np.zeros((2, len(tree.names)), np.int32))
        flags[-1][0, :count] = unknowns.of_field(equation.number)[:count] < 0
        flags[-1][1, :count] = unknowns.on_surface[discretisation.slices[equation.number]][:count]
        start += len(tree.names)
    sharing = alike = Sharing.by_name(pair.comm, start, *map(np.concatenate, (candidates, names, precedence)))
    if len({leaders[equation.number] for equation in equations}) > 1:
        alike = Sharing.by_name(pair.comm, start, *map(np.concatenate, (candidates, places, precedence)))
    is_fixed, on_surface = np.hstack(flags)
    if any(equation.dirichlet is not None or equation.absent is not None for equation in equations):
        sharing.combine(is_fixed, "max")
    return _Vertices([tree.parents for tree in trees], sharing, alike, is_fixed == 0, on_surface > 0)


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
    corners = pair.hosts.star.fetch(pair.trace.mesh.names[pair.trace.mesh.cells])
    return _names.find(corners.reshape(-1), pair.surface_tree.names).reshape(corners.shape)


def _means(pairs: np.ndarray) -> Csr:
    return np.arange(0, pairs.size + 1, 2, dtype=np.int32), pairs.reshape(-1), np.full(pairs.size, 0.5)


def _arrays(matrix: sparse.csr_matrix) -> Csr:
    return matrix.indptr.astype(np.int32, copy=False), matrix.indices.astype(np.int32, copy=False), matrix.data


@dataclass(frozen=True, eq=False)
class Level:
    """`index` numbers each field's vertices. `pairs` lead here from the P1 level above, if any."""

    numbering: Numbering
    index: list[np.ndarray]
    pairs: list[np.ndarray] | None
    on_surface: np.ndarray


class Hierarchy:
    """For the fields of one `cycle`: the levels below the finest, from fine to coarse. Collective.

    They depend on the meshes alone.
    """

    def __init__(self, discretisation: Discretisation, unknowns: Unknowns, cycle: Cycle) -> None:
        self._pair, self._comm, self._numbers = discretisation.pair, discretisation.comm, cycle.fields
        self._equations = equations = [discretisation.equations[number] for number in self._numbers]
        self._fields = unknowns.among(self._numbers)
        self._on_surface = np.concatenate([unknowns.on_surface[discretisation.slices[each]] for each in cycle.fields])
        vertices = _all_vertices(discretisation, equations, unknowns)
        self._from_linear: list[sparse.csr_matrix] = []
        pairs = None
        if all(equation.degree == 1 for equation in equations) and not cycle.algebraic:  # The finest level is P1.
            vertices, pairs = vertices.peeled()
        else:
            self._from_linear = [
                _from_linear(equation.space, len(parents))
                for equation, parents in zip(equations, vertices.parents, strict=True)
            ]
        self.levels: list[Level] = []
        while True:
            numbering = Numbering.of(self._comm, [vertices.sharing], vertices.free)
            self.levels.append(Level(numbering, vertices.split(numbering.index), pairs, vertices.on_surface))
            if cycle.algebraic or numbering.total <= COARSEST or _mostly_first_mesh(vertices, numbering):
                break
            vertices, pairs = vertices.peeled()

    @cached_property
    def _host_corners(self) -> np.ndarray:
        return _host_corners(self._pair)

    def patches(self) -> list[Patches]:
        """Of the finest level and of all others."""
        nodes: list[np.ndarray] = []
        firsts: dict[Element, int] = {}
        count = len(self._pair.bulk.points)
        for equation in self._equations:  # Fields with other elements have only the vertices in common.
            first = firsts.setdefault(equation.space.element, sum(map(len, nodes)))
            nodes.append(np.arange(equation.space.size))
            nodes[-1][count:] += first
        found = [self._patches(self._fields, nodes, self._on_surface)]
        for level in self.levels:
            vertices = [np.arange(len(each)) for each in level.index]
            found.append(self._patches(level.numbering, vertices, level.on_surface))
        return found

    def _patches(self, numbering: Numbering, nodes: list[np.ndarray], on_surface: np.ndarray) -> Patches:
        by_field = zip(self._equations, nodes, strict=True)
        in_bulk = np.concatenate([own if each.model.in_bulk else np.full_like(own, -1) for each, own in by_field])
        shares = np.empty(numbering.count)
        numbering.sum_shares(on_surface.astype(float), shares)
        return Patches(in_bulk[numbering.owners], shares > 0)

    def interpolations(self, scale: np.ndarray, stored: bool, owner: object) -> list[PETSc.Mat]:
        """From each level to the one above. The rows of the first are multiplied by `scale`.

        Unless they are to be `stored` entry by entry, they only multiply: the first for as long as its `owner` lives,
        and the others as long as the first of the `levels`.
        """
        sizes, finer = [equation.space.size for equation in self._equations], self._fields
        matrices: list[PETSc.Mat] = []
        for level in self.levels:
            row_scale, pairs = None if matrices else scale, level.pairs
            if pairs is not None:  # The finest level lacks the vertices that only ancestors have.
                pairs = [each[:size] for each, size in zip(pairs, sizes, strict=True)]
            if pairs is None or stored:
                rows = map(_arrays, self._from_linear) if pairs is None else map(_means, pairs)
                owned = _split(np.where(finer.owners, finer.index, -1), sizes)
                blocks = [Block(*csr, *both) for csr, *both in zip(rows, owned, level.index, strict=True)]
                matrices.append(aij(self._comm, blocks, finer.starts, level.numbering.starts, own_rows=True))
                if row_scale is not None:
                    matrices[0].diagonalScale(PETSc.Vec().createWithArray(row_scale, comm=self._comm))
            else:
                means = Means(finer, pairs, level.numbering, level.index, row_scale)
                matrices.append(means.as_petsc(self.levels[0] if matrices else owner))
            sizes, finer = list(map(len, level.index)), level.numbering
        return matrices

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
                    blocks = [Block(*share, vertices, vertices), *penalty.of_linear(self._host_corners, len(vertices))]
                    share = local_sum(blocks, len(vertices))
            shares.append(share)
        matrices = []
        for level in self.levels:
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
