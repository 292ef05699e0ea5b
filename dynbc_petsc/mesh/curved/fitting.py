"""Fits the first mesh to its curved shapes, on one rank and in place."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ...parallel.errors import InputError
from ...parallel.star import scatter
from ..first import place
from ..forest.roots import RootBuilder
from ..simplices import number_entities
from .bending import Curve, onto_curves

OFF_SHAPE = 0.01
"""A vertex may miss its curved shape by this share of the length of its boundary edges."""


def fit(builder: RootBuilder, shape_bits: np.ndarray, curves: Sequence[Curve], keys: Sequence[str]) -> list[str]:
    """Returns notes for the user. `shape_bits` and the `keys` that name the shapes go by part label."""
    _snap_vertices(builder, shape_bits, curves, keys)
    middles = np.zeros((0, 3))
    while builder.points.shape[1] == 3 and len(cells := _slivers_in_holes(builder, shape_bits, curves)):
        middles = np.vstack([middles, builder.points[builder.cells[cells]].mean(axis=1)])
        _remove(builder, cells)
    notes = []
    if len(middles):
        middle = place(middles[0])
        notes.append(f"Flat cells beyond a curved shape are left out: {len(middles)}, the first at {middle}.")
    if builder.points.shape[1] == 3 and (handed := _hand_over_slivers(builder, shape_bits, curves)):
        middle = place(builder.points[builder.cells[handed[0]]].mean(axis=0))
        notes.append(f"Flat cells beyond a curved interior part change sides: {len(handed)}, the first at {middle}.")
    return notes


def _snap_vertices(builder: RootBuilder, shape_bits: np.ndarray, curves: Sequence[Curve], keys: Sequence[str]) -> None:
    """A vertex beside its shape, if only by a file's rounding, would become a spike among small cells."""
    points, (facets, labels) = builder.points, builder.tagged_facets()
    lengths = np.linalg.norm(points[facets] - points[np.roll(facets, 1, axis=1)], axis=2).max(axis=1, keepdims=True)
    sizes = scatter(np.full(len(points), np.inf), facets, lengths, "min")
    bits = np.zeros(len(points), np.uint32)
    for label in np.flatnonzero(shape_bits):
        on = np.unique(facets[labels == label])
        bits[on] |= shape_bits[label]
        moved = onto_curves(points[on], np.full(len(on), shape_bits[label]), sizes[on], curves)
        gaps = np.linalg.norm(moved - points[on], axis=1)
        worst = np.argmax(gaps / sizes[on])
        if not gaps[worst] <= OFF_SHAPE * sizes[on[worst]]:
            miss = f"is {gaps[worst]:.3g} away from it" if np.isfinite(gaps[worst]) else "has no nearest point on it"
            subject = "the part" if label in builder.interior_labels else "the boundary"
            raise InputError(
                f"{keys[label]}: {subject} does not lie on this shape; its vertex at {place(points[on[worst]])} "
                f"{miss}. Check the shape's size and place, and that it is given for the curved faces only"
            )
    builder.points = onto_curves(points, bits, sizes, curves)


def _boundary_facets_of(builder: RootBuilder, cells: np.ndarray) -> np.ndarray:
    """The numbers of the two boundary facets that each of the `cells` has."""
    order = np.argsort(builder.facet_cells, kind="stable")
    return order[np.searchsorted(builder.facet_cells[order], cells)[:, None] + np.arange(2)]


def _slivers_in_holes(builder: RootBuilder, shape_bits: np.ndarray, curves: Sequence[Curve]) -> np.ndarray:
    """Tetrahedra with two faces on one curved part, whose one inner edge runs outside the true body.

    Mesh generators leave them at the walls of holes. They have no volume once their faces lie on the shape.
    """
    cells = np.flatnonzero(np.bincount(builder.facet_cells) == 2)
    facets = _boundary_facets_of(builder, cells)
    ends = np.take_along_axis(builder.cells[cells], builder.facet_opposite[facets], axis=1)
    return cells[_beyond_shape(builder, ends, builder.facets[facets], builder.facet_labels[facets], shape_bits, curves)]


def _beyond_shape(
    builder: RootBuilder,
    ends: np.ndarray,
    facets: np.ndarray,
    labels: np.ndarray,
    shape_bits: np.ndarray,
    curves: Sequence[Curve],
) -> np.ndarray:
    """Of cells with two `facets` on parts, the rows of those whose free edge, between the `ends`, is beyond a shape."""
    tips, corners = builder.points[ends], builder.points[facets]
    normals = np.cross(corners[:, :, 1] - corners[:, :, 0], corners[:, :, 2] - corners[:, :, 0])
    normals *= np.sign((normals * (tips - corners[:, :, 0])).sum(axis=2, keepdims=True))
    inward = (normals / np.linalg.norm(normals, axis=2, keepdims=True)).sum(axis=1)

    middles, lengths = tips.mean(axis=1), np.linalg.norm(tips[:, 1] - tips[:, 0], axis=1)
    bits = shape_bits[labels[:, 0]] * (labels[:, 0] == labels[:, 1])
    ways = onto_curves(middles, bits, lengths, curves) - middles
    outside = (bits > 0) & ((ways * inward).sum(axis=1) > -1e-9 * lengths)
    # The boundary and the curved interior parts must not come to touch in that edge.
    curved_inside = builder.interior_facets[shape_bits[builder.interior_labels] > 0]
    edges, tagged = builder.names[ends].sum(axis=1), np.vstack([builder.facets, curved_inside])
    outside &= ~np.isin(edges, builder.names[tagged][:, list(combinations(range(3), 2))].sum(axis=2))
    return np.flatnonzero(outside)[np.unique(edges[outside], return_index=True)[1]]


def _remove(builder: RootBuilder, cells: np.ndarray) -> None:
    """The two inner faces of each of the `cells` take the places of its two boundary facets."""
    facets, names = _boundary_facets_of(builder, cells), builder.names[builder.cells]
    faces = names.sum(axis=1, keepdims=True) - names
    inner = faces[cells][(np.arange(4) != builder.facet_opposite[facets, None]).all(axis=1)]
    kept = ~np.isin(np.arange(len(faces)), cells)
    builder.cells, builder.tags = builder.cells[kept], builder.tags[kept]
    builder.labels, builder.facet_orders = builder.labels[kept], builder.facet_orders[kept]
    builder.facet_cells = (np.cumsum(kept) - 1)[builder.facet_cells]
    inside = ~np.isin(builder.names[builder.interior_facets].sum(axis=1), inner)
    builder.interior_facets, builder.interior_labels = builder.interior_facets[inside], builder.interior_labels[inside]

    cell, opposite = np.nonzero(np.isin(faces[kept], inner))
    freed = np.empty(len(inner), np.int64)
    freed[np.argsort(faces[kept][cell, opposite])] = facets.ravel()[np.argsort(inner)]
    builder.facet_cells[freed], builder.facet_opposite[freed] = cell, opposite
    builder.facets[freed] = builder.cells[cell[:, None], builder.facet_orders[cell, opposite]]


def _hand_over_slivers(builder: RootBuilder, shape_bits: np.ndarray, curves: Sequence[Curve]) -> list[int]:
    """A sliver beyond a curved interior part joins the other side, and its two other faces join the part instead."""
    if not shape_bits[builder.interior_labels].any():
        return []
    faces, uses = number_entities(builder.cells.astype(np.int32), 2, len(builder.points))
    near, _ = builder.both_sides(builder.interior_labels)
    tagged = np.full(len(uses), -1)  # by face: its row of `interior_facets`
    tagged[faces[near.cells, near.opposite]] = np.arange(len(near.cells))
    cell_sums = np.bincount(faces.ravel(), np.repeat(np.arange(len(faces)), 4)).astype(np.int64)

    cells = np.flatnonzero(((tagged[faces] >= 0).sum(axis=1) == 2) & (uses[faces] == 2).all(axis=1))
    corners = np.argsort(tagged[faces[cells]] < 0, axis=1, kind="stable")  # First those opposite the part.
    vertices, sides = (np.take_along_axis(array[cells], corners, axis=1) for array in (builder.cells, faces))
    rows, neighbours = tagged[sides[:, :2]], cell_sums[sides] - cells[:, None]
    facets, labels = builder.interior_facets[rows], builder.interior_labels[rows]
    handed: list[int] = []
    for i in _beyond_shape(builder, vertices[:, :2], facets, labels, shape_bits, curves):
        at_another_region = (builder.labels[neighbours[i, 2:]] != builder.labels[cells[i]]).any()
        if at_another_region or np.isin(neighbours[i], handed).any():
            continue
        builder.labels[cells[i]] = builder.labels[neighbours[i, 0]]
        builder.interior_facets[rows[i]] = vertices[i, [[0, 1, 2], [0, 1, 3]]]
        handed.append(int(cells[i]))
    return handed
