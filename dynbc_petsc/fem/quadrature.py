"""Gauss rules on simplices of any dimension."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import numpy as np

from ..mesh.simplices import Simplices

SETTLED = 1e-5
"""Doubling a Gauss rule squares its error, so a cell is done once that changes the result by less than this share."""

MOST_DENSITY = {1: 2**18, 2: 2048, 3: 160}
"""By dimension, the points along the whole domain beyond which a rule is not doubled again."""

_MOST_POINTS = {1: 512, 2: 64, 3: 24}
_CHUNK = 2**15


def _gauss_jacobi(count: int, power: int) -> tuple[np.ndarray, np.ndarray]:
    """Points in (0, 1) and weights with sum 1 for the weight function (1 − x)^power, after Golub and Welsch."""
    k = np.arange(1, count)
    s = 2 * k + power
    diagonal = np.append(-power / (power + 2), -(power**2) / (s * (s + 2.0)))
    beside = 2 * k * (k + power) / (s * np.sqrt(s * s - 1.0))
    if count <= 512:
        points = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside, -1))
    else:  # Only here does it pay for its import.
        from scipy.linalg import eigvalsh_tridiagonal

        points = eigvalsh_tridiagonal(diagonal, beside)
    # The eigenvectors hold the orthonormal polynomials' values, which their recurrence gives far more cheaply.
    before, now, squares = np.zeros(count), np.ones(count), np.ones(count)
    for j in range(count - 1):
        before, now = now, ((points - diagonal[j]) * now - beside[j - 1] * before) / beside[j]
        squares += now * now
    return (points + 1) / 2, 1 / squares / np.sum(1 / squares)


@cache
def gauss(dim: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """count^dim barycentric points and weights with sum 1, exact up to degree 2·count − 1."""
    if dim == 0:
        return np.ones((1, 1)), np.ones(1)
    base, base_weights = gauss(dim - 1, count)
    heights, weights = _gauss_jacobi(count, dim - 1)
    points = np.column_stack([np.kron((1 - heights)[:, None], base), np.repeat(heights, len(base))])
    return points, np.kron(weights, base_weights)


def exact_for(dim: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    return gauss(dim, degree // 2 + 1)


def first_count(mesh: Simplices, degree: int) -> int:
    """The points per direction with which a projection to `degree` starts."""
    return degree + (2 if mesh.dim == mesh.points.shape[1] else 3)


def most_count(dim: int, degree: int) -> int:
    return max(_MOST_POINTS[dim], 2 * degree + 6)


def rough_share(degree: int) -> float:
    """If a projection leaves less than this share of the mean square, its first rule was already accurate."""
    return max(0.01 ** (degree + 1), 1e-10)


def chunks(count: int, width: int) -> Iterator[slice]:
    """Slices of `count` cells such that arrays with `width` numbers per cell stay in the cache."""
    step = max(_CHUNK // width, 16)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))
