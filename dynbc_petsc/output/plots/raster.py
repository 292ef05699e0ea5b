"""Paints triangles and lines into pixels with a depth buffer.

Matplotlib sorts whole faces by depth and gives each one colour, which frays the edges of thin bodies and hides what a
coarse cell holds. Here each corner is (column, row, depth, …), and a larger depth is nearer.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter

_BATCH_PIXELS = 2**21


def _ranges(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The whole numbers from each start to its stop, both included: which range each is from, and the number."""
    first = np.ceil(starts).astype(int)
    counts = np.maximum(np.floor(stops).astype(int) + 1 - first, 0)
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(counts.sum()) + (first - np.cumsum(counts) + counts)[owners]


def _between(start: np.ndarray, end: np.ndarray, axis: int, level: np.ndarray) -> np.ndarray:
    """The points of segments at which the coordinate `axis` is `level`."""
    run = end[:, axis] - start[:, axis]
    share = (level - start[:, axis]) / np.where(run == 0, 1, run)
    return start + share[:, None] * (end - start)


class Raster:
    """For each pixel the nearest triangle's number, or -1, and its depth and value there."""

    def __init__(self, triangles: np.ndarray, shape: tuple[int, int]) -> None:
        """`triangles[face, corner]` is (column, row, depth, value), within an image of `shape` rows and columns."""
        self.faces = np.full(shape, -1)
        self.depths, self.values = np.full(shape, -np.inf), np.full(shape, np.nan)
        boxes = np.cumsum(np.prod(np.ptp(triangles[..., :2], axis=1) + 1, axis=1))
        cuts = np.flatnonzero(np.diff(boxes // _BATCH_PIXELS)) + 1
        for numbers in np.split(np.arange(len(triangles)), cuts):
            self._paint(triangles[numbers], numbers)

    def _paint(self, triangles: np.ndarray, numbers: np.ndarray) -> None:
        by_row = np.take_along_axis(triangles, np.argsort(triangles[..., 1], axis=1)[..., None], axis=1)
        faces, rows = _ranges(by_row[:, 0, 1], by_row[:, 2, 1])
        low, middle, high = by_row[faces].swapaxes(0, 1)
        is_below = (rows < middle[:, 1])[:, None]
        one = _between(low, high, 1, rows)
        other = _between(np.where(is_below, low, middle), np.where(is_below, middle, high), 1, rows)
        run = other[:, 0] - one[:, 0]
        slopes = (other - one)[:, 2:] / np.where(run == 0, 1, run)[:, None]  # of depth and value, along each span
        spans, columns = _ranges(np.minimum(one, other)[:, 0], np.maximum(one, other)[:, 0])
        along, pixels = columns - one[spans, 0], rows[spans] * self.faces.shape[1] + columns
        depths = one[spans, 2] + along * slopes[spans, 0]
        nearer = np.flatnonzero(depths > self.depths.take(pixels))
        nearer = nearer[np.argsort(depths[nearer])]  # `put` keeps the last of several values for one pixel
        spans, pixels = spans[nearer], pixels[nearer]
        self.faces.put(pixels, numbers[faces[spans]])
        self.depths.put(pixels, depths[nearer])
        self.values.put(pixels, one[spans, 3] + along[nearer] * slopes[spans, 1])

    @cached_property
    def _farthest_nearby(self) -> np.ndarray:
        """What a line must be in front of: it lies in its faces, whose depth changes from one pixel to the next."""
        return minimum_filter(self.depths, 3)

    def covered_by(self, segments: np.ndarray, width: int = 1) -> np.ndarray:
        """The pixels of the visible parts of `segments[line, end]`, which are (column, row, depth)."""
        start, run = segments[:, 0], segments[:, 1] - segments[:, 0]
        lengths = np.ceil(np.abs(run[:, :2]).max(axis=1, initial=1))
        lines, steps = _ranges(0 * lengths, lengths)
        samples = start[lines] + (steps / lengths[lines])[:, None] * run[lines]
        columns, rows = samples[:, :2].round().astype(int).T
        visible = samples[:, 2] >= self._farthest_nearby[rows, columns] - 0.5
        covered = np.zeros(self.faces.shape, dtype=bool)
        covered[rows[visible], columns[visible]] = True
        return maximum_filter(covered, width) if width > 1 else covered
