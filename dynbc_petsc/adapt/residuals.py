"""The residuals of one equation inside its cells and across its facets."""

from __future__ import annotations

from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ..fem import polynomials
from ..fem.cellwise import Projection, added, of_cells, product
from ..fem.diffusion import flux_of
from ..fem.equation import CellCoefficients, Equation
from ..fem.quadrature import chunks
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
    """With the time derivative: `given`, plus the field's own capacity times the function with the values `decline`."""

    given: Projection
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
        space, mesh, dim, degree = equation.space, equation.mesh, equation.mesh.dim, equation.degree
        self.entities = mesh.entities(dim - 1)
        self.facets = self.entities.of_cells if dim > 1 else np.ascontiguousarray(mesh.cells[:, ::-1])
        reaction, capacity = coefficients.reaction.polynomial, coefficients.capacity.polynomial
        given, decline = right_side.given.cut_to(space.element.basis.shape[1]), right_side.decline
        drive = given.polynomial
        if decline is not None and capacity.shape[1] > 1:
            drive, decline = added(drive, product(dim, capacity, space.cellwise(decline), degree)), None
        if reaction.shape[1] > 1:
            drive, reaction = added(drive, -product(dim, reaction, space.cellwise(values), degree)), np.zeros((1, 1))
        diffusion, flux, self._flux_degree = coefficients.diffusion.scalar, None, degree - 1
        if diffusion is None:
            diffusion, self._flux_degree = np.zeros((1, 1)), degree
            flux = flux_of(dim, coefficients.diffusion.terms, space.cellwise(values), degree)
        flux_degree = self._flux_degree
        codes = _facet_codes(dim).take(mesh.name_orders, axis=0) if flux_degree else None
        self.flows = np.zeros((self.entities.count, polynomials.size(dim - 1, flux_degree)))
        squared_areas = np.empty(self.entities.count) if with_areas else None
        self.in_cells, drive = np.empty(len(mesh)), np.ascontiguousarray(drive)
        for cells in [slice(None)] if mesh.keeps_metrics else chunks(len(mesh), 2):
            _residuals.residuals(
                values,
                space.dofs[cells],
                space.element.basis,
                polynomials.derivatives(dim, degree),
                of_cells(diffusion, cells),
                None if flux is None else flux[cells],
                polynomials.derivatives(dim, flux_degree),
                of_cells(reaction, cells),
                of_cells(drive, cells),
                of_cells(capacity, cells),
                decline,
                mesh.metrics_of(cells),
                mesh.volumes[cells],
                self.facets[cells],
                None if codes is None else codes[cells],
                _padded_traces(dim, flux_degree),
                self.in_cells[cells],
                self.flows,
                squared_areas,
            )
        if given.remainder.any():
            self.in_cells += given.remainder * mesh.volumes
        self.entities.sharing.combine(self.flows)
        self.areas = None if squared_areas is None else np.sqrt(squared_areas, out=squared_areas)

    def flux_gaps(self, boundary: Facets, numbers: np.ndarray, given: np.ndarray) -> np.ndarray:
        """The mean square of `given` minus the flux on these facets, which have these `numbers` among all."""
        mesh = boundary.mesh  # `flows` has each facet's corners by ascending name.
        tables = polynomials.reorderings(mesh.dim, self._flux_degree)
        return _residuals.gaps(np.ascontiguousarray(given), self.flows, numbers, mesh.volumes, mesh.name_orders, tables)

    def add_to(self, indicators: np.ndarray, inside: np.ndarray, on_facets: np.ndarray) -> tuple[float, float]:
        """Add each cell's squares with the weights `inside` and `on_facets`; return both sums. Uses up `flows`."""
        return _residuals.weigh(indicators, self.in_cells, inside, self.flows, on_facets, self.facets)
