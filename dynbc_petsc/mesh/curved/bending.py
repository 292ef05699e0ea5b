"""Places new vertices where the boundary is curved. A vertex's place depends on its ancestry alone.

The roots are taken as quadratic cells, x = Σ λ_i x_i + 4 Σ λ_i λ_j b_ij, with the bulges b_ij of their edges (see
bulges.py). Vertices on a curved boundary then move the rest of the way onto their shapes.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ...parallel.errors import InputError
from ..first import place
from ..forest import _grow
from ..forest.forest import Roots

_UNUSED = np.iinfo(np.int32).max


class Curve(Protocol):
    def project(self, points: np.ndarray, sizes: np.ndarray) -> np.ndarray: ...


def onto_curves(points: np.ndarray, bits: np.ndarray, sizes: np.ndarray, curves: Sequence[Curve]) -> np.ndarray:
    """Move each point onto the `curves` in its `bits`. Where they meet, projecting in turn finds the intersection."""
    points = points.copy()
    for chosen in [bits > 0] + 30 * [bits & (bits - 1) > 0]:
        for bit, curve in enumerate(curves if chosen.any() else []):
            if (on := chosen & (bits >> bit & 1 > 0)).any():
                with np.errstate(all="ignore"):
                    points[on] = curve.project(points[on], sizes[on])
    return points


def curved_middles(middles: np.ndarray, bits: np.ndarray, lengths: np.ndarray, curves: Sequence[Curve]) -> np.ndarray:
    """`onto_curves` for the middles of edges with the given `lengths`."""
    moved = onto_curves(middles, bits, lengths, curves)
    astray = ~(np.linalg.norm(moved - middles, axis=1) <= lengths / 2)
    if astray.any():
        raise InputError(
            f"the curved shape is far from the boundary edge at {place(middles[astray][0])}; "
            "check the shape, or start from a finer mesh"
        )
    return moved


def bent(straight: np.ndarray, vertices: np.ndarray, roots: Roots, curves: Sequence[Curve]) -> np.ndarray:
    """Place the `vertices` of `_grow.grow` again, parents before children."""
    points, parents, shapes = straight.copy(), vertices["parents"], vertices["shapes"]
    quadratic = _QuadraticRoots(roots, parents) if roots.bulges.any() else None
    generations = _grow.generations(parents)
    order = np.argsort(generations, kind="stable")
    for wave in np.split(order, np.cumsum(np.bincount(generations))[:-1])[1:]:
        one, other = points[parents[wave, 0]], points[parents[wave, 1]]
        points[wave] = (one + other) / 2
        if quadratic is not None:
            quadratic.add_bulges(points, wave)
        curved = shapes[wave] > 0
        moving, lengths = wave[curved], np.linalg.norm(one[curved] - other[curved], axis=1)
        points[moving] = curved_middles(points[moving], shapes[moving], lengths, curves)
    return points


class _QuadraticRoots:
    """Follows each vertex near a bulge as a mean of root vertices.

    These stand in the order of their names, so that all ranks add the same terms in the same order.
    """

    def __init__(self, roots: Roots, parents: np.ndarray) -> None:
        cells = roots.indexed[0]
        self._parents, self._pairs = parents, np.triu_indices(cells.shape[1], 1)
        bulging = roots.bulges.any(axis=2)
        ends = np.sort([cells[:, corner][bulging] for corner in self._pairs], axis=0)
        self._codes, first = np.unique(_edge_codes(*ends), return_index=True)
        self._bulges = roots.bulges[bulging][first]
        self._near = (parents[:, 0] < 0) & np.isin(parents[:, 1], cells[bulging.any(axis=1)])
        self._support = np.full((len(parents), cells.shape[1]), _UNUSED, np.int32)
        self._weights = np.zeros(self._support.shape)
        self._support[self._near, 0], self._weights[self._near, 0] = parents[self._near, 1], 1

    def add_bulges(self, points: np.ndarray, wave: np.ndarray) -> None:
        """The image of an edge's middle lies −Σ Δλ_i Δλ_j b_ij beside the mean of the images of its ends."""
        wave = wave[self._near[self._parents[wave]].all(axis=1)]
        ends, width = self._parents[wave], self._support.shape[1]
        support = np.sort(self._support[ends].reshape(-1, 2 * width), axis=1)
        support[np.diff(support, axis=1, prepend=-1) == 0] = _UNUSED
        support = np.sort(support, axis=1)[:, :width]
        same = self._support[ends][:, :, None, :] == support[:, None, :, None]
        weights = (same * self._weights[ends][:, :, None, :]).sum(axis=3)
        self._near[wave], self._support[wave], self._weights[wave] = True, support, weights.mean(axis=1)
        change = weights[:, 0] - weights[:, 1]
        for i, j in zip(*self._pairs, strict=True):
            codes = _edge_codes(support[:, i], support[:, j])
            found = np.searchsorted(self._codes, codes).clip(max=len(self._codes) - 1)
            points[wave] -= (change[:, i] * change[:, j] * (self._codes[found] == codes))[:, None] * self._bulges[found]


def _edge_codes(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return low.astype(np.int64) << 32 | high
