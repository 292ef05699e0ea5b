"""The heat that a material stores if its capacity depends on the temperature.

A step is written in the enthalpy, the capacity's integral, and not in the capacity itself. So latent heat is conserved
however far one step moves the temperature.
"""

from __future__ import annotations

import numpy as np

from ..mesh.simplices import Simplices
from .assembly import Operator
from .cellwise import Projection
from .fronts import FixedRule, add_cell_matrices
from .projection import Piecewise
from .space import Space


class EnthalpyTerm:
    """For elements of `degree`. Methods take the field as cellwise polynomials, and are collective."""

    def __init__(self, enthalpy: Piecewise, mesh: Simplices, degree: int) -> None:
        self._rule, self._degree = FixedRule(enthalpy, mesh, degree), degree
        capacities = tuple(each.derivative(self._rule.variable) or each for each in enthalpy.coefficients)
        self._capacity = Piecewise(capacities, enthalpy.keys, ">=")

    def stored(self, t: float, cellwise: np.ndarray) -> Projection:
        return self._rule.projected(t, cellwise, self._degree)

    def capacity(self, t: float, cellwise: np.ndarray) -> Projection:
        return self._rule.projected(t, cellwise, 2 * self._degree, slope=self._capacity)

    def mean_capacity(self, t: float, cellwise: np.ndarray) -> np.ndarray:
        return self._rule.projected(t, cellwise, 0, slope=self._capacity).polynomial[:, 0]

    def front_slopes(self, space: Space, t: float, cellwise: np.ndarray) -> Operator:
        """What the Jacobian has beside the capacity, since the smoothing of a front follows the gradient."""
        rule, operator = self._rule, Operator.zero(space)
        values, slopes = rule.functions(space.element.basis)
        for some in rule.samples(cellwise):
            if (smoothing := rule.smoothing(t, some)) is not None:
                changes = np.einsum("cjq,fjq->cqf", smoothing.by_slopes, slopes)
                add_cell_matrices(operator, some.cells[smoothing.cells], (values * rule.weights) @ changes)
        return operator
