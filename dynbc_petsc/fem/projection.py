"""Projects coefficients to cellwise polynomials, with as many quadrature points as each cell needs."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from ..mesh.forest.tree import place
from ..mesh.simplices import Simplices
from ..parallel.errors import InputError, SolverError, collective
from ..parallel.reductions import total
from ..problem import Coefficient, Constant
from ..problem.coefficient import COORDINATES, State, by_name
from . import polynomials
from .cellwise import Projection, mean_squares, of_cells
from .quadrature import chunks, gauss

SETTLED = 1e-5
"""Doubling a Gauss rule squares its error, so a cell is done once that changes the result by less than this share."""

NEGLIGIBLE = 1e-11
"""Relative to the function's root mean square, an error that is too small to matter on any cell."""

# By dimension: the most points along one edge, and the least and most points along the whole domain.
_MOST_POINTS = {1: 512, 2: 64, 3: 24}
_LEAST_DENSITY = {1: 512, 2: 64, 3: 16}
_MOST_DENSITY = {1: 2**18, 2: 2048, 3: 160}


@dataclass(frozen=True)
class Piecewise:
    """One coefficient per label, with the `keys` that name them in the case file. `sign` is ">", ">=" or empty."""

    coefficients: tuple[Coefficient, ...]
    keys: tuple[str, ...]
    sign: str = ""

    @classmethod
    def uniform(cls, coefficient: Coefficient, key: str, labels: int) -> Piecewise:
        return cls((coefficient,) * labels, (key,) * labels)

    @property
    def variables(self) -> frozenset[str]:
        return frozenset().union(*(coefficient.variables for coefficient in self.coefficients))

    @property
    def fields(self) -> frozenset[str]:
        return self.variables - COORDINATES

    def mapped(self, function: Callable[[Coefficient], Coefficient]) -> Piecewise:
        images = {coefficient: function(coefficient) for coefficient in set(self.coefficients)}
        return replace(self, coefficients=tuple(images[coefficient] for coefficient in self.coefficients), sign="")

    def groups(self, labels: np.ndarray) -> list[tuple[int, np.ndarray]]:
        """For each distinct coefficient, a label that has it and the places in `labels` where it applies."""
        leaders = np.array([self.coefficients.index(coefficient) for coefficient in self.coefficients])
        if not leaders.any():
            return [(0, np.arange(len(labels)))]
        return [(label, np.flatnonzero(leaders[labels] == label)) for label in np.unique(leaders)]

    def values(self, label: int, x: np.ndarray, t: float, state: State = None) -> np.ndarray:
        """Checked values at the points x[axis, ...]."""
        coefficient = self.coefficients[label]
        with np.errstate(all="ignore"):
            given = coefficient(x, t, state)
        try:
            values = np.broadcast_to(given, x.shape[1:])
        except ValueError:
            raise InputError(
                f"{self.keys[label]} must return one value per point, in the shape of its arguments"
            ) from None
        good = np.isfinite(values)
        if self.sign:
            good &= values > 0 if self.sign == ">" else values >= 0
        if good.all():
            return values
        bad = tuple(np.argwhere(~good)[0])
        where = [place(x[(slice(None), *bad)])] if coefficient.variables - {"t"} else []
        where += [f"t = {t:.6g}"] if "t" in coefficient.variables else []
        for name in sorted(coefficient.fields):
            where.append(f"{name} = {np.broadcast_to(by_name(state)[name], values.shape)[bad]:.6g}")
        demand = (
            {">": "positive", ">=": "positive or zero"}[self.sign] if np.isfinite(values[bad]) else "a finite number"
        )
        kind = SolverError if coefficient.fields else InputError
        raise kind(
            f"{self.keys[label]} is {values[bad]:.6g}{' at ' * bool(where)}{', '.join(where)}; it must be {demand}"
        )

    def at_points(self, labels: np.ndarray, points: np.ndarray, t: float) -> np.ndarray:
        values = np.empty(len(points))
        for label, rows in self.groups(labels):
            values[rows] = self.values(label, points[rows].T.copy(), t)
        return values


def quadrature_points(mesh: Simplices, cells: np.ndarray | slice, count: int) -> np.ndarray:
    """`[axis, cell, point]` for the rule `gauss(mesh.dim, count)`."""
    corners = mesh.points.take(mesh.cells[cells], axis=0).transpose(2, 0, 1)
    points = corners.reshape(-1, mesh.dim + 1) @ gauss(mesh.dim, count)[0].T
    return points.reshape(*corners.shape[:2], count**mesh.dim)


def first_counts(mesh: Simplices, least: int, diameter: float) -> np.ndarray:
    """Points per edge: `least`, doubled on large cells so that a narrow feature cannot slip between them."""
    counts, wanted = np.full(len(mesh), least), mesh.sizes * (_LEAST_DENSITY[mesh.dim] / diameter)
    while len(short := np.flatnonzero(counts < wanted)):
        counts[short] *= 2
    return counts


def _integrate(
    piecewise: Piecewise,
    mesh: Simplices,
    cells: np.ndarray,
    counts: np.ndarray,
    degree: int,
    t: float,
    state: State,
) -> Projection:
    result = Projection(np.empty((len(cells), polynomials.size(mesh.dim, degree))), np.empty(len(cells)))
    for label, group in piecewise.groups(mesh.labels[cells]):
        for count in np.flatnonzero(np.bincount(counts[group])).tolist():
            rows, (forth, back) = group[counts[group] == count], polynomials.at_gauss(mesh.dim, degree, count)
            for chunk in chunks(len(rows), 2 * len(back)):
                some, u = cells[rows[chunk]], {}
                for name in piecewise.coefficients[label].fields:
                    field = by_name(state)[name]
                    table = polynomials.at_gauss(mesh.dim, polynomials.degree_of(mesh.dim, field.shape[1]), count)[0]
                    u[name] = np.broadcast_to(of_cells(field, some) @ table, (len(some), len(back)))
                values = piecewise.values(label, quadrature_points(mesh, some, count), t, u)
                polynomial = np.ascontiguousarray(values) @ back
                result.polynomial[rows[chunk]] = polynomial
                result.remainder[rows[chunk]] = (values - polynomial @ forth) ** 2 @ gauss(mesh.dim, count)[1]
    return result


def project(
    piecewise: Piecewise, mesh: Simplices, degree: int, t: float, state: State = None
) -> Projection:
    """The projection at time t, for the cellwise polynomials of the fields in `state`. Collective."""
    if piecewise.variables <= {"t"}:
        with collective(mesh.comm) if piecewise.variables else nullcontext():
            values = piecewise.at_points(np.arange(len(piecewise.keys)), np.zeros((len(piecewise.keys), 3)), t)
        return Projection.exactly(values[:1, None] if np.ptp(values) == 0 else values[mesh.labels, None])
    state = {name: by_name(state)[name] for name in sorted(piecewise.fields)}
    diameter, measure, cells = mesh.diameter, mesh.measure, np.arange(len(mesh))
    counts = first_counts(mesh, degree + (2 if mesh.dim == mesh.points.shape[1] else 3), diameter)
    with collective(mesh.comm):
        result = _integrate(piecewise, mesh, cells, counts, degree, t, state)
    squares = mean_squares(result.polynomial) + result.remainder
    negligible = NEGLIGIBLE**2 * total(mesh.comm, squares @ mesh.volumes) / (measure or 1)
    # Where the polynomial leaves little over, the first rule was already accurate.
    cells = np.flatnonzero(result.remainder > max(0.01 ** (degree + 1), 1e-10) * squares + negligible)
    with collective(mesh.comm):
        while len(cells := cells[2 * counts[cells] <= max(_MOST_POINTS[mesh.dim], 2 * degree + 6)]):
            counts[cells] *= 2
            better = _integrate(piecewise, mesh, cells, counts[cells], degree, t, state)
            change = mean_squares(better.polynomial - result.polynomial[cells])
            result.polynomial[cells], result.remainder[cells] = better.polynomial, better.remainder
            affordable = 2 * counts[cells] * diameter <= mesh.sizes[cells] * _MOST_DENSITY[mesh.dim]
            cells = cells[(change > SETTLED**2 * mean_squares(better.polynomial) + negligible) & affordable]
    return result


class Projected:
    """A piecewise coefficient on one mesh. Its projections are kept while they hold."""

    def __init__(self, piecewise: Piecewise, mesh: Simplices, degree: int) -> None:
        self.piecewise, self.mesh, self.degree = piecewise, mesh, degree
        self.transient, self.semilinear = "t" in piecewise.variables, bool(piecewise.fields)
        self._recent: dict[float, Projection] = {}
        self._factors = _separated(piecewise) if self.transient and piecewise.variables != {"t"} else None
        self._shape = Projected(self._factors[1], mesh, degree) if self._factors else None

    def at(self, t: float, state: State = None) -> Projection:
        """Collective."""
        if self.semilinear:
            return project(self.piecewise, self.mesh, self.degree, t, state)
        t = t if self.transient else 0.0
        if t not in self._recent:
            self._recent = dict(list(self._recent.items())[-3:])
            if self._factors and self._shape:
                amplitude, shape = project(self._factors[0], self.mesh, 0, t).polynomial, self._shape.at(t)
                self._recent[t] = Projection(amplitude * shape.polynomial, amplitude[:, 0] ** 2 * shape.remainder)
            else:
                self._recent[t] = project(self.piecewise, self.mesh, self.degree, t)
        return self._recent[t]


def _separated(piecewise: Piecewise) -> tuple[Piecewise, Piecewise] | None:
    """Factors in time and in space, if all pieces are such products and there is no sign to check."""

    def factors(coefficient: Coefficient) -> tuple[Coefficient, Coefficient] | None:
        if "t" not in coefficient.variables:
            return Constant(1), coefficient
        return (coefficient, Constant(1)) if coefficient.variables == {"t"} else coefficient.separated()

    pairs = {coefficient: factors(coefficient) for coefficient in piecewise.coefficients}
    known = {coefficient: pair for coefficient, pair in pairs.items() if pair is not None}
    if piecewise.sign or piecewise.fields or len(known) < len(pairs):
        return None
    return piecewise.mapped(lambda whole: known[whole][0]), piecewise.mapped(lambda whole: known[whole][1])
