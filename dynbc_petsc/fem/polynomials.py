"""Orthonormal polynomials on a simplex, in which all cellwise functions are written.

The basis is Dubiner's, ordered by degree and normalised to mean square 1. So a function's first coefficient is its
mean, its mean square is the sum of the squared coefficients, and cutting coefficients off is the L² projection.
Coefficients are rows; all tables act from the right.
"""

from __future__ import annotations

from functools import cache
from itertools import permutations, product
from math import comb

import numpy as np

from ..mesh.forest.bisection import rules
from ..mesh.simplices import order_code
from .quadrature import exact_for, gauss


@cache
def size(dim: int, degree: int) -> int:
    return comb(degree + dim, dim)


@cache
def degree_of(dim: int, coefficients: int) -> int:
    return next(degree for degree in range(coefficients) if size(dim, degree) == coefficients)


@cache
def exponents(dim: int, degree: int) -> list[tuple[int, ...]]:
    return sorted((powers for powers in product(range(degree + 1), repeat=dim) if sum(powers) <= degree), key=sum)


def _jacobi(degree: int, a: np.ndarray, x: np.ndarray, s: np.ndarray) -> np.ndarray:
    """`[n]` = sⁿ · Pₙ^(a,0)(x/s) up to the `degree`, without the division."""
    values = [np.ones_like(a * x), ((a + 2) * x + a * s) / 2]
    for n in range(2, degree + 1):
        m = 2 * n + a
        of_last, of_earlier = (m - 1) * (m * (m - 2) * x + a * a * s), 2 * (n + a - 1) * (n - 1) * m * s * s
        values.append((of_last * values[-1] - of_earlier * values[-2]) / (2 * n * (n + a) * (m - 2)))
    return np.array(values)


def tabulate(degree: int, points: np.ndarray) -> np.ndarray:
    """`[point, j]`: basis function j at barycentric `points`."""
    dim, sums = points.shape[1] - 1, np.cumsum(points, axis=1)
    table = np.ones((size(dim, degree), len(points)), points.dtype)
    earlier = np.zeros(len(table), int)  # The sum of each function's powers along the axes so far.
    for axis, powers in enumerate(np.array(exponents(dim, degree)).T):
        a = 2 * np.arange(earlier.max() + 1) + axis
        values = _jacobi(degree, a[:, None], points[:, axis + 1] - sums[:, axis], sums[:, axis + 1])
        table *= values[powers, earlier] * np.sqrt((2 * powers + a[earlier] + 1) / (axis + 1))[:, None]
        earlier += powers
    return np.ascontiguousarray(table.T)


@cache
def at_gauss(dim: int, degree: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Tables from coefficients to the values at the points of `gauss(dim, count)`, and from values back."""
    points, weights = gauss(dim, count)
    table = tabulate(degree, points)
    return np.ascontiguousarray(table.T), table * weights[:, None]


def _cleaned(table: np.ndarray) -> np.ndarray:
    """Exact zeros matter: a constant must have no gradient, however small the cell."""
    return np.where(np.abs(table) < 1e-12 * np.abs(table).max(initial=0), 0.0, table)


@cache
def derivatives(dim: int, degree: int) -> np.ndarray:
    """`[i]` differentiates along the edge from vertex 0 to vertex i + 1, and lowers the degree by one."""
    points, _ = gauss(dim, degree + 1)
    back, corners, step = at_gauss(dim, max(degree - 1, 0), degree + 1)[1], np.eye(dim + 1), 1e-30
    return _cleaned(
        np.array(
            [
                tabulate(degree, points + 1j * step * (corner - corners[0])).imag.T / step @ back
                for corner in corners[1:]
            ]
        )
    )


def restriction(degree: int, corners: np.ndarray) -> np.ndarray:
    """The table that restricts to the simplex with the barycentric `corners`, which may be of lower dimension.

    With leading axes of `corners`, there is a table for each simplex.
    """
    dim = corners.shape[-2] - 1
    points = gauss(dim, degree + 1)[0] @ corners
    values = tabulate(degree, points.reshape(-1, points.shape[-1])).reshape(*points.shape[:-1], -1)
    table = _cleaned(values.swapaxes(-1, -2) @ at_gauss(dim, degree, degree + 1)[1])
    table[..., 0, 0] = 1
    return np.ascontiguousarray(table)


@cache
def halves(dim: int, degree: int) -> np.ndarray:
    """`[tag, side]` restricts to a child of a bisected cell."""
    return restriction(degree, rules(dim).halves)


@cache
def traces(dim: int, degree: int) -> np.ndarray:
    """`[code]` restricts to the facet whose corners, in their order, have that `order_code`."""
    table = np.zeros((4**dim, size(dim, degree), size(dim - 1, degree)))
    orders = np.array(list(permutations(range(dim + 1), dim)))
    table[order_code(orders)] = restriction(degree, np.eye(dim + 1)[orders])
    return table


@cache
def reorderings(dim: int, degree: int) -> np.ndarray:
    """`[code]` takes a polynomial on a simplex with its corners in the order of that code back to their own order."""
    table = np.zeros((4 ** (dim + 1), size(dim, degree), size(dim, degree)))
    orders = np.array(list(permutations(range(dim + 1))))
    table[order_code(orders)] = restriction(degree, np.eye(dim + 1)[np.argsort(orders)])
    return table


@cache
def triple_products(dim: int, weight_degree: int, degree: int) -> np.ndarray:
    """`[k, i, j]`: the mean of the product of three basis functions."""
    points, weights = exact_for(dim, weight_degree + 2 * degree)
    table = tabulate(degree, points)
    return _cleaned(
        np.array([table.T @ (table * (weights * factor)[:, None]) for factor in tabulate(weight_degree, points).T])
    )
