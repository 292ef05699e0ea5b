"""The heat that a material stores if its capacity depends on the temperature.

A step is written in the enthalpy, the capacity's integral, and not in the capacity itself. So latent heat is conserved
however far one step moves the temperature.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..mesh.simplices import Simplices
from ..parallel.errors import collective
from . import polynomials
from .cellwise import Projection
from .projection import Piecewise, quadrature_points
from .quadrature import chunks, gauss


class EnthalpyTerm:
    """For elements of `degree`. Methods take the field as cellwise polynomials, and are collective.

    One fixed rule serves the enthalpy and its slope, so that the Jacobian is exact even across a melting front.
    """

    def __init__(self, enthalpy: Piecewise, mesh: Simplices, degree: int) -> None:
        self._enthalpy, self._mesh, self._degree = enthalpy, mesh, degree
        (self._variable,) = enthalpy.fields
        self._capacity = Piecewise(
            tuple(each.derivative(self._variable) or each for each in enthalpy.coefficients), enthalpy.keys, ">="
        )
        self._count = degree + (2 if mesh.dim == 3 else 3)

    def stored(self, t: float, cellwise: np.ndarray) -> Projection:
        return self._sampled(self._enthalpy, t, cellwise, self._degree)

    def capacity(self, t: float, cellwise: np.ndarray) -> Projection:
        return self._sampled(self._capacity, t, cellwise, 2 * self._degree)

    def _sampled(self, piecewise: Piecewise, t: float, cellwise: np.ndarray, degree: int) -> Projection:
        mesh, count = self._mesh, self._count
        to_values = polynomials.at_gauss(mesh.dim, polynomials.degree_of(mesh.dim, cellwise.shape[1]), count)[0]
        forth, back = polynomials.at_gauss(mesh.dim, degree, count)
        result = Projection(np.zeros((len(mesh), len(forth))), np.zeros(len(mesh)))
        with collective(mesh.comm):
            for label, group in piecewise.groups(mesh.labels):
                if not piecewise.coefficients[label].fields and piecewise.coefficients[label].is_zero:
                    continue
                for chunk in chunks(len(group), len(back)):
                    cells = group[chunk]
                    state: Mapping[str, np.ndarray] = {self._variable: _rows(cellwise, cells) @ to_values}
                    values = piecewise.values(label, quadrature_points(mesh, cells, count), t, state)
                    result.polynomial[cells] = polynomial = np.ascontiguousarray(values) @ back
                    result.remainder[cells] = (values - polynomial @ forth) ** 2 @ gauss(mesh.dim, count)[1]
        return result


def _rows(cellwise: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return np.repeat(cellwise, len(cells), axis=0) if len(cellwise) == 1 else cellwise[cells]
