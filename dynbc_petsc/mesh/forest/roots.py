"""Turns a first mesh into the roots of the bulk's and the surface's forests, on one rank."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from .. import _simplices
from ..curved.bending import Curve
from ..curved.bulges import edge_bulges
from ..first import FirstMesh, Group, place
from ..simplices import number_entities
from . import _keys
from .bisection import mark_first_mesh
from .forest import Roots, root_keys
from .ordering import hilbert_order


@dataclass(frozen=True)
class LabelledGroup:
    """A region or part as the set of labels that its members carry. Each distinct overlap of groups is one label."""

    name: str | None
    number: int | None
    labels: tuple[int, ...]
    size: int

    @property
    def title(self) -> str:
        return self.name or str(self.number)


@dataclass(frozen=True)
class Body:
    """The labels that occur in a connected piece of the mesh, and a `place` in it."""

    region_labels: tuple[int, ...]
    part_labels: tuple[int, ...]
    place: str


@dataclass(frozen=True)
class Labelling:
    """What all ranks know of the first mesh. `bodies` has one entry per distinct set of labels."""

    dim: int
    cells: int
    regions: list[LabelledGroup]
    parts: list[LabelledGroup]
    region_labels: int
    part_labels: int
    bodies: list[Body]


def outer_facets(cells: np.ndarray, vertex_count: int) -> tuple[np.ndarray, np.ndarray]:
    """The boundary facets, each as its cell and the corner opposite it."""
    facets, uses = number_entities(cells.astype(np.int32), cells.shape[1] - 2, vertex_count)
    cell, opposite = np.nonzero(uses[facets] == 1)
    return cell, opposite


def _label(count: int, groups: list[Group], members: list[np.ndarray]) -> tuple[np.ndarray, list[LabelledGroup]]:
    labels = np.zeros(count, np.int64)
    for inside in members:
        _, split = np.unique(labels[inside], return_inverse=True)
        labels[inside] = labels.max() + 1 + split
    labels = np.unique(labels, return_inverse=True)[1].astype(np.int32)
    return labels, [
        LabelledGroup(group.name, group.number, tuple(np.unique(labels[inside]).tolist()), len(inside))
        for group, inside in zip(groups, members, strict=True)
    ]


class RootBuilder:
    """The first mesh marked for bisection, ordered along a Hilbert curve, and with its groups turned into labels."""

    def __init__(self, first: FirstMesh) -> None:
        self.points = np.ascontiguousarray(first.points, float)
        self.names = _keys.scrambled(np.arange(len(self.points), dtype=np.uint64))
        order = hilbert_order(self.points[first.cells].mean(axis=1))
        labels, self.regions = _label(len(order), first.regions, [group.members for group in first.regions])
        self.labels = labels[order]
        self.cells, self.tags, self.facet_orders = mark_first_mesh(self.points, first.cells[order])

        cell, opposite = outer_facets(self.cells, len(self.points))
        facets = self.cells[cell[:, None], self.facet_orders[cell, opposite]]
        order = hilbert_order(self.points[facets].mean(axis=1))
        self.facet_cells, self.facet_opposite, self.facets = cell[order], opposite[order], facets[order]
        names = self.names[self.facets].sum(axis=1)
        members = [np.flatnonzero(np.isin(names, self.names[part.members].sum(axis=1))) for part in first.parts]
        self.facet_labels, self.parts = _label(len(names), first.parts, members)

    def labelling(self) -> Labelling:
        body_of = _simplices.components(self.cells.astype(np.int32), len(self.points))
        found: dict[int, tuple[list[int], list[int]]] = {}
        for kind, (cells, labels) in enumerate([(self.cells, self.labels), (self.facets, self.facet_labels)]):
            for code in np.unique(body_of[cells[:, 0]].astype(np.int64) << 32 | labels).tolist():
                found.setdefault(code >> 32, ([], []))[kind].append(code % 2**32)
        bodies = {(tuple(regions), tuple(parts)): vertex for vertex, (regions, parts) in found.items()}
        return Labelling(
            self.points.shape[1],
            len(self.cells),
            self.regions,
            self.parts,
            int(self.labels.max()) + 1,
            int(self.facet_labels.max()) + 1,
            [Body(*labels, place(self.points[vertex])) for labels, vertex in bodies.items()],
        )

    def roots(self, dynamic: np.ndarray, shape_bits: np.ndarray, curves: Sequence[Curve] = ()) -> tuple[Roots, Roots]:
        """The roots of the bulk, and of a surface on the `dynamic` part labels. `shape_bits` is by part label too."""
        covered = dynamic[self.facet_labels]
        bulk = self._roots(
            self.cells, self.tags, self.labels, self.facet_orders, self._entity_shapes(shape_bits[self.facet_labels])
        )
        bulk.facet_parts[self.facet_cells, self.facet_opposite] = self.facet_labels
        bulk.facet_keys[self.facet_cells[covered], self.facet_opposite[covered]] = root_keys(np.arange(covered.sum()))
        if curves:
            cells = self.cells.astype(np.int32)
            bulges = edge_bulges(self.points, cells, self.tags, self.labels, bulk.facet_parts, bulk.shapes, curves)
            bulk = bulk if bulges is None else replace(bulk, bulges=bulges)
        facets = self.facets[covered]
        surface = self._roots(
            facets,
            np.zeros(len(facets), np.uint8),
            self.facet_labels[covered],
            np.zeros((*facets.shape, 1), np.uint8),
            np.zeros((len(facets), 1), np.uint32),
        )
        return bulk, surface

    def _roots(
        self, cells: np.ndarray, tags: np.ndarray, labels: np.ndarray, facet_orders: np.ndarray, shapes: np.ndarray
    ) -> Roots:
        return Roots(
            np.arange(len(cells)),
            self.names[cells],
            self.points[cells],
            tags,
            labels,
            np.full(cells.shape, -1, np.int32),
            np.zeros((*cells.shape, 2), np.uint64),
            facet_orders,
            shapes,
            np.zeros((len(cells), 1, 1)),
        )

    def _entity_shapes(self, facet_bits: np.ndarray) -> np.ndarray:
        """A cell may touch a curved facet along an edge only, so shapes are looked up for each edge and face."""
        corners = self.cells.shape[1]
        shapes = np.zeros((len(self.cells), 2**corners if facet_bits.any() else 1), np.uint32)
        for bit in (1 << shift for shift in range(int(facet_bits.max()).bit_length())):
            curved = self.names[self.facets[facet_bits & bit > 0]]
            for size in range(2, corners):
                entities = curved[:, list(combinations(range(corners - 1), size))].sum(axis=2)
                for subset in combinations(range(corners), size):
                    on = np.isin(self.names[self.cells[:, subset]].sum(axis=1), entities)
                    shapes[on, sum(1 << corner for corner in subset)] |= bit
        return shapes
