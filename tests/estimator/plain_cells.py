"""The cells of a frame as plain polynomials on simplices, without the package's finite element code."""

from functools import cache
from itertools import product
from math import factorial

import numpy as np


@cache
def _rule(dim, count=6):
    """Barycentric points, and weights that sum to 1: Gauss's rule on a cube that is collapsed to the simplex."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    points, shares = np.ones((1, 1)), np.ones(1)
    for power in range(dim):
        layers = [(s, weight * s**power) for s, weight in zip((nodes + 1) / 2, weights, strict=True)]
        points = np.vstack([np.column_stack([s * points, np.full(len(points), 1 - s)]) for s, _ in layers])
        shares = np.concatenate([weight * shares for _, weight in layers])
    return points, shares / shares.sum()


class Simplex:
    """`points` and `weights` integrate over it. `tangents` are orthonormal rows, and `key` is the same for equals."""

    def __init__(self, corners):
        self.corners, self.dim, self.middle = corners, len(corners) - 1, corners.mean(axis=0)
        self.key = frozenset(map(tuple, corners.round(12)))
        columns, triangle = np.linalg.qr((corners[1:] - corners[0]).T)
        self.tangents, self.measure = columns.T, abs(np.prod(triangle.diagonal())) / factorial(self.dim)
        self.size = self.measure ** (1 / max(self.dim, 1))
        shares, weights = _rule(self.dim)
        self.points, self.weights = shares @ corners, weights * self.measure

    def mean(self, values):
        return np.sum(self.weights * values) / self.measure

    def square(self, values):
        """The squared L² norm."""
        return np.sum(self.weights * np.square(values))

    def facets(self):
        """Each with its outward unit conormal."""
        for j, apex in enumerate(self.corners):
            facet = Simplex(np.delete(self.corners, j, axis=0))
            outward = facet.middle - apex
            outward -= facet.tangents.T @ (facet.tangents @ outward)
            yield facet, outward / np.linalg.norm(outward)

    def contains(self, point):
        offsets = np.vstack([(self.corners - point).T, np.ones(self.dim + 1)])
        shares = np.linalg.lstsq(offsets, np.eye(len(offsets))[-1], rcond=None)[0]
        return shares.min() > -1e-9 and np.abs(shares @ self.corners - point).max() < 1e-9

    def monomials(self, degree, points, along=()):
        """`[point, monomial]`, differentiated along some of the tangents."""
        powers = np.array([each for each in product(range(degree + 1), repeat=self.dim) if sum(each) <= degree])
        factors = np.ones(len(powers))
        for axis in along:
            factors *= powers[:, axis]
            powers[:, axis] = np.maximum(powers[:, axis] - 1, 0)
        local = (points - self.middle) @ self.tangents.T
        return factors * np.prod(local[:, None] ** powers, axis=2)

    def projection(self, degree, values):
        """The L² projection of values at the `points`, again at the points."""
        basis, roots = self.monomials(degree, self.points), np.sqrt(self.weights)
        return basis @ np.linalg.lstsq(roots[:, None] * basis, roots * values, rcond=None)[0]


class Cell(Simplex):
    """A simplex with one field's polynomial, and the `indicator` that the frame gives it."""

    def __init__(self, piece, number, name):
        nodes = piece.cells[number]
        super().__init__(piece.points[nodes[: piece.dim + 1]])
        self.degree = piece.degree
        self.indicator = piece.cell_data["indicator"][number] if "indicator" in piece.cell_data else None
        self._factors = np.linalg.solve(self.monomials(self.degree, piece.points[nodes]), piece.point_data[name][nodes])

    def value(self, points, along=()):
        return self.monomials(self.degree, points, along) @ self._factors

    def gradient(self, points):
        return np.column_stack([self.value(points, [axis]) for axis in range(self.dim)]) @ self.tangents

    def laplacian(self, points):
        return sum(self.value(points, [axis, axis]) for axis in range(self.dim))


def cells_of(frames, piece, name):
    """Of all ranks' `frames`; none if they lack the piece."""
    pieces = [frame[piece] for frame in frames if piece in frame]
    return [Cell(each, number, name) for each in pieces for number in range(len(each.cells))]


def holder(cells, point):
    cells = list(cells)
    distances = np.linalg.norm([cell.middle - point for cell in cells], axis=1)
    return next(cells[i] for i in np.argsort(distances) if cells[i].contains(point))
