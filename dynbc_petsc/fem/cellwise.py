"""Arithmetic with cellwise polynomials: arrays with one row of coefficients per cell, or one row for all cells."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from ..mesh.simplices import Simplices
from . import _cellwise, polynomials
from .quadrature import chunks


@dataclass(frozen=True)
class Projection:
    """A function as its cellwise L² projection `polynomial`, and per cell the mean square of the `remainder`."""

    polynomial: np.ndarray
    remainder: np.ndarray

    @classmethod
    def exactly(cls, polynomial: np.ndarray) -> Projection:
        return cls(polynomial, np.zeros(1))

    def times(self, factor: float | np.ndarray) -> Projection:
        """The factor is a number, or one for each cell."""
        if isinstance(factor, np.ndarray):
            return Projection(self.polynomial * factor.reshape(-1, 1), self.remainder * np.square(factor))
        return self if factor == 1 else Projection(self.polynomial * factor, self.remainder * (factor * factor))

    def plus(self, other: Projection) -> Projection:
        """The remainders are taken to be independent."""
        return Projection(added(self.polynomial, other.polynomial), self.remainder + other.remainder)

    def cut_to(self, width: int) -> Projection:
        """With at most `width` coefficients, the others going into the remainder."""
        if self.polynomial.shape[1] <= width:
            return self
        return Projection(self.polynomial[:, :width], self.remainder + mean_squares(self.polynomial[:, width:]))


class Term(NamedTuple):
    """A `factor`, which is a number or one for each cell, times a `function`."""

    factor: float | np.ndarray
    function: Projection

    def on(self, cells: slice | np.ndarray) -> Projection:
        factor = of_cells(self.factor, cells) if isinstance(self.factor, np.ndarray) else self.factor
        polynomial, remainder = self.function.polynomial, self.function.remainder
        return Projection(of_cells(polynomial, cells), of_cells(remainder, cells)).times(factor)


def sum_of(terms: Sequence[Term], cells: slice | np.ndarray = slice(None)) -> Projection:
    """On a large mesh, a few `cells` at a time take less memory and stay in the cache."""
    if not terms:
        return Projection.exactly(np.zeros((1, 1)))
    return reduce(Projection.plus, (term.on(cells) for term in terms))


def of_cells(cellwise: np.ndarray, cells: slice | np.ndarray) -> np.ndarray:
    return cellwise if len(cellwise) == 1 else cellwise[cells]


def means(cellwise: np.ndarray, count: int) -> np.ndarray:
    return np.broadcast_to(cellwise[:, 0], count)


def mean_squares(cellwise: np.ndarray) -> np.ndarray:
    return np.einsum("...j,...j->...", cellwise, cellwise)


def added(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The sum of cellwise polynomials of any degrees."""
    if first.shape[1] == second.shape[1]:
        return first + second
    result = np.zeros((len(second) if len(first) == 1 else len(first), max(first.shape[1], second.shape[1])))
    for term in first, second:
        result[:, : term.shape[1]] += term
    return result


def difference(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first - second if first.shape[1] == second.shape[1] else added(first, -second)


def product(dim: int, weight: np.ndarray, function: np.ndarray, degree: int) -> np.ndarray:
    """weight · function, projected to at most `degree`."""
    if weight.shape[1] == 1 or function.shape[1] == 1:
        return (weight * function)[:, : polynomials.size(dim, degree)]
    degrees = [polynomials.degree_of(dim, factor.shape[1]) for factor in (weight, function)]
    count = (sum(degrees) + degree) // 2 + 1
    weight_values, function_values = (polynomials.at_gauss(dim, each, count)[0] for each in degrees)
    back = polynomials.at_gauss(dim, degree, count)[1]
    result = np.empty((len(function), back.shape[1]))
    for cells in chunks(len(function), len(back)):
        result[cells] = (of_cells(weight, cells) @ weight_values) * (function[cells] @ function_values) @ back
    return result


def metric_matrices(mesh: Simplices, cells: slice | np.ndarray = slice(None)) -> np.ndarray:
    """`[cell, i, j]` = ∇λ_(i+1)·∇λ_(j+1)."""
    return symmetric(mesh.dim, mesh.metrics_of(cells))


def symmetric(dim: int, upper: np.ndarray) -> np.ndarray:
    """The matrices whose entries on and above the diagonal are the rows of `upper`."""
    return upper[:, _upper_places(dim)]


@cache
def _upper_places(dim: int) -> np.ndarray:
    places = np.zeros((dim, dim), int)
    places[np.triu_indices(dim)] = np.arange(dim * (dim + 1) // 2)
    return np.maximum(places, places.T)


def slopes(dim: int, cellwise: np.ndarray) -> np.ndarray:
    """`[cell, i]`: the derivative along the edge from corner 0 to corner i + 1."""
    table = _all_derivatives(dim, cellwise.shape[1])
    return (cellwise @ table).reshape(len(cellwise), dim, table.shape[1] // dim)


@cache
def _all_derivatives(dim: int, width: int) -> np.ndarray:
    return np.hstack(list(polynomials.derivatives(dim, polynomials.degree_of(dim, width))))


def barycentric_gradients(mesh: Simplices, cells: slice | np.ndarray = slice(None)) -> np.ndarray:
    """`[cell, i]` = ∇λ_(i+1), along the cell if it is embedded."""
    corners = mesh.points[mesh.cells[cells]]
    return metric_matrices(mesh, cells) @ (corners[:, 1:] - corners[:, :1])


def outward_normals(mesh: Simplices, cells: np.ndarray, opposite: np.ndarray) -> np.ndarray:
    """The unit normal of the facet opposite one corner of each cell."""
    gradients = barycentric_gradients(mesh, cells)
    of_corners = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
    inward = of_corners[np.arange(len(cells)), opposite]
    return -inward / np.linalg.norm(inward, axis=1, keepdims=True)


def gradient_squares(mesh: Simplices, cellwise: np.ndarray, cells: slice | np.ndarray = slice(None)) -> np.ndarray:
    """The mean of |∇v|² on each of the `cells`, for which `cellwise` has the rows."""
    return _cellwise.quadratic_forms(mesh.metrics_of(cells), slopes(mesh.dim, cellwise))


def squared_norms(mesh: Simplices, cellwise: np.ndarray) -> tuple[float, float]:
    """This rank's share of ∫ v² and of ∫ |∇v|²."""
    gradient = 0.0
    for cells in chunks(len(mesh), cellwise.shape[1] * mesh.dim):
        gradient += gradient_squares(mesh, cellwise[cells], cells) @ mesh.volumes[cells]
    return float(mean_squares(cellwise) @ mesh.volumes), float(gradient)
