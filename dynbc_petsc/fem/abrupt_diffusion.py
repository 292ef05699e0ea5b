"""A diffusion that jumps at some values of its field, or is steep across a melting range."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ..mesh.simplices import Simplices
from ..parallel.errors import collective
from .assembly import Operator
from .cellwise import Projection, slopes, symmetric
from .fronts import Abrupt, FixedRule, Front, Hat, add_cell_matrices, beside, gap

Break = tuple[Hat, np.ndarray | float, np.ndarray | float]
"""Around one level: by how much the coefficient jumps there, and by how much its slope does."""


class AbruptDiffusion:
    """One entry of the tensor, for a field of `degree`. Methods take it as cellwise polynomials, and are collective."""

    def __init__(self, piecewise: Abrupt, mesh: Simplices, degree: int) -> None:
        self._rule, self._mesh = FixedRule(piecewise, mesh, degree), mesh
        self.variable = self._rule.variable

    def _breaks(self, front: Front, t: float) -> Iterator[Break]:
        """Across the melting range, what the jumps leave is taken as straight."""
        transition, jumps = front.transition, {}
        for level in transition.jumps:
            before, after = self._rule.at_levels(front.samples, t, level + np.array([-1, 1]) * gap(level))
            jumps[level] = after - before
            yield front.hat(level), jumps[level], 0.0
        if transition.melting:
            levels = beside(transition.jumps, transition.around_melting)[:, None, None]
            values = self._rule.at_levels(front.samples, t, levels.ravel())
            values = values - sum(jump * (levels > level) for level, jump in jumps.items())
            kinks = np.diff(np.diff(values, axis=0) / np.diff(levels, axis=0), axis=0)
            yield from ((front.hat(level), 0.0, kink) for level, kink in zip(transition.melting, kinks, strict=True))

    def projected(self, t: float, cellwise: np.ndarray, degree: int) -> Projection:
        rule, (forth, back) = self._rule, self._rule.tables(degree)
        result = Projection(np.zeros((len(self._mesh), len(forth))), np.zeros(len(self._mesh)))
        with collective(self._mesh.comm):
            for some in rule.samples(cellwise):
                values = rule.values(some, t)
                if (front := rule.front(some)) is not None:
                    for hat, jump, kink in self._breaks(front, t):
                        values[front.rows] += jump * hat.step + kink * front.spread * hat.ramp
                result.polynomial[some.cells] = polynomial = values @ back
                result.remainder[some.cells] = (values - polynomial @ forth) ** 2 @ rule.weights
        return result

    def add_front_slopes(
        self, operator: Operator, t: float, cellwise: np.ndarray, metrics: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        """What the smoothing adds to the Jacobian, in place. `metrics` are those of this entry, for some cells."""
        rule, dim = self._rule, self._mesh.dim
        values, function_slopes = rule.functions(operator.space.element.basis)
        for some in rule.samples(cellwise):
            if (front := rule.front(some)) is None:
                continue
            by_value, by_spread = np.zeros((2, *front.spread.shape))
            for hat, jump, kink in self._breaks(front, t):
                slope = jump * hat.height / front.spread + kink * hat.step
                by_value += slope
                by_spread += kink * hat.ramp - hat.s * slope
            changes = np.einsum("cjq,fjq->cqf", by_spread[:, None] * front.spread_slopes, function_slopes)
            changes += by_value[:, :, None] * values.T
            cells = front.samples.cells
            gradients = rule.at_points(symmetric(dim, metrics(cells)) @ slopes(dim, front.samples.cellwise))
            tested = np.einsum("cjq,fjq->cfq", gradients * rule.weights, function_slopes)
            add_cell_matrices(operator, cells, tested @ changes)
