"""The heat that a material stores if its capacity depends on the temperature.

A step is written in the enthalpy, the capacity's integral, and not in the capacity itself. So latent heat is conserved
however far one step moves the temperature.
"""

from __future__ import annotations

import numpy as np

from ..mesh.simplices import Simplices
from ..parallel.errors import collective
from .assembly import Operator
from .cellwise import Projection
from .fronts import FixedRule, Front, add_cell_matrices
from .piecewise import Piecewise
from .space import Space


class _Smoothing:
    """What averaging over the spread δ adds to P(u), the integral of the latent heat, by its derivatives.

    P is convex, and its average is convex in u and δ. The stored heat is the whole derivative of that average, by the
    field's slopes too, and so a step keeps a single solution even where a body is half molten throughout.
    """

    def __init__(self, rule: FixedRule, front: Front, t: float) -> None:
        levels = front.transition.around_melting
        below, within, above = (
            np.diff(rule.at_levels(front.samples, t, levels), axis=0) / np.diff(levels)[:, None, None]
        )
        latent = np.maximum(within - np.maximum(below, above), 0)  # as a capacity
        low, high = map(front.hat, front.transition.melting)
        self._ends, self._spread = ((latent, low), (-latent, high)), front.spread

    @property
    def by_value(self) -> np.ndarray:
        return self._spread * sum(kink * hat.ramp for kink, hat in self._ends)

    @property
    def twice_by_value(self) -> np.ndarray:
        return sum(kink * hat.step for kink, hat in self._ends)

    @property
    def by_spread_over_spread(self) -> np.ndarray:
        return sum(
            kink * ((hat.s >= 0) / 6 + hat.step * hat.height**2 / 6 - hat.s * hat.ramp) for kink, hat in self._ends
        )

    def mixed(self) -> tuple[np.ndarray, np.ndarray]:
        """By the value and the spread; and twice by the spread, less `by_spread_over_spread`."""
        parts = [kink * (hat.ramp - hat.s * hat.step) for kink, hat in self._ends]
        return sum(parts), -sum(part * hat.s for part, (_, hat) in zip(parts, self._ends, strict=True))


class EnthalpyTerm:
    """For elements of `degree`. Methods take the field as cellwise polynomials, and are collective."""

    def __init__(self, enthalpy: Piecewise, mesh: Simplices, degree: int) -> None:
        self._rule, self._mesh, self._degree = FixedRule(enthalpy, mesh, degree), mesh, degree
        capacities = tuple(each.derivative(self._rule.variable) or each for each in enthalpy.coefficients)
        self._capacity = Piecewise(capacities, enthalpy.keys, ">=")

    def stored(self, t: float, cellwise: np.ndarray) -> Projection:
        rule, back = self._rule, self._rule.tables(self._degree)[1]
        result = np.zeros((len(self._mesh), back.shape[1]))
        with collective(self._mesh.comm):
            for some in rule.samples(cellwise):
                result[some.cells] = rule.values(some, t) @ back
                if (front := rule.front(some)) is not None:
                    smoothing, tested = _Smoothing(rule, front, t), rule.functions(np.eye(back.shape[1]))[1]
                    by_spread = smoothing.by_spread_over_spread * front.spread * rule.weights
                    by_slopes = np.tensordot(by_spread[:, None] * front.spread_slopes, tested, ([1, 2], [1, 2]))
                    result[front.samples.cells] += smoothing.by_value @ back + by_slopes
        return Projection.exactly(result)

    def capacity(self, t: float, cellwise: np.ndarray) -> Projection:
        return Projection.exactly(self._projected_capacity(t, cellwise, 2 * self._degree))

    def mean_capacity(self, t: float, cellwise: np.ndarray) -> np.ndarray:
        return self._projected_capacity(t, cellwise, 0)[:, 0]

    def _projected_capacity(self, t: float, cellwise: np.ndarray, degree: int) -> np.ndarray:
        rule, back = self._rule, self._rule.tables(degree)[1]
        result = np.zeros((len(self._mesh), back.shape[1]))
        with collective(self._mesh.comm):
            for some in rule.samples(cellwise, off_melting_ends=True):
                values = rule.values(some, t, self._capacity)
                if (front := rule.front(some)) is not None:
                    values[front.rows] += _Smoothing(rule, front, t).twice_by_value
                result[some.cells] = values @ back
        return result

    def front_slopes(self, space: Space, t: float, cellwise: np.ndarray) -> Operator:
        """What the Jacobian has beside the capacity, since the smoothing of a front follows the gradient."""
        rule, operator = self._rule, Operator.zero(space)
        values, slopes = rule.functions(space.element.basis)
        products = np.einsum("fjq,gjq->qfg", slopes, rule.spread_metric @ slopes).reshape(len(rule.weights), -1)
        for some in rule.samples(cellwise, off_melting_ends=True):
            if (front := rule.front(some)) is None:
                continue
            smoothing = _Smoothing(rule, front, t)
            mixed, along_gradient = (rule.weights * each for each in smoothing.mixed())
            spreads = np.einsum("cjq,fjq->cfq", front.spread_slopes, slopes)
            matrices = (spreads * mixed[:, None]) @ values.T
            matrices = matrices + matrices.swapaxes(1, 2) + (spreads * along_gradient[:, None]) @ spreads.swapaxes(1, 2)
            matrices += ((rule.weights * smoothing.by_spread_over_spread) @ products).reshape(matrices.shape)
            add_cell_matrices(operator, front.samples.cells, matrices)
        return operator
