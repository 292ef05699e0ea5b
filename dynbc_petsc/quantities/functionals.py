"""Sums over cells that are linear in a field: values at points, and integrals by label."""

from __future__ import annotations

import numpy as np

from ._sums import add_functionals


class Functionals:
    """Cell i adds `weights[i] @ values[dofs[i]]` to the sum with the number `places[i]`."""

    def __init__(self, places: np.ndarray, dofs: np.ndarray, weights: np.ndarray) -> None:
        self._places, self._dofs = np.ascontiguousarray(places, np.int32), np.ascontiguousarray(dofs, np.int32)
        self._weights = np.ascontiguousarray(weights)

    def add(self, sums: np.ndarray, values: np.ndarray, factor: float = 1.0) -> np.ndarray:
        """Add this rank's share to `sums`, in place."""
        add_functionals(sums, factor, self._places, self._dofs, self._weights, values)
        return sums
