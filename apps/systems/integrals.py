"""Integrals of the fields in a frame and of their gradients, by a quadrature of its own."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
from mpi4py import MPI


def _gauss(dim: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights on the unit simplex, as a collapsed cube."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    indices = np.array(list(product(range(count), repeat=dim)))
    points, weights = (nodes[indices] + 1) / 2, (weights[indices] / 2).prod(axis=1)
    for axis in range(1, dim):
        remaining = 1 - points[:, :axis].sum(axis=1)
        points[:, axis] *= remaining
        weights *= remaining
    return points, weights


class Quadrature:
    """On one mesh of a frame; exact for fourth powers of its fields. Arrays go by cell and point."""

    def __init__(self, piece: Any) -> None:
        self._piece, dim = piece, piece.dim
        points, weights = _gauss(dim, 2 * piece.degree + 2)
        powers = piece.nodes[:, 1:]

        def monomials(at: np.ndarray, powers: np.ndarray) -> np.ndarray:
            return (at[:, None] ** powers.clip(0)).prod(axis=2)

        to_monomials = np.linalg.inv(monomials(powers / piece.degree, powers))
        self._basis = monomials(points, powers) @ to_monomials
        lowered = [powers[:, axis] * monomials(points, powers - unit) for axis, unit in enumerate(np.eye(dim))]
        self._slopes = np.array(lowered) @ to_monomials

        corners = piece.points[piece.cells[:, np.argmax(piece.nodes, axis=0)]]
        edges = corners[:, 1:] - corners[:, :1]
        metric = edges @ edges.swapaxes(1, 2)
        self._inverse_metric = np.linalg.inv(metric)
        self._weights = np.sqrt(np.linalg.det(metric))[:, None] * weights
        self.coordinates = np.moveaxis(corners[:, :1] + points @ edges, 2, 0)

    def values(self, name: str) -> np.ndarray:
        return self._piece.point_data[name][self._piece.cells] @ self._basis.T

    def squared_gradient(self, name: str) -> np.ndarray:
        slopes = np.einsum("cn,ipn->cpi", self._piece.point_data[name][self._piece.cells], self._slopes)
        return ((slopes @ self._inverse_metric) * slopes).sum(axis=2)

    def integral(self, values: np.ndarray | float) -> float:
        """Collective."""
        return MPI.COMM_WORLD.allreduce(float((values * self._weights).sum()))
