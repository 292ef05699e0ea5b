"""Projects coefficients to cellwise polynomials, with as many quadrature points as each cell needs."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..expressions import Expression
from ..mesh.simplices import Simplices
from ..parallel.errors import collective
from ..parallel.reductions import total
from ..problem.coefficient import State, by_name
from . import polynomials
from .cellwise import Projection, added, mean_squares, of_cells
from .piecewise import Piecewise
from .quadrature import MOST_DENSITY, SETTLED, chunks, first_count, gauss, most_count, rough_share
from .subdivision import Subdivision

NEGLIGIBLE = 1e-11
"""Relative to the function's root mean square, an error that is too small to matter on any cell."""

# By dimension, the least points along the whole domain: in general, and for data that cannot be bounded.
_LEAST_DENSITY = {1: 512, 2: 64, 3: 16}
_DENSE = {1: 4096, 2: 192, 3: 32}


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


class _Projector:
    """Keeps what all projections of a piecewise coefficient on one mesh share. Collective."""

    def __init__(self, piecewise: Piecewise, mesh: Simplices, degree: int) -> None:
        self._piecewise, self._mesh, self._degree = piecewise, mesh, degree
        self._is_uniform, self._names = piecewise.variables <= {"t"}, sorted(piecewise.fields)
        self._groups = [] if self._is_uniform else piecewise.groups(mesh.labels)
        self._subdivisions: dict[tuple[int, ...], Subdivision] = {}

    def at(self, t: float, state: State) -> Projection:
        if self._is_uniform:
            return self._uniform(t)
        piecewise, mesh = self._piecewise, self._mesh
        fields = {name: by_name(state)[name] for name in self._names}
        result = Projection(np.zeros((len(mesh), polynomials.size(mesh.dim, self._degree))), np.zeros(len(mesh)))
        for label, cells in self._groups:
            coefficient = piecewise.coefficients[label]
            if coefficient.variables <= {"t"}:
                if piecewise.sign or not coefficient.is_zero:
                    with collective(mesh.comm):
                        result.polynomial[cells, 0] = piecewise.uniform_value(label, t) if len(cells) else 0.0
            elif isinstance(coefficient, Expression):
                needed = [field for name, field in fields.items() if name in coefficient.variables]
                self._subdivision(coefficient, label, cells, needed).project(t, needed, result)
            else:
                _Sampling(piecewise, label, mesh, t, fields, result).project(cells, self._degree)
        return result

    def _uniform(self, t: float) -> Projection:
        piecewise, mesh = self._piecewise, self._mesh
        with collective(mesh.comm) if piecewise.variables else nullcontext():
            values = {label: piecewise.uniform_value(label, t) for label in dict.fromkeys(piecewise.leaders)}
        if len(set(values.values())) == 1:
            return Projection.exactly(np.array([[values[0]]]))
        return Projection.exactly(np.array([values[label] for label in piecewise.leaders])[mesh.labels, None])

    def _subdivision(self, formula: Expression, label: int, cells: np.ndarray, fields: list[np.ndarray]) -> Subdivision:
        key = label, *(field.shape[1] for field in fields)
        if key not in self._subdivisions:
            degrees = self._degree, *(polynomials.degree_of(self._mesh.dim, width) for width in key[1:])
            complaint = partial(self._piecewise.complaint, label)
            self._subdivisions[key] = Subdivision(formula, self._mesh, cells, degrees, self._piecewise.sign, complaint)
        return self._subdivisions[key]


def project(piecewise: Piecewise, mesh: Simplices, degree: int, t: float, state: State = None) -> Projection:
    """The projection at time t, for the cellwise polynomials of the fields in `state`. Collective."""
    return _Projector(piecewise, mesh, degree).at(t, state)


class Projected:
    """A piecewise coefficient on one mesh. Its projections are kept while they hold.

    `sampled_as_zero` has the keys of the Python functions of place that were zero at every sample so far.
    """

    def __init__(self, piecewise: Piecewise, mesh: Simplices, degree: int) -> None:
        self.piecewise, self.mesh, self.degree = piecewise, mesh, degree
        self.transient, self.semilinear = "t" in piecewise.variables, bool(piecewise.fields)
        self.sampled_as_zero: list[str] = []
        self._never_seen = set(piecewise.sampled_labels)
        self._recent: dict[float, Projection] = {}
        self._terms = [
            (_Projector(in_time, mesh, 0), Projected(in_space, mesh, degree)) for in_time, in_space in piecewise.terms
        ]
        data, self._rest = piecewise.data_and_rest or (None, piecewise)
        self._data = None if data is None else Projected(data, mesh, degree)

    @cached_property
    def _projector(self) -> _Projector:
        return _Projector(self._rest, self.mesh, self.degree)

    def at(self, t: float, state: State = None) -> Projection:
        """Collective."""
        if self.semilinear:
            rest = self._projector.at(t, state)
            return self._noted(rest if self._data is None else self._data.at(t).plus(rest))
        t = t if self.transient else 0.0
        if t not in self._recent:
            if len(self._recent) > 3:
                del self._recent[next(iter(self._recent))]
            if self._terms:
                projection = self._sum_of_terms(t)
            elif self.transient:
                projection = self._projector.at(t, None)
            else:
                projection = project(self.piecewise, self.mesh, self.degree, t)
            self._recent[t] = self._noted(projection)
        return self._recent[t]

    def forget_before(self, t: float) -> None:
        """Free the projections at earlier times."""
        if self.transient:
            self._recent = {time: each for time, each in self._recent.items() if time >= t}
        if self._data is not None:
            self._data.forget_before(t)

    def forget(self) -> None:
        """Free the projections; they are made again when asked for."""
        self._recent.clear()
        vars(self).pop("_projector", None)
        if self._data is not None:
            self._data.forget()

    def _sum_of_terms(self, t: float) -> Projection:
        """The remainder is an upper bound."""
        polynomial, root = np.zeros((1, 1)), np.zeros(1)
        for number, (in_time, in_space) in enumerate(self._terms):
            amplitude, shape = in_time.at(t, None).polynomial, in_space.at(t)
            term = amplitude * shape.polynomial
            polynomial = added(polynomial, term) if number else term
            root = root + np.abs(amplitude[:, 0]) * np.sqrt(shape.remainder)
        return Projection(polynomial, root**2)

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
