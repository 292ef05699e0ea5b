"""The residuals of one equation inside its cells and across its facets."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ..fem import polynomials
from ..fem.cellwise import Projection, added, metric_matrices, product, slopes
from ..fem.equation import Equation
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


class Drive(NamedTuple):
    """The right-hand side with the time derivative: `given`, plus the capacity times the function `decline`."""

    given: Projection
    decline: np.ndarray | None = None


class Residuals:
    """For the function with `values` and the right-hand side `drive`. Collective.

    `in_cells` is ∫ (drive − r v + ∇·(a∇v))² per cell. `flows` is, per facet, its area times the sum of its cells'
    outward fluxes: the jump, or on a boundary the flux itself. Each cell uses its own conormal. On the given
    `boundaries`, `flows` follows their order of corners. `areas` is None unless asked for.
    """

    def __init__(
        self,
        equation: Equation,
        values: np.ndarray,
        drive: Drive,
        t: float,
        boundaries: Sequence[Facets],
        with_areas: bool,
    ) -> None:
        space, mesh, dim, degree = equation.space, equation.mesh, equation.mesh.dim, equation.degree
        self.entities = mesh.entities(dim - 1)
        self.facets = self.entities.of_cells if dim > 1 else np.ascontiguousarray(mesh.cells[:, ::-1])
        diffusion, reaction, capacity = equation.coefficients(t)
        right_side, decline, flux, flux_degree = drive.given.polynomial, drive.decline, None, degree - 1
        if decline is not None and capacity.shape[1] > 1:
            right_side, decline = added(right_side, product(dim, capacity, space.cellwise(decline), degree)), None
        if reaction.shape[1] > 1:
            right_side = added(right_side, -product(dim, reaction, space.cellwise(values), degree))
            reaction = np.zeros((1, 1))
        if diffusion.shape[1] > 1:
            gradient, flux_degree = metric_matrices(mesh) @ slopes(dim, space.cellwise(values)), degree
            flux = np.stack([product(dim, diffusion, gradient[:, j], degree) for j in range(dim)], axis=1)
        codes = None
        if flux_degree:
            codes = _facet_codes(dim)[mesh.name_orders]
            for boundary in boundaries:
                codes[boundary.cells, boundary.opposite] = boundary.codes
        self.flows = np.zeros((self.entities.count, polynomials.size(dim - 1, flux_degree)))
        squared_areas = np.empty(self.entities.count) if with_areas else None
        self.in_cells = _residuals.residuals(
            values,
            space.dofs,
            space.element.basis,
            polynomials.derivatives(dim, degree),
            diffusion,
            flux,
            polynomials.derivatives(dim, flux_degree),
            reaction,
            np.ascontiguousarray(right_side),
            capacity,
            decline,
            mesh.metrics,
            mesh.volumes,
            self.facets,
            codes,
            polynomials.traces(dim, flux_degree),
            self.flows,
            squared_areas,
        )
        if drive.given.remainder.any():
            self.in_cells += drive.given.remainder * mesh.volumes
        self.entities.sharing.combine(self.flows)
        self.areas = None if squared_areas is None else np.sqrt(squared_areas)

    def flux_on(self, boundary: Facets) -> np.ndarray:
        return self.flows[self.facets[boundary.cells, boundary.opposite]] / boundary.mesh.volumes[:, None]

    def indicators(
        self, cell_weights: np.ndarray, facet_weights: np.ndarray | float
    ) -> tuple[np.ndarray, float, float]:
        """Each cell's weighted squares, inside and on its facets, and the sums of both kinds. Uses up `in_cells`."""
        facet_weights = np.broadcast_to(facet_weights, len(self.flows))
        return self.in_cells, *_residuals.weigh(self.in_cells, cell_weights, self.flows, facet_weights, self.facets)
