"""A mesh as the leaves of bisection trees, independent of any numbering.

A cell's key (see _cells.pxd) names its root and its path of bisections. The leaves, sorted by key, are cut into one
gapless run per rank, and a rank holds just the roots of its run. Roots are numbered along a space-filling curve, so
the runs are compact without a graph partitioner.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np
from mpi4py import MPI

from ...parallel.reductions import gathered, ownership
from ...parallel.route import Route
from ..simplices import number_entities
from . import _keys
from .bisection import child_entities, rules

IMBALANCE = 1.05
"""A mesh is cut anew when its fullest rank holds more than this times the mean."""

FAR_SIDE = 1 << 30
"""The bit in `Roots.facet_parts` that marks the far side of a cut."""


def root_keys(numbers: np.ndarray) -> np.ndarray:
    keys = np.zeros((*numbers.shape, 2), np.uint64)
    keys[..., 0] = numbers.astype(np.uint64) << np.uint64(32)
    return keys


def root_numbers(keys: np.ndarray) -> np.ndarray:
    return (keys[:, 0] >> np.uint64(32)).view(np.int64)


def levels(keys: np.ndarray) -> np.ndarray:
    return (keys[:, 1] & np.uint64(127)).view(np.int64)


def child_keys(keys: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The keys of the cells' first children, or where `second` holds, of their second ones."""
    half, bit = np.divmod(32 + levels(keys), 64)
    children = keys + np.array([0, 1], np.uint64)
    children[np.arange(len(keys)), half] |= second.astype(np.uint64) << (63 - bit).astype(np.uint64)
    return children


@dataclass(frozen=True)
class Roots:
    """Cells of the first mesh, one per row, with their vertices in the order of bisection.

    Facet j lies opposite vertex j. On the boundary, on the near side of a layer and on both sides of a cut, it has a
    part label (else -1), a key in the surface's forest, and an order of its corners there.

    `shapes[root, s]` has a bit for each curved shape that holds the edge or face whose corners are the bits of s;
    without curved shapes it has a single column. `bulges[root, edge]` bends the root (see bending.py); if no root is
    bent, each has a single zero.
    """

    numbers: np.ndarray
    names: np.ndarray
    points: np.ndarray
    tags: np.ndarray
    labels: np.ndarray
    facet_parts: np.ndarray
    facet_keys: np.ndarray
    facet_orders: np.ndarray
    shapes: np.ndarray
    bulges: np.ndarray

    def arrays(self) -> dict[str, np.ndarray]:
        return {column.name: getattr(self, column.name) for column in fields(self)}

    def mapped(self, function: Callable[[np.ndarray], np.ndarray]) -> Roots:
        return Roots(**{name: function(array) for name, array in self.arrays().items()})

    @cached_property
    def indexed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The roots as cells over distinct vertices, with these vertices' names and points."""
        names, first, inverse = np.unique(self.names.ravel(), return_index=True, return_inverse=True)
        points = self.points.reshape(-1, self.points.shape[2])[first]
        return inverse.reshape(self.names.shape).astype(np.int32), names, points

    @cached_property
    def entities(self) -> list[tuple[np.ndarray, int, np.ndarray]]:
        """For the edges, and in 3D for the faces: those of each root, their count, and what bisection makes of them."""
        cells, names, _ = self.indexed
        dim, found = cells.shape[1] - 1, []
        for entity_dim in (1, 2) if dim == 3 else (1,):
            of_cells, uses = number_entities(cells, entity_dim, len(names))
            found.append((of_cells, len(uses), child_entities(dim, entity_dim)))
        return found


@dataclass
class Lineage:
    """Shared by all forests whose keys can be compared. It ends when a mesh is rebuilt on new roots."""

    successor: Rerooting | None = None


@dataclass(frozen=True)
class Rerooting:
    """The new root with `keys[i]` has the barycentric `corners[i]` in the leaf `parents[i]` of `source`."""

    source: Leaves
    parents: np.ndarray
    corners: np.ndarray
    target: Leaves


@dataclass(frozen=True)
class Leaves:
    """One rank's run of a forest's leaves: all that is needed to carry cell data from or to it."""

    comm: MPI.Intracomm
    dim: int
    keys: np.ndarray
    tags: np.ndarray
    lineage: Lineage

    @cached_property
    def _cuts(self) -> tuple[np.ndarray, np.ndarray]:
        """The ranks that have leaves, and the first key of each but the first of them."""
        mine = np.zeros(3, np.uint64)
        if len(self.keys):
            mine[:2], mine[2] = self.keys[0], 1
        everyones = gathered(self.comm, mine)
        ranks = np.flatnonzero(everyones[:, 2])
        return ranks, np.ascontiguousarray(everyones[ranks[1:], :2])

    def route_from(self, keys: np.ndarray) -> Route:
        """A route that takes cells with sorted `keys` to every rank where they overlap a leaf. Collective."""
        if self.comm.size == 1:
            return Route.of_runs(self.comm, np.zeros(1, np.int64), np.array([len(keys) if len(self.keys) else 0]))
        ranks, cuts = self._cuts
        ended, started = _keys.reach(keys, cuts)
        starts, stops = np.zeros((2, self.comm.size), np.int64)
        starts[ranks], stops[ranks] = np.append(0, ended)[: len(ranks)], np.append(started, len(keys))[: len(ranks)]
        return Route.of_runs(self.comm, starts, stops - starts)


@dataclass(frozen=True)
class Forest:
    """`roots` are exactly those of this rank's `keys`."""

    comm: MPI.Intracomm
    roots: Roots
    keys: np.ndarray
    lineage: Lineage = field(default_factory=Lineage)

    @classmethod
    def from_roots(cls, comm: MPI.Intracomm, roots: Roots, keys: np.ndarray | None = None) -> Forest:
        """The forest with the leaves `keys`, or with no bisection, wherever its roots are. Collective.

        Roots must be in rank order with no repeats.
        """
        if keys is None:
            return cls(comm, roots, root_keys(roots.numbers))
        starts = ownership(comm, len(roots.numbers))
        wanted = np.unique(root_numbers(keys))
        request = Route(comm, np.searchsorted(starts, wanted, side="right") - 1)
        rows = request.send(wanted) - starts[comm.rank]
        return cls(comm, roots.mapped(lambda array: request.reply(array[rows])), keys)

    @property
    def dim(self) -> int:
        return self.roots.names.shape[1] - 1

    def root_rows(self, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Where in `roots` the given leaves descend from."""
        return root_numbers(self.keys[cells]) - self.roots.numbers[:1]

    def corner_names(self, keys: np.ndarray) -> np.ndarray:
        """The names of the vertices of any cells that overlap this rank's leaves."""
        rows, table = root_numbers(keys) - self.roots.numbers[:1], rules(self.dim)
        return _keys.corner_names(keys, self.roots.names[rows], self.roots.tags[rows], table.children, table.child_tags)

    def with_leaves(self, keys: np.ndarray) -> Forest:
        """The same roots with other leaves. Coarsening may have handed this rank's first root to a neighbour."""
        lost = root_numbers(keys[:1])[0] - self.roots.numbers[0] if len(keys) else len(self.roots.numbers)
        return replace(self, roots=self.roots.mapped(lambda array: array[lost:]) if lost else self.roots, keys=keys)

    def distinct_roots(self) -> Roots:
        """This rank's roots without one that an earlier rank holds too."""
        starts_inside = len(self.keys) > 0 and bool(self.keys[0, 0] << np.uint64(32) or self.keys[0, 1] >> np.uint64(7))
        return self.roots.mapped(lambda array: array[int(starts_inside) :])

    def balanced(self) -> Forest:
        """The forest cut into equal runs, if it has drifted out of balance. Collective."""
        if self.comm.size == 1:
            return self
        starts = ownership(self.comm, len(self.keys))
        if np.diff(starts).max() <= max(IMBALANCE * starts[-1] / self.comm.size, -(-starts[-1] // self.comm.size)):
            return self
        cuts = -(-np.arange(self.comm.size + 1) * starts[-1] // self.comm.size)
        return self.cut_at(np.clip(cuts - starts[self.comm.rank], 0, len(self.keys)))

    def cut_at(self, cuts: np.ndarray) -> Forest:
        """Send the leaves from `cuts[r]` up to `cuts[r + 1]` to rank r, with their roots. Collective."""
        counts, (first, last) = np.diff(cuts), np.zeros((2, self.comm.size), np.int64)
        some = counts > 0
        first[some], last[some] = self.root_rows(cuts[:-1][some]), self.root_rows(cuts[1:][some] - 1)
        arrived = self.roots.mapped(Route.of_runs(self.comm, first, (last - first + 1) * some).send)
        distinct = np.diff(arrived.numbers, prepend=-1) > 0
        return replace(
            self,
            roots=arrived.mapped(lambda array: array[distinct]),
            keys=Route.of_runs(self.comm, cuts[:-1], counts).send(self.keys),
        )
