"""Projects expressions with the compiled kernel, which cuts up cells until no sample can have missed anything."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ..expressions import Expression
from ..mesh.simplices import Simplices
from ..parallel.errors import collective
from ..parallel.reductions import largest, total
from . import polynomials
from ._projection import Projector
from ._sampling import BadValue, Rule
from .cellwise import Projection
from .quadrature import MOST_DENSITY, SETTLED, first_count, gauss, most_count, rough_share

UNSEEN = {1: 1e-6, 2: 1e-5, 3: 1e-4}
"""By dimension, the most that one piece of a cell may hide, as a share of ∫|f − mean of f|."""

TALL = 0.01
"""A feature of this share of the function's range is looked for even if its integral could not matter."""

_CUTS = {1: 100_000, 2: 100_000, 3: 200_000}  # By dimension, the budget of one pass, which the cells in doubt share.
_LEAST_CUTS, _MOST_CUTS = 32, 40_000  # for one cell
_PASSES = 8
_LEAST_DENSITY = {1: 512, 2: 32, 3: 8}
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


class Tables:
    """What the kernel needs of the polynomials up to one degree.

    Monomial j is monomial `factors[j, 0]` times barycentric coordinate `factors[j, 1] + 1`, taken from the centroid.
    `monomial_basis[j]` writes basis function j in the monomials, and `peaks[j]` is its largest magnitude.
    """

    def __init__(self, dim: int, degree: int) -> None:
        self.dim, self.degree = dim, degree
        self._rules: dict[int, Rule] = {}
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

    def rule(self, count: int) -> Rule:
        if count not in self._rules:
            points, weights = gauss(self.dim, count)
            basis = polynomials.at_gauss(self.dim, self.degree, count)[0]
            self._rules[count] = Rule(np.ascontiguousarray(points.T), weights, basis)
        return self._rules[count]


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
                MOST_DENSITY[mesh.dim] / mesh.diameter, in_space, least, rough=rough_share(degree))


def project_expression(
    expression: Expression,
    mesh: Simplices,
    cells: np.ndarray,
    t: float,
    fields: Sequence[np.ndarray],
    sign: str,
    result: Projection,
    complaint: Callable[[float, np.ndarray, np.ndarray], Exception],
) -> None:
    """Fill in the `cells` of `result`. `complaint` words a bad value at a point and a state. Collective."""
    degree = polynomials.degree_of(mesh.dim, result.polynomial.shape[1])
    field_degrees = [polynomials.degree_of(mesh.dim, field.shape[1]) for field in fields]
    plan = plan_for(expression, mesh, degree, field_degrees, sign)
    projector = Projector(expression.machine, mesh, plan, _tables(mesh.dim, max([degree, *field_degrees])), t,
                          [np.ascontiguousarray(field, float) for field in fields], result.polynomial, result.remainder)

    passes = _Passes(projector, mesh, cells, complaint)
    if not plan.bounded:
        passes.project(cells, 0.0, math.inf, 0)
        return
    spread = largest(mesh.comm, projector.spread(cells))
    spread = spread if math.isfinite(spread) else 0.0
    scale = spread if sign != ">" else 0.0  # A positive coefficient matters even where it is tiny.
    passes.resolve(scale, spread)
    # The bound may have been far too generous. Then what it called negligible is not.
    if scale and (seen := largest(mesh.comm, projector.largest(cells))) < 1e-4 * scale:
        passes.resolve(seen, seen)


@dataclass
class _Passes:
    """Each pass finds more of the function, and so a better measure of what the next may neglect.

    The projector's `doubt` is the largest integral that a piece of a cell may still hide, and `exhausted` the budget
    of a cell that ran out of it.
    """

    projector: Projector
    mesh: Simplices
    cells: np.ndarray
    complaint: Callable[[float, np.ndarray, np.ndarray], Exception]

    def project(self, cells: np.ndarray, scale: float, tolerance: float, budget: int) -> None:
        with collective(self.mesh.comm):
            try:
                self.projector.project(cells, scale, tolerance, budget)
            except BadValue as bad:
                raise self.complaint(*bad.args) from None

    def resolve(self, scale: float, spread: float) -> None:
        """`spread` is about the function's range, or 0 if that is not known."""
        self.projector.tall = TALL * spread or math.inf
        comm, doubt, exhausted = self.mesh.comm, self.projector.doubt, self.projector.exhausted
        self.project(self.cells, scale, math.inf, _LEAST_CUTS)
        for remaining in reversed(range(_PASSES)):
            worst, worst_open = largest(comm, [doubt.max(initial=0), doubt.max(initial=0, where=exhausted == 0)])
            if not worst:
                return
            tall = False
            if remaining == _PASSES - 1:
                self.projector.tall = TALL * (spread or largest(comm, self.projector.largest(self.cells)))
                tall = (doubt > 0) & (doubt >= self.projector.tall * self.mesh.volumes)
            # While little has been found, too fine a tolerance would be spent on the tails of what is missing.
            tolerance = max(UNSEEN[self.mesh.dim] * self._mass(), 1e-5 * worst_open if remaining else 0.0)
            in_doubt = np.flatnonzero((doubt > tolerance) | tall)
            budget = min(max(_CUTS[self.mesh.dim] // (total(comm, len(in_doubt)) or 1), _LEAST_CUTS), _MOST_CUTS)
            pending = in_doubt[2 * exhausted[in_doubt] <= budget]
            if not total(comm, len(pending)):
                return
            self.project(pending, scale, tolerance / 2, budget)

    def _mass(self) -> float:
        """About the integral of the function's distance from its mean, so that an offset hides nothing."""
        integral, measure = total(self.mesh.comm, self.projector.integral(self.cells))
        return total(self.mesh.comm, self.projector.distance(self.cells, integral / measure)) + 1e-9 * abs(integral)
