"""Turns a first mesh into the roots of the bulk's and the surface's forests, on one rank."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from .. import _simplices
from ..curved.bending import Curve, curved_middles
from ..curved.bulges import edge_bulges
from ..first import FirstMesh, Group, place
from ..simplices import number_entities
from .bisection import mark_first_mesh
from .cutting import Cut, entity_bits, split_at, vertex_names
from .forest import FAR_SIDE, Roots, root_keys
from .labelling import OUTSIDE, Body, LabelledGroup, Labelling, label_overlaps
from .ordering import hilbert_order

__all__ = ["LabelledGroup", "Labelling", "RootBuilder", "outer_facets"]

_SKEW = np.sqrt([2.0, 3.0, 5.0])  # A direction that lies in no plane that a model is likely to have.


def outer_facets(cells: np.ndarray, vertex_count: int) -> tuple[np.ndarray, np.ndarray]:
    """The boundary facets, each as its cell and the corner opposite it."""
    facets, uses = number_entities(cells.astype(np.int32), cells.shape[1] - 2, vertex_count)
    cell, opposite = np.nonzero(uses[facets] == 1)
    return cell, opposite


@dataclass(frozen=True)
class Sides:
    """Facets with their part `labels`, each as one of its `cells` and the corner `opposite` it there."""

    cells: np.ndarray
    opposite: np.ndarray
    labels: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> Sides:
        return Sides(self.cells[rows], self.opposite[rows], self.labels[rows])

    def __add__(self, other: Sides) -> Sides:
        return Sides(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


class RootBuilder:
    """The first mesh marked for bisection, ordered along a Hilbert curve, and with its groups turned into labels.

    `facets` are the boundary's, and `interior_facets` the tagged ones between cells.
    """

    def __init__(self, first: FirstMesh) -> None:
        self.points = np.ascontiguousarray(first.points, float)
        labels, self.regions = label_overlaps(
            np.zeros(len(first.cells)), first.regions, [group.members for group in first.regions]
        )
        self._arrange(first.cells, labels)
        self.facet_labels, self.parts = label_overlaps(
            np.zeros(len(self.facets)), first.parts, self._members(first.parts, self.facets)
        )

        tagged = np.concatenate([self.facets[:0], *(group.members for group in first.interfaces)])
        tagged = np.unique(np.sort(tagged, axis=1), axis=0)
        self.interior_facets = tagged[hilbert_order(self.points[tagged].mean(axis=1))]
        near, far = self.both_sides(np.zeros(len(tagged), np.int32))
        self.interior_labels, self.interior_parts = label_overlaps(
            self.labels[near.cells].astype(np.int64) << 32 | self.labels[far.cells],
            first.interfaces,
            self._members(first.interfaces, self.interior_facets),
            first=int(self.facet_labels.max()) + 1,
        )

    def _arrange(self, cells: np.ndarray, labels: np.ndarray) -> None:
        self.names = vertex_names(np.arange(len(self.points)))
        order = hilbert_order(self.points.take(cells.T, axis=0).mean(axis=0))
        self.labels = labels[order]
        self.cells, self.tags, self.facet_orders = mark_first_mesh(self.points, cells[order])
        cell, opposite = outer_facets(self.cells, len(self.points))
        facets = self.cells[cell[:, None], self.facet_orders[cell, opposite]]
        order = hilbert_order(self.points.take(facets.T, axis=0).mean(axis=0))
        self.facet_cells, self.facet_opposite, self.facets = cell[order], opposite[order], facets[order]

    def _members(self, groups: list[Group], facets: np.ndarray) -> list[np.ndarray]:
        names = self.names[facets].sum(axis=1)
        return [np.flatnonzero(np.isin(names, self.names[group.members].sum(axis=1))) for group in groups]

    def tagged_facets(self) -> tuple[np.ndarray, np.ndarray]:
        """The vertices and the part labels of the boundary's facets and the interior ones."""
        return np.vstack([self.facets, self.interior_facets]), np.append(self.facet_labels, self.interior_labels)

    def both_sides(self, labels: np.ndarray) -> tuple[Sides, Sides]:
        """The near and the far sides of the interior facets.

        The near cell has the lower region label. Within one region, it lies on the same side all over a plane.
        """
        facets = self.interior_facets
        if not len(facets):
            nothing = Sides(np.zeros(0, np.int64), np.zeros(0, np.int64), labels)
            return nothing, nothing
        touching = np.flatnonzero(np.isin(self.cells, facets).any(axis=1))
        corner_names = self.names[self.cells[touching]]
        names = (corner_names.sum(axis=1, keepdims=True) - corner_names).ravel()
        order = np.argsort(names)
        both = order[np.searchsorted(names[order], self.names[facets].sum(axis=1))[:, None] + np.arange(2)]
        rows, opposite = np.divmod(both, self.cells.shape[1])
        cells = touching[rows]

        origins = self.points[facets[:, :1]]
        edges = self.points[facets[:, 1:]] - origins
        inward = self.points[self.cells[cells[:, :1], opposite[:, :1]]] - origins
        skew = np.broadcast_to(_SKEW[: self.points.shape[1]], inward.shape)
        ahead = np.equal(*(np.linalg.det(np.hstack([edges, direction])) > 0 for direction in (inward, skew)))
        one, other = self.labels[cells].T
        near, each = np.where(one == other, ahead, one > other).astype(int), np.arange(len(facets))
        return (
            Sides(cells[each, near], opposite[each, near], labels),
            Sides(cells[each, 1 - near], opposite[each, 1 - near], labels),
        )

    def labelling(self) -> Labelling:
        facets, facet_labels = self.tagged_facets()
        body_of = _simplices.components(self.cells.astype(np.int32), len(self.points))
        found: dict[int, tuple[list[int], list[int]]] = {}
        for kind, (cells, labels) in enumerate([(self.cells, self.labels), (facets, facet_labels)]):
            for code in np.unique(body_of[cells[:, 0]].astype(np.int64) << 32 | labels).tolist():
                found.setdefault(code >> 32, ([], []))[kind].append(code % 2**32)
        bodies = {(tuple(regions), tuple(parts)): vertex for vertex, (regions, parts) in found.items()}

        near, far = self.both_sides(self.interior_labels)
        near_regions = self.labels[np.append(self.facet_cells, near.cells)]
        far_regions = np.append(np.full(len(self.facets), OUTSIDE), self.labels[far.cells])
        sides: list[set[tuple[int, int]]] = [set() for _ in range(facet_labels.max() + 1)]
        for label, *pair in set(zip(facet_labels.tolist(), near_regions.tolist(), far_regions.tolist(), strict=True)):
            sides[label].add(tuple(pair))
        return Labelling(
            self.points.shape[1],
            len(self.cells),
            self.regions,
            self.parts,
            int(self.labels.max()) + 1,
            len(sides),
            [Body(*labels, place(self.points[vertex])) for labels, vertex in bodies.items()],
            self.interior_parts,
            sides,
        )

    def roots(
        self, covered: np.ndarray, shape_bits: np.ndarray, curves: Sequence[Curve] = (), cut: np.ndarray | None = None
    ) -> tuple[Roots, Roots]:
        """The roots of the bulk, which is open along the `cut` part labels, and of a surface on the `covered` ones.

        These two and `shape_bits` go by part label. Only interior labels are cut, and they count as covered.
        """
        cut = np.zeros_like(covered) if cut is None else cut
        builder = self
        while True:
            opened = Cut(builder.cells, len(builder.points), builder.interior_facets[cut[builder.interior_labels]])
            if not len(pinched := opened.pinched()):
                return builder._both_roots(opened, covered | cut, cut, shape_bits, curves)
            builder = builder._split(pinched, shape_bits, curves)

    def _split(self, entities: np.ndarray, shape_bits: np.ndarray, curves: Sequence[Curve]) -> RootBuilder:
        """A copy with a new vertex in the centre of each of these edges or faces."""
        corners, (facets, facet_labels) = self.points[entities], self.tagged_facets()
        lengths = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
        bits = entity_bits(entities, facets, shape_bits[facet_labels])
        finer, centres = copy(self), len(self.points) + np.arange(len(entities))
        finer.points = np.vstack([self.points, curved_middles(corners.mean(axis=1), bits, lengths, curves)])
        cells, origins = split_at(self.cells, entities, centres)
        finer._arrange(cells, self.labels[origins])
        finer.interior_facets, origins = split_at(self.interior_facets, entities, centres)
        finer.interior_labels = self.interior_labels[origins]
        boundary, origins = split_at(self.facets, entities, centres)
        before, after = (np.argsort(finer.names[some].sum(axis=1)) for some in (boundary, finer.facets))
        finer.facet_labels = np.empty(len(boundary), np.int32)
        finer.facet_labels[after] = self.facet_labels[origins[before]]
        return finer

    def _both_roots(
        self, opened: Cut, covered: np.ndarray, cut: np.ndarray, shape_bits: np.ndarray, curves: Sequence[Curve]
    ) -> tuple[Roots, Roots]:
        boundary = Sides(self.facet_cells, self.facet_opposite, self.facet_labels)
        near, far = self.both_sides(self.interior_labels)
        points = self.points[opened.originals]
        bulk = _plain_roots(points, opened.cells, self.tags, self.labels, self.facet_orders.copy())
        bulk = replace(bulk, shapes=self._entity_shapes(shape_bits))
        if curves:
            used = covered[near.labels] | (shape_bits[near.labels] > 0)
            bulk = self._bent(bulk, boundary + near[used] + far[used], curves)

        trace = boundary[covered[boundary.labels]] + near[covered[near.labels]]
        bulk.facet_parts[boundary.cells, boundary.opposite] = boundary.labels
        bulk.facet_parts[trace.cells, trace.opposite] = trace.labels
        bulk.facet_keys[trace.cells, trace.opposite] = root_keys(np.arange(len(trace.cells)))

        # The far side of a cut stands for the same surface cell as the near side, with its corners in the same order.
        near, far = near[cut[near.labels]], far[cut[far.labels]]
        corners = self.cells[near.cells[:, None], self.facet_orders[near.cells, near.opposite]]
        bulk.facet_parts[far.cells, far.opposite] = far.labels | FAR_SIDE
        bulk.facet_keys[far.cells, far.opposite] = bulk.facet_keys[near.cells, near.opposite]
        bulk.facet_orders[far.cells, far.opposite] = (corners[:, :, None] == self.cells[far.cells, None]).argmax(axis=2)

        facets = opened.cells[trace.cells[:, None], self.facet_orders[trace.cells, trace.opposite]]
        tags, orders = np.zeros(len(facets), np.uint8), np.zeros((*facets.shape, 1), np.uint8)
        return bulk, _plain_roots(points, facets, tags, trace.labels, orders)

    def _bent(self, bulk: Roots, walls: Sides, curves: Sequence[Curve]) -> Roots:
        """The bulges are those of the uncut mesh, so that both sides of a cut bend alike."""
        parts = np.full(self.cells.shape, -1, np.int32)
        parts[walls.cells, walls.opposite] = walls.labels
        cells = self.cells.astype(np.int32)
        bulges = edge_bulges(self.points, cells, self.tags, self.labels, parts, bulk.shapes, curves)
        return bulk if bulges is None else replace(bulk, bulges=bulges)

    def _entity_shapes(self, shape_bits: np.ndarray) -> np.ndarray:
        """A cell may touch a curved facet along an edge only, so shapes are looked up for each edge and face."""
        corners, (facets, labels) = self.cells.shape[1], self.tagged_facets()
        facet_bits = shape_bits[labels]
        shapes = np.zeros((len(self.cells), 2**corners if facet_bits.any() else 1), np.uint32)
        for bit in (1 << shift for shift in range(int(facet_bits.max()).bit_length())):
            curved = self.names[facets[facet_bits & bit > 0]]
            for size in range(2, corners):
                entities = curved[:, list(combinations(range(corners - 1), size))].sum(axis=2)
                for subset in combinations(range(corners), size):
                    on = np.isin(self.names[self.cells[:, subset]].sum(axis=1), entities)
                    shapes[on, sum(1 << corner for corner in subset)] |= bit
        return shapes


def _plain_roots(
    points: np.ndarray, cells: np.ndarray, tags: np.ndarray, labels: np.ndarray, facet_orders: np.ndarray
) -> Roots:
    """Straight roots with no facet on a part."""
    return Roots(
        np.arange(len(cells)),
        vertex_names(cells),
        points.take(cells, axis=0),
        tags,
        labels,
        np.full(cells.shape, -1, np.int32),
        np.zeros((*cells.shape, 2), np.uint64),
        facet_orders,
        np.zeros((len(cells), 1), np.uint32),
        np.zeros((len(cells), 1, 1)),
    )
