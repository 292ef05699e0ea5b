"""The derivatives of a coefficient by the fields, for Newton's method."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..expressions.composition import newton_slope
from ..mesh.simplices import Simplices
from ..parallel.reductions import largest
from .projection import Piecewise, Projected, project


class Slope:
    """∂(piecewise)/∂(variable) on `mesh`, as polynomials of `degree`."""

    def __init__(self, piecewise: Piecewise, variable: str, mesh: Simplices, degree: int) -> None:
        self._piecewise, self._variable, self._mesh, self._degree = piecewise, variable, mesh, degree
        self._exact = None
        if all(coefficient.derivative(variable) is not None for coefficient in piecewise.coefficients):
            self._exact = Projected(self._with_step(0.0), mesh, degree)

    def _with_step(self, step: float) -> Piecewise:
        return self._piecewise.mapped(lambda coefficient: newton_slope(coefficient, self._variable, step))

    def at(self, t: float, state: Mapping[str, np.ndarray]) -> np.ndarray:
        """Collective."""
        if self._exact is not None:
            return self._exact.at(t, state).polynomial
        size = largest(self._mesh.comm, np.abs(state[self._variable][:, 0]).max(initial=0)) or 1.0
        return project(self._with_step(1e-4 * size), self._mesh, self._degree, t, state).polynomial
