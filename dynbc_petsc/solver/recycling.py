"""Predicts the solution of a linear system from its latest solutions, which in a time loop are much alike."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from ..parallel.reductions import total

KEPT = 8
INDEPENDENT = 1e-12
"""Combinations of the kept images whose squared norm is below this are lost in rounding."""


class Recycling:
    """Keeps this rank's `size` entries of the last solutions, and of their images under the matrix. Collective."""

    def __init__(self, comm: MPI.Intracomm, size: int) -> None:
        self._comm, self._count = comm, 0
        self._solutions, self._images = np.empty((2, KEPT, size))  # Takes no memory until it is written.
        self._products = np.empty((KEPT, KEPT))

    def keep(self, solution: np.ndarray, image: np.ndarray) -> None:
        slot, self._count = self._count % KEPT, self._count + 1
        self._solutions[slot], self._images[slot] = solution, image
        products = total(self._comm, self._images[: self._count] @ image)
        self._products[slot, : len(products)] = self._products[: len(products), slot] = products

    def predict(self, right_side: np.ndarray) -> np.ndarray:
        """The combination of the solutions that leaves the least residual. `right_side` becomes that residual."""
        count = min(self._count, KEPT)
        products, images = self._products[:count, :count], self._images[:count]
        lengths = np.sqrt(np.maximum(products.diagonal(), 1e-300))
        normalised = products / np.outer(lengths, lengths) + INDEPENDENT * np.eye(count)
        weights = np.linalg.solve(normalised, total(self._comm, images @ right_side) / lengths) / lengths
        right_side -= weights @ images
        return weights @ self._solutions[:count]
