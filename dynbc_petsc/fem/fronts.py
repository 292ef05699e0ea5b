"""Coefficients that change abruptly with the field, as the enthalpy and the conductivity do at a melting front.

Sampled at quadrature points, such a coefficient makes the residual a staircase, on which Newton's method is lost. So
each point takes the mean of the abrupt part over the values that the field has around it, within its `spread`. That
is close to integrating exactly, and changes nothing away from the front.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..mesh.simplices import Simplices
from ..parallel.errors import collective
from . import _sparse, polynomials
from .assembly import Operator
from .cellwise import Projection, of_cells, slopes
from .projection import Piecewise, quadrature_points
from .quadrature import chunks, gauss

REACH = 0.5
"""The spread is the field's change over this share of the distance between two nodes."""


class Break(NamedTuple):
    """At the field's `level`, a coefficient rises by `jump` and its slope by `kink`, at each of some points."""

    level: float
    jump: np.ndarray | float
    kink: np.ndarray | float


@dataclass(frozen=True)
class Transition:
    """The field's values at which a coefficient `jumps`, and the range of `melting`, across which it may be steep."""

    jumps: tuple[float, ...] = ()
    melting: tuple[float, ...] = ()

    def beside_jumps(self, field: np.ndarray) -> np.ndarray:
        """A value right on a jump counts as above it, whichever way the user has written the comparison."""
        for level in self.jumps:
            field = np.where(np.abs(field - level) < _gap(level), level + _gap(level), field)
        return field

    def breaks(self, at_levels: Callable[[np.ndarray], np.ndarray]) -> list[Break]:
        """`at_levels` gives the coefficient as `[level, point]`. Across the melting range it is taken as straight."""
        levels = [level + side * _gap(level) for level in self.jumps for side in (-1, 1)]
        if self.melting:
            low, high = self.melting
            step = 1e-3 * (high - low)
            levels += self.beside_jumps(np.array([low - step, low, high, high + step])).tolist()
        values = at_levels(np.array(levels))
        found = [Break(level, values[2 * i + 1] - values[2 * i], 0.0) for i, level in enumerate(self.jumps)]
        if not self.melting:
            return found
        jumped = sum(each.jump * (np.array(levels[-4:])[:, None] > each.level) for each in found)
        below, within, above = np.diff(values[-4:] - jumped, axis=0) / np.diff(levels[-4:])[:, None]
        return [*found, Break(low, 0.0, within - below), Break(high, 0.0, above - within)]


def _gap(level: float) -> float:
    return 1e-12 * abs(level) + 1e-14


@dataclass(frozen=True)
class Abrupt(Piecewise):
    """Coefficients of one field, with each label's transition if it has one."""

    transitions: tuple[Transition | None, ...] = ()


class Smoothing(NamedTuple):
    """What smoothing adds to a coefficient at the points of some `cells`, and the derivatives of that.

    `by_slopes[cell, j, point]` is that by the field's derivative along the edge from corner 0 to corner j + 1.
    """

    cells: np.ndarray
    change: np.ndarray
    by_value: np.ndarray
    by_slopes: np.ndarray


class Samples(NamedTuple):
    """The `field` at the points `x` of some `cells` with one `label`, for which `cellwise` has the rows."""

    label: int
    cells: np.ndarray
    cellwise: np.ndarray
    x: np.ndarray
    field: np.ndarray


class FixedRule:
    """One Gauss rule for a coefficient of a field of `degree`, and for its slopes, so that the Jacobian is exact."""

    def __init__(self, piecewise: Piecewise, mesh: Simplices, degree: int) -> None:
        self.piecewise, self.mesh, self._degree = piecewise, mesh, degree
        (self.variable,) = piecewise.fields
        self.count = max(degree + (2 if mesh.dim == 3 else 3), 2 * degree - 1)
        self.weights = gauss(mesh.dim, self.count)[1]
        self._transitions = piecewise.transitions if isinstance(piecewise, Abrupt) else (None,) * len(piecewise.keys)
        self._groups = [
            (label, cells)
            for label, cells in piecewise.groups(mesh.labels)
            if not piecewise.coefficients[label].is_zero
        ]

    def at_points(self, cellwise: np.ndarray) -> np.ndarray:
        dim = self.mesh.dim
        return cellwise @ polynomials.at_gauss(dim, polynomials.degree_of(dim, cellwise.shape[-1]), self.count)[0]

    def samples(self, cellwise: np.ndarray) -> Iterator[Samples]:
        for label, group in self._groups:
            for chunk in chunks(len(group), len(self.weights)):
                cells = group[chunk]
                rows = np.broadcast_to(of_cells(cellwise, cells), (len(cells), cellwise.shape[1]))
                field, transition = self.at_points(rows), self._transitions[label]
                field = field if transition is None else transition.beside_jumps(field)
                yield Samples(label, cells, rows, quadrature_points(self.mesh, cells, self.count), field)

    def projected(self, t: float, cellwise: np.ndarray, degree: int, slope: Piecewise | None = None) -> Projection:
        """The smoothed coefficient, or its derivative by the field if `slope` is the plain one's. Collective."""
        forth, back = polynomials.at_gauss(self.mesh.dim, degree, self.count)
        result = Projection(np.zeros((len(self.mesh), len(forth))), np.zeros(len(self.mesh)))
        with collective(self.mesh.comm):
            for some in self.samples(cellwise):
                values = (slope or self.piecewise).values(some.label, some.x, t, {self.variable: some.field}).copy()
                if (smoothing := self.smoothing(t, some)) is not None:
                    values[smoothing.cells] += smoothing.by_value if slope else smoothing.change
                result.polynomial[some.cells] = polynomial = values @ back
                if slope is None:
                    result.remainder[some.cells] = (values - polynomial @ forth) ** 2 @ self.weights
        return result

    def smoothing(self, t: float, some: Samples) -> Smoothing | None:
        """Its cells are counted among those of the samples. None if the front is in none of them."""
        if (transition := self._transitions[some.label]) is None:
            return None
        levels = [*transition.jumps, *transition.melting]
        mean, reach = some.cellwise[:, 0], np.abs(some.cellwise[:, 1:]) @ self._reaches[1 : some.cellwise.shape[1]]
        cells = np.flatnonzero(np.any([np.abs(mean - level) < reach for level in levels], axis=0))
        if not len(cells):
            return None
        field, (spread, weighted) = some.field[cells], self._spread(some.cellwise[cells])
        near = np.any([np.abs(field - level) < spread for level in levels], axis=0)
        if not near.any():
            return None
        breaks = transition.breaks(partial(self._at_levels, some.label, some.x[:, cells][:, near], t))
        change, by_value, by_spread = parts = np.zeros((3, *near.shape))
        parts[:, near] = sum(_smoothed(each, field[near], spread[near]) for each in breaks)
        by_spread /= np.where(near, spread, 1.0)
        return Smoothing(cells, change, by_value, by_spread[:, None] * weighted)

    def _spread(self, cellwise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the root mean square of the slopes along all edges; and half the derivative of its square."""
        dim = self.mesh.dim
        along = self.at_points(slopes(dim, cellwise))
        scale = (REACH / self._degree) ** 2 / (dim * (dim + 1) / 2)
        weighted = scale * ((dim + 1) * along - along.sum(axis=1, keepdims=True))
        return np.sqrt(np.abs(np.einsum("cjq,cjq->cq", along, weighted))), weighted

    @cached_property
    def _reaches(self) -> np.ndarray:
        """For each basis polynomial, the most that it and its spread move a point's values."""
        basis = np.eye(polynomials.size(self.mesh.dim, self._degree))
        return (np.abs(self.at_points(basis)) + self._spread(basis)[0]).max(axis=1)

    def _at_levels(self, label: int, x: np.ndarray, t: float, levels: np.ndarray) -> np.ndarray:
        if self.piecewise.coefficients[label].variables <= {self.variable, "t"}:
            x = x[:, :1]
        x = np.repeat(x[:, None], len(levels), axis=1)
        return self.piecewise.values(label, x, t, {self.variable: np.broadcast_to(levels[:, None], x.shape[1:])})

    def functions(self, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An element's functions as `[function, point]`, and their slopes as `[function, j, point]`."""
        return self.at_points(basis), self.at_points(slopes(self.mesh.dim, basis))


def add_cell_matrices(operator: Operator, cells: np.ndarray, means: np.ndarray) -> None:
    """Add the matrices of some cells, given as means over them, in place."""
    space = operator.space
    matrices = np.ascontiguousarray(means * space.mesh.volumes[cells, None, None])
    _sparse.add_cells(*space.pattern, operator.entries, space.dofs[cells], matrices)


def _smoothed(at: Break, field: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """What averaging with a hat of half-width `spread` adds to a break, and its derivatives by field and spread."""
    s = (field - at.level) / spread
    hat = np.maximum(1 - np.abs(s), 0)
    step, ramp = np.where(s < 0, 0.5, -0.5) * hat**2, hat**3 / 6
    change = at.jump * step + at.kink * spread * ramp
    by_value = at.jump * hat / spread + at.kink * step
    by_spread = -at.jump * hat * s / spread + at.kink * (ramp - s * step)
    return np.array([change, by_value, by_spread])
