"""Projects expressions with the compiled kernel, which cuts up cells until no sample can have missed anything."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ..expressions import Expression
from ..mesh.simplices import Simplices
from ..parallel.errors import collective
from ..parallel.reductions import gathered, largest, total
from . import polynomials
from ._projection import Projector
from ._sampling import BadValue, Rule
from .cellwise import Projection, mean_squares
from .quadrature import MOST_DENSITY, SETTLED, first_count, gauss, most_count, rough_share

UNSEEN = {1: 1e-6, 2: 1e-5, 3: 1e-4}
"""By dimension, the most that one piece of a cell may hide, as a share of ∫|f − mean of f|."""

TALL = 0.01
"""A feature of this share of the function's range is looked for even if its integral could not matter."""

_CUTS = {1: 100_000, 2: 100_000, 3: 200_000}  # By dimension, the budget of one pass, which the cells in doubt share.
_LEAST_CUTS, _MOST_CUTS = 32, 40_000  # for one cell
_PASSES = 8
_LEAST_EFFORT = 1 / 512
_LEAST_DENSITY = {1: 512, 2: 32, 3: 8}
_MOST_CHOSEN = {1: 64, 2: 32, 3: 14}
_OUTWARD = np.array([[-1.0], [1.0]])  # for the lower and the upper corner of a box
_HIGHEST_EXACT = 16  # Polynomials of a higher degree are treated like any smooth function.


class Plan(NamedTuple):
    """How to sample one expression on whole cells. Counts are a Gauss rule's points per direction."""

    degree: int
    first_count: int
    most_count: int
    density: float  # the least points per length
    most_density: float
    bounded: bool  # whether anything could be missed, so that bounds are needed
    least: float  # the least value allowed
    settled: float = SETTLED
    rough: float = 0.0
    most_chosen: int = 0  # the largest rule that is chosen by the formula's degree, in place of cutting a cell
    field_degrees: Sequence[int] = ()


class Tables:
    """What the kernel needs of the polynomials up to one degree.

    Monomial j is monomial `factors[j, 0]` times barycentric coordinate `factors[j, 1] + 1`, taken from the centroid.
    `monomial_basis[j]` writes basis function j in the monomials, and `peaks[j]` is its largest magnitude.
    """

    def __init__(self, dim: int, degree: int) -> None:
        self.dim, self.degree = dim, degree
        self._rules: dict[tuple[int, int], Rule] = {}
        exponents = polynomials.exponents(dim, degree)
        self.factors = np.zeros((len(exponents), 2), np.int32)
        for row, powers in enumerate(exponents[1:], 1):
            axis = int(np.argmax(powers))
            self.factors[row] = exponents.index((*powers[:axis], powers[axis] - 1, *powers[axis + 1 :])), axis
        points = gauss(dim, degree + 1)[0]
        monomials = np.prod((points[:, None, 1:] - 1 / (dim + 1)) ** np.array(exponents), axis=2)
        in_basis = monomials.T @ polynomials.at_gauss(dim, degree, degree + 1)[1]
        degrees = np.sum(exponents, axis=1)
        self.monomial_basis = np.linalg.inv(in_basis) * (degrees[:, None] >= degrees)
        lattice = np.array([(4 * degree - sum(at), *at) for at in polynomials.exponents(dim, 4 * degree)])
        margin = np.where(degrees > 1, 1.25, 1.0)  # for peaks between the lattice's points
        self.peaks = margin * np.abs(polynomials.tabulate(degree, lattice / max(4 * degree, 1))).max(axis=0)

    def rule(self, count: int, size: int) -> Rule:
        if (count, size) not in self._rules:
            points, weights = gauss(self.dim, count)
            basis = polynomials.at_gauss(self.dim, self.degree, count)[0]
            self._rules[count, size] = Rule(np.ascontiguousarray(points.T), weights, basis, size)
        return self._rules[count, size]


_tables = cache(Tables)


def plan_for(expression: Expression, mesh: Simplices, degree: int, field_degrees: Sequence[int], sign: str) -> Plan:
    least = {">": math.ulp(0.0), ">=": 0.0, "": -np.finfo(float).max}[sign]
    count, form = first_count(mesh, degree), expression.form(tuple(field_degrees))
    if form.degree <= _HIGHEST_EXACT and not (sign and not expression.fields):
        exact = (int(form.degree) + degree) // 2 + 1
        count = max(exact, min(count, int(form.degree) + 1) if expression.fields else int(form.degree) + 1)
        return Plan(degree, count, count, 0.0, 0.0, False, least)
    if form.switches_on_fields:  # Newton's method needs the same rule in every iteration.
        return Plan(degree, count + 1, count + 1, 0.0, 0.0, True, least)
    if form.degree_in_fields <= _HIGHEST_EXACT:
        count = max(count, (int(form.degree_in_fields) + degree) // 2 + 1)
    in_space = bool(expression.variables & set("xyz"))
    return Plan(degree, count, most_count(mesh.dim, degree), in_space * _LEAST_DENSITY[mesh.dim] / mesh.diameter,
                MOST_DENSITY[mesh.dim] / mesh.diameter, in_space, least, rough=rough_share(degree),
                most_chosen=_MOST_CHOSEN[mesh.dim], field_degrees=field_degrees)


class Survey(NamedTuple):
    """What the passes so far have found, and what they leave in doubt."""

    worst: float  # the largest integral that a piece of a cell may still hide
    worst_open: float  # the same among the cells that have not run out of their budget
    tallest: float  # the largest of these integrals over its cell's volume
    largest: float  # root mean square on a cell
    integral: float
    measure: float
    slopes: float  # the integral of the linear parts' size, which `_mass` is no less than
    cells: int  # in the last pass
    exhausted: int  # those of them that ran out of their budget


_MAXIMA = 4  # So many of these members are maxima over the ranks, and the others sums.


class Subdivision:
    """Projects an expression on some `cells`, at any time and for fields of the given degrees. Collective.

    Each pass finds more of the function, and so a better measure of what the next may neglect. `complaint` words a
    bad value at a time, a point and a state.
    """

    def __init__(
        self,
        expression: Expression,
        mesh: Simplices,
        cells: np.ndarray,
        degrees: tuple[int, ...],
        sign: str,
        complaint: Callable[[float, float, np.ndarray, np.ndarray], Exception],
    ) -> None:
        """`degrees` are the projection's and then the fields'."""
        plan = plan_for(expression, mesh, degrees[0], degrees[1:], sign)
        self._kernel = Projector(expression.machine, mesh, cells, plan, _tables(mesh.dim, max(degrees)))
        self._mesh, self._complaint = mesh, complaint
        self._is_bounded, self._is_positive = plan.bounded, sign == ">"
        self._effort, self._exhausted = 1.0, np.asarray(self._kernel.exhausted)
        self._box = None
        if plan.bounded and not expression.fields:
            corners = (np.asarray(self._kernel.boxes) * _OUTWARD).max(axis=0, initial=-math.inf)
            self._box = largest(mesh.comm, corners) * _OUTWARD

    def project(self, t: float, fields: Sequence[np.ndarray], result: Projection) -> None:
        """Fill in the cells of `result`."""
        kernel = self._kernel
        kernel.t = t
        kernel.attach([np.ascontiguousarray(field, float) for field in fields], result.polynomial, result.remainder)
        try:
            if not self._is_bounded:
                with collective(self._mesh.comm):
                    self._project(None, 0.0, math.inf, 0)
                return
            spread = 0.0 if self._box is None else kernel.spread(self._box)
            spread = spread if math.isfinite(spread) else 0.0
            scale = 0.0 if self._is_positive else spread  # A positive coefficient matters even where it is tiny.
            seen = self._resolve(scale, spread, result).largest
            # The bound may have been far too generous. Then what it called negligible is not.
            if seen < 1e-4 * scale:
                self._resolve(seen, seen, result)
        finally:
            kernel.detach()

    def _project(self, cells: np.ndarray | None, scale: float, tolerance: float, budget: int) -> None:
        try:
            self._kernel.project(cells, scale, tolerance, budget)
        except BadValue as bad:
            raise self._complaint(self._kernel.t, *bad.args) from None

    def _pass(self, cells: np.ndarray | None, scale: float, tolerance: float, budget: int) -> Survey:
        """One message carries the survey and the news of a failure, as a moving source needs this in every step."""
        comm, failure = self._mesh.comm, None
        try:
            self._project(cells, scale, tolerance, budget)
        except Exception as error:
            failure = error
        counts = (0, 0) if cells is None else (len(cells), np.count_nonzero(self._exhausted[cells]))
        mine = *self._kernel.survey(), *counts, failure is not None
        if comm.size > 1:
            by_member = gathered(comm, mine).T.tolist()
            mine = *map(max, by_member[:_MAXIMA]), *map(sum, by_member[_MAXIMA:])
        if mine[-1]:
            with collective(comm):
                if failure is not None:
                    raise failure
        return Survey._make(mine[:-1])

    def _resolve(self, scale: float, spread: float, result: Projection) -> Survey:
        """`spread` is about the function's range, or 0 if that is not known."""
        kernel, comm, dim = self._kernel, self._mesh.comm, self._mesh.dim
        kernel.tall = TALL * spread or math.inf
        found = self._pass(None, scale, math.inf, _LEAST_CUTS)
        kernel.tall = tall = TALL * (spread or found.largest)
        for remaining in reversed(range(_PASSES)):
            if found.worst <= UNSEEN[dim] * found.slopes and found.tallest <= tall:
                break
            # While little has been found, too fine a tolerance would be spent on the tails of what is missing.
            tolerance = max(UNSEEN[dim] * self._mass(found), 1e-5 * found.worst_open if remaining else 0.0)
            if found.worst <= tolerance and found.tallest <= tall:
                break
            in_doubt = kernel.in_doubt(tolerance, tall)
            each = min(_CUTS[dim] // (total(comm, len(in_doubt)) or 1), _MOST_CUTS)
            budget = max(int(self._effort * each), _LEAST_CUTS)
            pending = in_doubt[self._exhausted[in_doubt] <= budget // 2]
            before = result.polynomial.take(pending, axis=0)
            found, tall = self._pass(pending, scale, tolerance / 2, budget), math.inf
            if not found.cells:
                break
            if found.exhausted:
                self._learn(pending, result.polynomial[pending] - before, found)
        return found

    def _learn(self, cells: np.ndarray, change: np.ndarray, found: Survey) -> None:
        """Bounds that use up the budget and find nothing are merely loose, so they get less of it from now on."""
        gained = total(self._mesh.comm, np.sqrt(mean_squares(change)) @ self._mesh.volumes[cells])
        is_futile = gained < UNSEEN[self._mesh.dim] * self._mass(found)
        self._effort = max(self._effort / 8, _LEAST_EFFORT) if is_futile else 1.0

    def _mass(self, found: Survey) -> float:
        """About the integral of the function's distance from its mean, so that an offset hides nothing."""
        distance = self._kernel.distance(found.integral / found.measure)
        return total(self._mesh.comm, distance) + 1e-9 * abs(found.integral)
