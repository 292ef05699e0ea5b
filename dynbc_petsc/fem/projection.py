"""Projects coefficients to cellwise polynomials, with as many quadrature points as each cell needs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..expressions import Expression
from ..mesh.forest.tree import place
from ..mesh.simplices import Simplices
from ..parallel.errors import InputError, SolverError, collective
from ..parallel.reductions import total
from ..problem import Coefficient, Constant
from ..problem.coefficient import AXES, COORDINATES, State, by_name
from . import polynomials
from .cellwise import Projection, mean_squares, of_cells
from .quadrature import MOST_DENSITY, SETTLED, chunks, first_count, gauss, most_count, rough_share
from .subdivision import project_expression

NEGLIGIBLE = 1e-11
"""Relative to the function's root mean square, an error that is too small to matter on any cell."""

# By dimension, the least points along the whole domain: in general, and for data that cannot be bounded.
_LEAST_DENSITY = {1: 512, 2: 64, 3: 16}
_DENSE = {1: 4096, 2: 192, 3: 32}
_ORIGIN = np.zeros((3, 1))


@dataclass(frozen=True)
class Piecewise:
    """One coefficient per label, with the `keys` that name them in the case file. `sign` is ">", ">=" or empty."""

    coefficients: tuple[Coefficient, ...]
    keys: tuple[str, ...]
    sign: str = ""

    @classmethod
    def uniform(cls, coefficient: Coefficient, key: str, labels: int) -> Piecewise:
        return cls((coefficient,) * labels, (key,) * labels)

    @cached_property
    def variables(self) -> frozenset[str]:
        return frozenset().union(*(coefficient.variables for coefficient in self.coefficients))

    @property
    def fields(self) -> frozenset[str]:
        return self.variables - COORDINATES

    @cached_property
    def leaders(self) -> list[int]:
        """For each label, the first that has the same coefficient."""
        return [self.coefficients.index(coefficient) for coefficient in self.coefficients]

    def mapped(self, function: Callable[[Coefficient], Coefficient]) -> Piecewise:
        images = {coefficient: function(coefficient) for coefficient in set(self.coefficients)}
        return replace(self, coefficients=tuple(images[coefficient] for coefficient in self.coefficients), sign="")

    def groups(self, labels: np.ndarray) -> list[tuple[int, np.ndarray]]:
        """For each distinct coefficient, a label that has it and the places in `labels` where it applies."""
        leaders = np.array(self.leaders)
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
        fields = [np.broadcast_to(by_name(state)[name], values.shape)[bad] for name in sorted(coefficient.fields)]
        raise self.complaint(label, t, values[bad], x[(slice(None), *bad)], fields)

    def complaint(self, label: int, t: float, value: float, point: np.ndarray, fields: Iterable[float]) -> Exception:
        """The error for a bad value. `fields` are the fields' values in alphabetical order."""
        coefficient = self.coefficients[label]
        where = [place(point)] if coefficient.variables - {"t"} else []
        where += [f"t = {t:.6g}"] if "t" in coefficient.variables else []
        where += [f"{name} = {field:.6g}" for name, field in zip(sorted(coefficient.fields), fields, strict=True)]
        demand = {">": "positive", ">=": "positive or zero"}[self.sign] if np.isfinite(value) else "a finite number"
        kind = SolverError if coefficient.fields else InputError
        return kind(f"{self.keys[label]} is {value:.6g}{' at ' * bool(where)}{', '.join(where)}; it must be {demand}")

    def uniform_value(self, label: int, t: float) -> float:
        """The checked value of a coefficient that depends on t at most."""
        coefficient = self.coefficients[label]
        if not isinstance(coefficient, Constant | Expression):
            return float(self.values(label, _ORIGIN, t)[0])
        value = float(coefficient(_ORIGIN, t))
        if not math.isfinite(value) or self.sign and (value < 0 or value == 0 and self.sign == ">"):
            raise self.complaint(label, t, value, _ORIGIN, ())
        return value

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


def first_counts(
    mesh: Simplices, least: int, diameter: float, density: Mapping[int, int] = _LEAST_DENSITY
) -> np.ndarray:
    """Points per edge: `least`, doubled on large cells so that a narrow feature is less likely to slip between them."""
    counts, wanted = np.full(len(mesh), least), mesh.sizes * (density[mesh.dim] / diameter)
    while len(short := np.flatnonzero(counts < wanted)):
        counts[short] *= 2
    return counts


@dataclass(frozen=True)
class _Sampling:
    """Projects one label's coefficient from its values alone, as a Python function demands."""

    piecewise: Piecewise
    label: int
    mesh: Simplices
    t: float
    state: Mapping[str, np.ndarray]
    result: Projection

    def project(self, cells: np.ndarray, degree: int) -> None:
        """Fill in these cells of the result. Collective."""
        mesh, polynomial, remainder = self.mesh, self.result.polynomial, self.result.remainder
        coefficient = self.piecewise.coefficients[self.label]
        # What depends on a field is projected in every iteration, which dense samples would make slow.
        density = _LEAST_DENSITY if coefficient.fields else _DENSE
        diameter, measure = mesh.diameter, mesh.measure
        counts = first_counts(mesh, first_count(mesh, degree), diameter, density)
        with collective(mesh.comm):
            self._integrate(cells, counts[cells], degree)
        squares = mean_squares(polynomial[cells]) + remainder[cells]
        negligible = NEGLIGIBLE**2 * total(mesh.comm, squares @ mesh.volumes[cells]) / (measure or 1)
        cells = cells[remainder[cells] > rough_share(degree) * squares + negligible]
        with collective(mesh.comm):
            while len(cells := cells[2 * counts[cells] <= most_count(mesh.dim, degree)]):
                counts[cells] *= 2
                before = polynomial[cells]
                self._integrate(cells, counts[cells], degree)
                change = mean_squares(polynomial[cells] - before)
                affordable = 2 * counts[cells] * diameter <= mesh.sizes[cells] * MOST_DENSITY[mesh.dim]
                cells = cells[(change > SETTLED**2 * mean_squares(polynomial[cells]) + negligible) & affordable]

    def _integrate(self, cells: np.ndarray, counts: np.ndarray, degree: int) -> None:
        dim = self.mesh.dim
        for count in np.flatnonzero(np.bincount(counts)).tolist():
            alike, (forth, back) = cells[counts == count], polynomials.at_gauss(dim, degree, count)
            for chunk in chunks(len(alike), 2 * len(back)):
                some, fields = alike[chunk], {}
                for name in self.piecewise.coefficients[self.label].fields:
                    table = polynomials.at_gauss(dim, polynomials.degree_of(dim, self.state[name].shape[1]), count)[0]
                    fields[name] = np.broadcast_to(of_cells(self.state[name], some) @ table, (len(some), len(back)))
                values = self.piecewise.values(self.label, quadrature_points(self.mesh, some, count), self.t, fields)
                self.result.polynomial[some] = polynomial = np.ascontiguousarray(values) @ back
                self.result.remainder[some] = (values - polynomial @ forth) ** 2 @ gauss(dim, count)[1]


def project(piecewise: Piecewise, mesh: Simplices, degree: int, t: float, state: State = None) -> Projection:
    """The projection at time t, for the cellwise polynomials of the fields in `state`. Collective."""
    if piecewise.variables <= {"t"}:
        with collective(mesh.comm) if piecewise.variables else nullcontext():
            values = {label: piecewise.uniform_value(label, t) for label in dict.fromkeys(piecewise.leaders)}
        if len(set(values.values())) == 1:
            return Projection.exactly(np.array([[values[0]]]))
        return Projection.exactly(np.array([values[label] for label in piecewise.leaders])[mesh.labels, None])
    fields = {name: by_name(state)[name] for name in sorted(piecewise.fields)}
    result = Projection(np.zeros((len(mesh), polynomials.size(mesh.dim, degree))), np.zeros(len(mesh)))
    for label, cells in piecewise.groups(mesh.labels):
        coefficient = piecewise.coefficients[label]
        if coefficient.variables <= {"t"}:
            with collective(mesh.comm):
                result.polynomial[cells, 0] = piecewise.uniform_value(label, t) if len(cells) else 0.0
        elif isinstance(coefficient, Expression):
            needed = [fields[name] for name in sorted(coefficient.fields)]
            complaint = partial(piecewise.complaint, label, t)
            project_expression(coefficient, mesh, cells, t, needed, piecewise.sign, result, complaint)
        else:
            _Sampling(piecewise, label, mesh, t, fields, result).project(cells, degree)
    return result


class Projected:
    """A piecewise coefficient on one mesh. Its projections are kept while they hold.

    `sampled_as_zero` has the keys of the Python functions of place that were zero at every sample so far.
    """

    def __init__(self, piecewise: Piecewise, mesh: Simplices, degree: int) -> None:
        self.piecewise, self.mesh, self.degree = piecewise, mesh, degree
        self.transient, self.semilinear = "t" in piecewise.variables, bool(piecewise.fields)
        self.sampled_as_zero: list[str] = []
        self._never_seen = {
            label for label in piecewise.leaders
            if not isinstance(piecewise.coefficients[label], Expression)
            and piecewise.coefficients[label].variables & set(AXES) and not piecewise.coefficients[label].fields
        }
        self._recent: dict[float, Projection] = {}
        self._factors = _separated(piecewise) if self.transient and piecewise.variables != {"t"} else None
        self._shape = Projected(self._factors[1], mesh, degree) if self._factors else None

    def at(self, t: float, state: State = None) -> Projection:
        """Collective."""
        if self.semilinear:
            return self._noted(project(self.piecewise, self.mesh, self.degree, t, state))
        t = t if self.transient else 0.0
        if t not in self._recent:
            self._recent = dict(list(self._recent.items())[-3:])
            if self._factors and self._shape:
                amplitude, shape = project(self._factors[0], self.mesh, 0, t).polynomial, self._shape.at(t)
                self._recent[t] = Projection(amplitude * shape.polynomial, amplitude[:, 0] ** 2 * shape.remainder)
            else:
                self._recent[t] = project(self.piecewise, self.mesh, self.degree, t)
            self._noted(self._recent[t])
        return self._recent[t]

    def _noted(self, projection: Projection) -> Projection:
        if self._never_seen:
            self.sampled_as_zero = []
            for label, cells in self.piecewise.groups(self.mesh.labels):
                if label in self._never_seen:
                    seen = of_cells(projection.polynomial, cells).any() if len(cells) else False
                    count, anywhere = total(self.mesh.comm, [len(cells), int(seen)])
                    if anywhere:
                        self._never_seen.remove(label)
                    elif count:
                        self.sampled_as_zero.append(self.piecewise.keys[label])
        return projection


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
