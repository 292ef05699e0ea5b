"""The residuals of one equation inside its cells and across its facets."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ..fem import polynomials
from ..fem.cellwise import Term, added, of_cells, product, sum_of
from ..fem.diffusion import flux_of
from ..fem.equation import NOTHING, CellCoefficients, Equation
from ..mesh.pair import Facets
from ..mesh.simplices import order_code
from . import _residuals


@cache
def _facet_codes(dim: int) -> np.ndarray:
    """`[name order, j]`: the order code of the facet opposite corner j, with its corners by ascending name."""
    codes = np.zeros((4 ** (dim + 1), dim + 1), np.uint8)
    for order in map(np.array, permutations(range(dim + 1))):
        codes[order_code(order)] = [order_code(order[order != j]) for j in range(dim + 1)]
    return codes


@cache
def _padded_traces(dim: int, degree: int) -> np.ndarray:
    return _residuals.padded(polynomials.traces(dim, degree))


class RightSide(NamedTuple):
    """With the time derivative: the sum of the `terms`, plus the field's own capacity times the function `decline`."""

    terms: Sequence[Term] = ()
    decline: np.ndarray | None = None


class Residuals:
    """For the function with `values`. Collective.

    `in_cells` is ∫ (right side − r w + ∇·(A∇w))² per cell. `flows` is, per facet, its area times the sum of its cells'
    outward fluxes: the jump, or on a boundary the flux itself. Each cell uses its own conormal. `areas` is None
    unless asked for.
    """

    def __init__(
        self,
        equation: Equation,
        coefficients: CellCoefficients,
        values: np.ndarray,
        right_side: RightSide,
        with_areas: bool,
    ) -> None:
        self._equation, self._coefficients = equation, coefficients
        mesh, dim = equation.mesh, equation.mesh.dim
        self.entities = mesh.entities(dim - 1)
        self.facets = self.entities.of_cells if dim > 1 else np.ascontiguousarray(mesh.cells[:, ::-1])
        self._flux_degree = equation.degree if coefficients.diffusion.scalar is None else equation.degree - 1
        self.flows = np.zeros((self.entities.count, polynomials.size(dim - 1, self._flux_degree)))
        self.in_cells = np.empty(len(mesh))
        squared_areas = np.empty(self.entities.count) if with_areas else None
        for cells in mesh.portions():
            self._visit(cells, values, right_side, squared_areas)
        self.entities.sharing.combine(self.flows)
        self.areas = None if squared_areas is None else np.sqrt(squared_areas, out=squared_areas)

    def _visit(self, cells: slice, values: np.ndarray, right_side: RightSide, squared_areas: np.ndarray | None) -> None:
        """The kernel takes coefficients that are constant on each cell. The others are multiplied out here."""
        space, mesh, degree = self._equation.space, self._equation.mesh, self._equation.degree
        dim, coefficients, flux_degree = mesh.dim, self._coefficients, self._flux_degree
        reaction, capacity = (
            of_cells(each.polynomial, cells) for each in (coefficients.reaction, coefficients.capacity)
        )
        given = sum_of(right_side.terms, cells).cut_to(space.element.basis.shape[1])
        drive, decline = given.polynomial, right_side.decline
        if decline is not None and capacity.shape[1] > 1:
            drive, decline = added(drive, product(dim, capacity, space.cellwise(decline, cells), degree)), None
        if reaction.shape[1] > 1:
            drive = added(drive, -product(dim, reaction, space.cellwise(values, cells), degree))
            reaction = NOTHING.polynomial
        diffusion, flux = coefficients.diffusion.scalar, None
        if diffusion is None:
            diffusion = NOTHING.polynomial
            flux = flux_of(dim, coefficients.diffusion.terms, space.cellwise(values, cells), degree, cells)
        _residuals.residuals(
            values,
            space.dofs[cells],
            space.element.basis,
            polynomials.derivatives(dim, degree),
            of_cells(diffusion, cells),
            flux,
            polynomials.derivatives(dim, flux_degree),
            reaction,
            np.ascontiguousarray(drive),
            capacity,
            decline,
            mesh.metrics_of(cells),
            mesh.volumes[cells],
            self.facets[cells],
            _facet_codes(dim).take(mesh.name_orders[cells], axis=0) if flux_degree else None,
            _padded_traces(dim, flux_degree),
            self.in_cells[cells],
            self.flows,
            squared_areas,
        )
        if given.remainder.any():
            self.in_cells[cells] += given.remainder * mesh.volumes[cells]

    def flux_gaps(self, boundary: Facets, numbers: np.ndarray, given: np.ndarray) -> np.ndarray:
        """The mean square of `given` minus the flux on these facets, which have these `numbers` among all."""
        mesh = boundary.mesh  # `flows` has each facet's corners by ascending name.
        tables = polynomials.reorderings(mesh.dim, self._flux_degree)
        return _residuals.gaps(np.ascontiguousarray(given), self.flows, numbers, mesh.volumes, mesh.name_orders, tables)

    def add_to(self, indicators: np.ndarray, inside: np.ndarray, on_facets: np.ndarray) -> tuple[float, float]:
        """Add each cell's squares with the weights `inside` and `on_facets`; return both sums. Uses up `flows`."""
        return _residuals.weigh(indicators, self.in_cells, inside, self.flows, on_facets, self.facets)
