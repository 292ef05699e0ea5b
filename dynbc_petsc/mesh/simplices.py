"""One rank's share of a distributed mesh of simplices, embedded or not."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations

import numpy as np
from mpi4py import MPI

from ..parallel.reductions import largest, total
from ..parallel.sharing import Sharing
from . import _simplices

KEPT_METRICS = 2**21
"""More numbers than this are computed about as fast as they are fetched, and so are not kept."""
PORTION = 2**14
"""So many cells' data stay in the cache."""


@cache
def entity_corners(dim: int, entity_dim: int) -> np.ndarray:
    """The corners of each vertex, edge or face of a cell. Facet j lies opposite corner j, except in a segment."""
    corners = np.array(list(combinations(range(dim + 1), entity_dim + 1)))
    return corners[::-1].copy() if 0 < entity_dim == dim - 1 else corners


def order_code(corners: np.ndarray) -> np.ndarray:
    """Packs ordered corners, along the last axis, as base-4 digits with the first one lowest."""
    return corners @ 4 ** np.arange(corners.shape[-1])


def order_digits(codes: np.ndarray | int, count: int) -> np.ndarray:
    return np.asarray(codes)[..., None] // 4 ** np.arange(count) % 4


def number_entities(cells: np.ndarray, entity_dim: int, vertex_count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's entities of one dimension, and how many of the cells have each entity."""
    if entity_dim == 0:
        return cells, np.bincount(cells.ravel(), minlength=vertex_count)
    return _simplices.number_entities(cells, entity_corners(cells.shape[1] - 1, entity_dim), vertex_count)


def rim_vertices(cells: np.ndarray, facets: np.ndarray, uses: np.ndarray) -> np.ndarray:
    """The vertices of those facets that only one of the cells has."""
    dim = cells.shape[1] - 1
    cell, place = _simplices.locate(facets, (uses == 1).view(np.uint8))
    return cells[cell[:, None], entity_corners(dim, dim - 1)[place]].ravel()


@dataclass(frozen=True)
class Entities:
    """The vertices, edges, faces or cells of a mesh. `of_cells` has the columns of `entity_corners`."""

    of_cells: np.ndarray
    sharing: Sharing

    @property
    def count(self) -> int:
        return self.sharing.size


class Simplices:
    """Each cell is on one rank; a vertex is on every rank that has a cell at it, under the same 64-bit name.

    `labels` says which region or boundary part a cell is in. Methods and properties that involve `Entities` or the
    whole mesh are collective on first use.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        points: np.ndarray,
        cells: np.ndarray,
        names: np.ndarray,
        labels: np.ndarray,
        sharing: Sharing,
    ) -> None:
        self.comm, self.points, self.cells, self.names, self.labels = comm, points, cells, names, labels
        self.dim = cells.shape[1] - 1
        self.numberings: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._entities = {0: Entities(cells, sharing)}

    @classmethod
    def among(cls, other: Simplices, cells: np.ndarray, labels: np.ndarray) -> Simplices:
        """The mesh of `cells`, which are given by vertices of `other`. Collective."""
        numbers = np.zeros(len(other.points), np.int32)
        numbers[cells] = 1
        used = np.flatnonzero(numbers)
        numbers[used] = np.arange(len(used))
        names, sharing = other.names[used], Sharing.none(len(used))
        if other.comm.size > 1:
            candidates = np.flatnonzero(other.entities(0).sharing.shared[used])
            sharing = Sharing.by_name(other.comm, len(used), candidates, names[candidates])
        return cls(other.comm, other.points.take(used, axis=0), numbers.take(cells), names, labels, sharing)

    def moved(self, points: np.ndarray) -> Simplices:
        return Simplices(self.comm, points, self.cells, self.names, self.labels, self.entities(0).sharing)

    def share_vertices(self, sharing: Sharing) -> None:
        self._entities[0] = Entities(self.cells, sharing)

    def __len__(self) -> int:
        return len(self.cells)

    def numbering(self, dim: int) -> tuple[np.ndarray, np.ndarray]:
        """`number_entities` for this rank's cells, but the counts may stop at 2. Not collective."""
        if dim not in self.numberings:
            self.numberings[dim] = number_entities(self.cells, dim, len(self.points))
        return self.numberings[dim]

    def entities(self, dim: int) -> Entities:
        if dim == self.dim:
            return Entities(np.arange(len(self), dtype=np.int32)[:, None], Sharing.none(len(self)))
        if dim not in self._entities:
            of_cells, uses = self.numbering(dim)
            self._entities[dim] = Entities(of_cells, self._share(dim, of_cells, len(uses)))
        return self._entities[dim]

    def _share(self, dim: int, of_cells: np.ndarray, count: int) -> Sharing:
        if self.comm.size == 1:
            return Sharing.none(count)
        shared = self.entities(0).sharing.shared
        near = np.unique(_simplices.locate(self.cells, shared.view(np.uint8))[0])
        vertices = self.cells[near][:, entity_corners(self.dim, dim)]
        possible = shared[vertices].all(axis=2)
        candidates, first = np.unique(of_cells[near][possible], return_index=True)
        return Sharing.by_name(self.comm, count, candidates, self.names[vertices[possible][first]].sum(axis=1))

    @cached_property
    def name_orders(self) -> np.ndarray:
        """For each cell, the `order_code` of its corners by ascending name: an order that neighbours agree on."""
        return _simplices.name_orders(self.cells, self.names)

    @cached_property
    def volumes(self) -> np.ndarray:
        signed = _simplices.signed_volumes(self.points, self.cells)
        return np.abs(signed, out=signed)

    @property
    def negative(self) -> np.ndarray:
        """Which cells list their vertices in negative orientation; never so in an embedded mesh."""
        return _simplices.signed_volumes(self.points, self.cells) < 0

    @cached_property
    def metrics(self) -> np.ndarray:
        """∇λ_i·∇λ_j of the barycentric coordinates, for 1 ≤ i ≤ j ≤ dim in the order of `numpy.triu_indices`."""
        return _simplices.metrics(self.points, self.cells)

    @property
    def keeps_metrics(self) -> bool:
        return len(self) * self.dim * (self.dim + 1) // 2 <= KEPT_METRICS

    def portions(self) -> list[slice]:
        """Runs of cells that are short enough to hold temporary arrays for. A small mesh is a single run."""
        if self.keeps_metrics:
            return [slice(None)]
        return [slice(start, start + PORTION) for start in range(0, len(self), PORTION)]

    def metrics_of(self, cells: slice | np.ndarray) -> np.ndarray:
        return self.metrics[cells] if self.keeps_metrics else _simplices.metrics(self.points, self.cells[cells])

    def forget(self) -> None:
        """Free all that is large and derived from the cells; it is made again when asked for. Collective."""
        for name in "metrics", "sizes", "volumes":
            vars(self).pop(name, None)
        self.numberings, self._entities = {}, {0: self._entities[0]}

    @cached_property
    def sizes(self) -> np.ndarray:
        """h = volume^(1/dim)."""
        return self.volumes if self.dim == 1 else np.sqrt(self.volumes) if self.dim == 2 else np.cbrt(self.volumes)

    @cached_property
    def largest_size(self) -> float:
        """Among this rank's cells."""
        return self.volumes.max(initial=0) ** (1 / self.dim)

    @cached_property
    def global_count(self) -> int:
        return total(self.comm, len(self))

    @cached_property
    def measure(self) -> float:
        return total(self.comm, self.volumes.sum())

    @cached_property
    def diameter(self) -> float:
        """The longest side of the bounding box."""
        extremes = [
            [sign * extreme(column, initial=-sign * np.inf) for column in self.points.T]
            for sign, extreme in ((1, np.max), (-1, np.min))
        ]
        return float(largest(self.comm, extremes).sum(axis=0).max())
