"""Orders points along a Hilbert curve, so that every run of them is compact."""

from __future__ import annotations

import numpy as np

from ._hilbert import positions

_BITS = 20


def hilbert_order(points: np.ndarray) -> np.ndarray:
    """The permutation that sorts `points` along the curve through their bounding cube."""
    if len(points) < 2:
        return np.arange(len(points))
    offsets = np.array(points.T, order="C")
    offsets -= offsets.min(axis=1, keepdims=True)
    scale = (2**_BITS - 1) / (offsets.max() or 1.0)
    return np.argsort(positions(np.rint(offsets * scale).astype(np.int32), _BITS), kind="stable")
