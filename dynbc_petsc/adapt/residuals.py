"""The residuals of one equation inside its cells and across its facets."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import permutations

import numpy as np

from ..fem import _cellwise, polynomials
from ..fem.cellwise import Projection, added, mean_squares, metric_matrices, product, slopes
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


class Residuals:
    """For the function with `values` and the right-hand side `drive`, time derivative included. Collective.

    `in_cells` is ∫ (drive − r v + ∇·(a∇v))² per cell. `flows` is, per facet, its area times the sum of its cells'
    outward fluxes: the jump, or on a boundary the flux itself. Each cell uses its own conormal. On the given
    `boundaries`, `flows` follows their order of corners. `areas` is None unless asked for.
    """

    def __init__(
        self,
        equation: Equation,
        values: np.ndarray,
        drive: Projection,
        t: float,
        boundaries: Sequence[Facets],
        with_areas: bool,
    ) -> None:
        space, mesh, dim, degree = equation.space, equation.mesh, equation.mesh.dim, equation.degree
        self.entities = mesh.entities(dim - 1)
        self.facets = self.entities.of_cells if dim > 1 else np.ascontiguousarray(mesh.cells[:, ::-1])
        diffusion, reaction = equation.diffusion.at(t).polynomial, equation.reaction.at(t).polynomial
        right_side, flux, flux_degree = drive.polynomial, None, degree - 1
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
            mesh.metrics,
            mesh.volumes,
            self.facets,
            codes,
            polynomials.traces(dim, flux_degree),
            self.flows,
            squared_areas,
        )
        if drive.remainder.any():
            self.in_cells += drive.remainder * mesh.volumes
        self.entities.sharing.combine(self.flows)
        self.areas = None if squared_areas is None else np.sqrt(squared_areas)

    def flux_on(self, boundary: Facets) -> np.ndarray:
        return self.flows[self.facets[boundary.cells, boundary.opposite]] / boundary.mesh.volumes[:, None]

    def squared_flows(self) -> np.ndarray:
        return self.flows[:, 0] ** 2 if self.flows.shape[1] == 1 else mean_squares(self.flows)

    def to_cells(self, per_facet: np.ndarray) -> np.ndarray:
        """For each cell, the sum over its facets."""
        return _cellwise.gather(per_facet, self.facets, np.ones((self.facets.shape[1], 1)))[:, 0]
