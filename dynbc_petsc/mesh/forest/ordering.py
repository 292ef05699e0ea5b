"""Orders points along a Hilbert curve, so that every run of them is compact."""

from __future__ import annotations

import numpy as np

_BITS = 20


def hilbert_order(points: np.ndarray) -> np.ndarray:
    """The permutation that sorts `points` along the curve through their bounding cube (Skilling's transform)."""
    if len(points) < 2:
        return np.arange(len(points))
    offsets = points - points.min(axis=0)
    scale = (2**_BITS - 1) / (offsets.max() or 1.0)
    axes = [np.rint(column * scale).astype(np.int32) for column in offsets.T]
    for bit in range(_BITS - 1, 0, -1):
        below = (1 << bit) - 1
        for axis in axes:
            reflect = -(axis >> bit & 1) & below
            exchange = (axes[0] ^ axis) & below & ~reflect
            axes[0] ^= reflect | exchange
            axis ^= exchange
    position, parity = np.zeros(len(points), np.int64), np.zeros(len(points), np.int32)
    for bit in range(_BITS - 1, -1, -1):
        for axis in axes:  # The interleaved bits are a Gray code.
            parity ^= axis >> bit & 1
            position = position << 1 | parity
    return np.argsort(position, kind="stable")
