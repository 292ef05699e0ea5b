"""How far the straight facets lie from their curved shapes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..mesh.pair import Facets, MeshPair
from ..mesh.simplices import Simplices, entity_corners
from ..problem import Shape


def mean_offsets(mesh: Simplices, shape_bits: np.ndarray, curves: Sequence[Shape]) -> np.ndarray:
    """For each facet, the mean of the vector from it to its shape; zero without a shape.

    That vector is nearly quadratic and zero at the corners, so its values at the edges' middles give the mean.
    """
    ends = mesh.points[mesh.cells[:, entity_corners(mesh.dim, 1)]]
    middles, lengths = ends.mean(axis=2), np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=2)
    offsets = np.zeros_like(middles)
    for bit, curve in enumerate(curves):
        on_curve = shape_bits[mesh.labels] == 1 << bit
        points = middles[on_curve].reshape(-1, middles.shape[2])
        with np.errstate(all="ignore"):
            moved = curve.project(points, lengths[on_curve].ravel()) - points
        offsets[on_curve] = np.nan_to_num(moved).reshape(-1, *middles.shape[1:])
    return offsets.mean(axis=1) * (2 / 3 if mesh.dim == 1 else 1)


class CurvedFacets:
    """The bulk's `facets` on curved parts, with their mean `gaps`. Collective."""

    def __init__(self, pair: MeshPair, shape_bits: np.ndarray, curves: Sequence[Shape]) -> None:
        self._pair, self._shape_bits, self._curves = pair, shape_bits, curves
        self.facets = Facets(pair.bulk_tree, shape_bits > 0)
        self.offsets = mean_offsets(self.facets.mesh, shape_bits, curves)
        self.gaps = np.linalg.norm(self.offsets, axis=1)

    @cached_property
    def missing_areas(self) -> np.ndarray:
        """For each surface cell, about the share by which its host is smaller than its piece of the shape."""
        trace, hosts = self._pair.trace.mesh, self._pair.hosts
        gaps = np.linalg.norm(mean_offsets(trace, self._shape_bits, self._curves), axis=1)
        return hosts.star.fetch(6 * (gaps / trace.sizes) ** 2)[hosts.of_cells]
