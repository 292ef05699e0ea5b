"""Coefficients that change abruptly with the field, as the enthalpy and the conductivity do at a melting front.

Sampled at quadrature points, such a coefficient makes the residual a staircase, on which Newton's method is lost. So
each point takes the mean of the abrupt part over the values that the field has around it: with a hat as the weight,
whose half-width is the point's `spread`. That is close to integrating exactly, and changes nothing away from the front.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..mesh.simplices import Simplices
from . import _sparse, polynomials
from .assembly import Operator
from .cellwise import of_cells, slopes
from .piecewise import Piecewise
from .projection import quadrature_points
from .quadrature import chunks, gauss

REACH = 0.5
"""The spread is the field's change over this share of the distance between two nodes."""


@dataclass(frozen=True)
class Transition:
    """The field's values at which a coefficient `jumps`, and the range of `melting`, across which it is steep."""

    jumps: tuple[float, ...] = ()
    melting: tuple[float, ...] = ()

    @property
    def ranges(self) -> list[tuple[float, ...]]:
        return [*((level, level) for level in self.jumps), *filter(None, [self.melting])]

    @property
    def around_melting(self) -> np.ndarray:
        """Four values, whose differences give the slopes below, within and above the range."""
        low, high = self.melting
        return np.array([low - 1e-3 * (high - low), low, high, high + 1e-3 * (high - low)])


@dataclass(frozen=True)
class Abrupt(Piecewise):
    """Coefficients of one field, with each label's transition if it has one."""

    transitions: tuple[Transition | None, ...] = ()


def gap(level: float) -> float:
    """A distance from a level that rounding does not bridge."""
    return 1e-12 * abs(level) + 1e-14


def beside(levels: Sequence[float], field: np.ndarray) -> np.ndarray:
    """A value right on a level counts as above it, whichever way the user has written the comparison."""
    for level in levels:
        field = np.where(np.abs(field - level) < gap(level), level + gap(level), field)
    return field


class Hat:
    """At points that lie `s` spreads above a level: the hat, and what averaging with it adds to a step and a ramp."""

    def __init__(self, distances: np.ndarray, spread: np.ndarray) -> None:
        self.s = np.clip(distances, -spread, spread) / spread
        self.height = 1 - np.abs(self.s)
        squares = self.height**2
        self.step, self.ramp = np.where(self.s < 0, 0.5, -0.5) * squares, squares * self.height / 6


class Samples(NamedTuple):
    """The `field` at the points `x` of some `cells` with one `label`, for which `cellwise` has the rows."""

    label: int
    cells: np.ndarray
    cellwise: np.ndarray
    x: np.ndarray
    field: np.ndarray


class Front(NamedTuple):
    """The `rows` of some samples that a `transition` reaches, with their `spread`, as `[cell, point]`.

    `spread_slopes[cell, j, point]` is the spread's derivative by the field's slope along the edge j + 1 of corner 0.
    """

    transition: Transition
    rows: np.ndarray
    samples: Samples
    spread: np.ndarray
    spread_slopes: np.ndarray

    def hat(self, level: float) -> Hat:
        return Hat(self.samples.field - level, self.spread)


class FixedRule:
    """One Gauss rule for a coefficient of a field of `degree`, and for its slopes, so that the Jacobian is exact."""

    def __init__(self, piecewise: Piecewise, mesh: Simplices, degree: int) -> None:
        self.piecewise, self.mesh, self._degree, dim = piecewise, mesh, degree, mesh.dim
        (self.variable,) = piecewise.fields
        self.count = max(degree + (2 if dim == 3 else 3), 2 * degree - 1)
        self.weights = gauss(dim, self.count)[1]
        # With the slopes a along the edges of corner 0, the mean square of those along all edges is a·over_edges·a.
        over_edges = ((dim + 1) * np.eye(dim) - 1) / (dim * (dim + 1) / 2)
        self.spread_metric = (REACH / degree) ** 2 * over_edges
        self._transitions = piecewise.transitions if isinstance(piecewise, Abrupt) else (None,) * len(piecewise.keys)
        self._groups = [
            group for group in piecewise.groups(mesh.labels) if not piecewise.coefficients[group[0]].is_zero
        ]

    def tables(self, degree: int) -> tuple[np.ndarray, np.ndarray]:
        return polynomials.at_gauss(self.mesh.dim, degree, self.count)

    def at_points(self, cellwise: np.ndarray) -> np.ndarray:
        return cellwise @ self.tables(polynomials.degree_of(self.mesh.dim, cellwise.shape[-1]))[0]

    def functions(self, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Polynomials as `[function, point]`, and their slopes as `[function, j, point]`."""
        return self.at_points(basis), self.at_points(slopes(self.mesh.dim, basis))

    def samples(self, cellwise: np.ndarray, off_melting_ends: bool = False) -> Iterator[Samples]:
        for label, group in self._groups:
            transition = self._transitions[label] or Transition()
            avoided = [*transition.jumps, *(transition.melting if off_melting_ends else ())]
            for chunk in chunks(len(group), len(self.weights)):
                cells = group[chunk]
                rows = np.broadcast_to(of_cells(cellwise, cells), (len(cells), cellwise.shape[1]))
                x = quadrature_points(self.mesh, cells, self.count)
                yield Samples(label, cells, rows, x, beside(avoided, self.at_points(rows)))

    def values(self, some: Samples, t: float, piecewise: Piecewise | None = None) -> np.ndarray:
        """Of the coefficient, or of another one of the same field."""
        return (piecewise or self.piecewise).values(some.label, some.x, t, {self.variable: some.field}).copy()

    def at_levels(self, some: Samples, t: float, levels: np.ndarray) -> np.ndarray:
        """`[level, cell, point]`: the coefficient at the samples' points, for these values of the field."""
        is_uniform = self.piecewise.coefficients[some.label].variables <= {self.variable, "t"}
        x = np.repeat(some.x[:, None, :1, :1] if is_uniform else some.x[:, None], len(levels), axis=1)
        field = np.broadcast_to(levels[:, None, None], x.shape[1:])
        return self.piecewise.values(some.label, x, t, {self.variable: field})

    def front(self, some: Samples) -> Front | None:
        if (transition := self._transitions[some.label]) is None:
            return None

        def reaches(values: np.ndarray, reach: np.ndarray) -> np.ndarray:
            return np.any(
                [(low - reach <= values) & (values <= high + reach) for low, high in transition.ranges], axis=0
            )

        bounds = np.abs(some.cellwise[:, 1:]) @ self._reaches[1 : some.cellwise.shape[1]]
        rows = np.flatnonzero(reaches(some.cellwise[:, 0], bounds))
        if not len(rows):
            return None
        spread, spread_slopes = self._spread(some.cellwise[rows])
        if not (near := reaches(some.field[rows], spread).any(axis=1)).any():
            return None
        rows = rows[near]
        within = Samples(some.label, some.cells[rows], some.cellwise[rows], some.x[:, rows], some.field[rows])
        return Front(transition, rows, within, spread[near], spread_slopes[near])

    def _spread(self, cellwise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        along = self.at_points(slopes(self.mesh.dim, cellwise))
        weighted = self.spread_metric @ along
        spread = np.sqrt(np.maximum(np.einsum("cjq,cjq->cq", along, weighted), 1e-200))
        return spread, weighted / spread[:, None]

    @cached_property
    def _reaches(self) -> np.ndarray:
        """For each basis polynomial, the most that it and its spread move a point's values."""
        basis = np.eye(polynomials.size(self.mesh.dim, self._degree))
        return (np.abs(self.at_points(basis)) + self._spread(basis)[0]).max(axis=1)


def add_cell_matrices(operator: Operator, cells: np.ndarray, means: np.ndarray) -> None:
    """Add the matrices of some cells, given as means over them, in place."""
    space = operator.space
    matrices = np.ascontiguousarray(means * space.mesh.volumes[cells, None, None])
    _sparse.add_cells(*space.pattern, operator.entries, space.dofs[cells], matrices)
