"""The residual error estimator of Altmann and Zimmer, with the terms of Dirichlet and flux parts.

    cells       h_T² ‖f − c ∂t u − r u + ∇·(α∇u)‖²        surface   h_I² ‖g − c ∂t p − r p + ∇·(κ∇p) − λ‖²
    interior    h_E ‖[α ∂_n u]‖²                           edges     h_D ‖[κ ∂_n p]‖², in 3D
    flux        h_E ‖λ − α ∂_ν u‖²                         dirichlet h_E⁻¹ ‖value − u‖²
    constraint  h_I⁻¹ ‖u − p‖²

On a flux part, value − transfer · u stands for λ.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..fem.cellwise import Projection, added, mean_squares
from ..fem.discretisation import Discretisation, Fields
from ..parallel.options import stage
from ..parallel.reductions import largest, total
from ..parallel.star import scatter
from ..problem import Adapt
from .residuals import Drive, Residuals
from .weights import RobustWeights, StandardWeights

TERMS = ("cells", "interior", "flux", "constraint", "surface", "edges", "dirichlet")


@dataclass(frozen=True)
class Estimate:
    """Squared indicators of this rank's `bulk` and `surface` cells, and the global sums of the `TERMS`."""

    bulk: np.ndarray
    surface: np.ndarray
    terms: np.ndarray

    @property
    def value(self) -> float:
        return float(np.sqrt(self.terms.sum()))

    def for_marking(self, on: Discretisation, settings: Adapt) -> Estimate:
        """A tied surface hands its indicators to the bulk cells of its hosts, and so is never marked. Collective."""
        if settings.surface != "tied":
            return self
        bulk = scatter(self.bulk.copy(), on.pair.trace.cells, on.pair.hosts.sum(self.surface))
        return Estimate(bulk, np.zeros_like(self.surface), self.terms)

    @classmethod
    def mean(cls, estimates: Sequence[Estimate], weights: Sequence[float]) -> Estimate:
        if len(estimates) == 1:
            return estimates[0]
        return cls(
            *(
                np.tensordot(weights, [getattr(each, name) for each in estimates], 1)
                for name in ("bulk", "surface", "terms")
            )
        )


@stage("Estimate")
def estimate(fields: Fields, t: float, drives: Sequence[Drive], shift: float, settings: Adapt) -> Estimate:
    """For the `drives` of u and p; `shift` is the step's σ. Collective."""
    on, (u, p) = fields.on, fields.parts
    pair, coupling, trace = on.pair, on.coupling, on.pair.trace
    weights = RobustWeights(on, shift, t) if settings.weights == "robust" else StandardWeights(on)
    terms = dict.fromkeys(TERMS, 0.0)

    natural = [trace, on.flux.facets] if on.flux else [trace]
    in_bulk = Residuals(on.bulk, u, drives[0], t, natural, weights.needs_areas(pair.bulk.dim))
    conducted = [in_bulk.flux_on(facets) for facets in natural]
    in_bulk.flows[in_bulk.facets[pair.bulk_tree.boundary.cells, pair.bulk_tree.boundary.opposite]] = 0
    bulk, terms["cells"], terms["interior"] = in_bulk.indicators(
        weights.bulk_cells(), weights.jumps(on.bulk, in_bulk) / 2
    )

    given, decline = drives[1]
    given = Projection(added(given.polynomial, -coupling.on_surface(fields.multiplier)), given.remainder)
    on_surface = Residuals(on.surface, p, Drive(given, decline), t, [], weights.needs_areas(pair.surface.dim))
    surface, terms["surface"], terms["edges"] = on_surface.indicators(
        weights.surface_cells(), weights.jumps(on.surface, on_surface) * _edge_shares(on, on_surface)
    )

    flux_gap = added(coupling.multiplier.cellwise(fields.multiplier), -conducted[0])
    of_flux = weights.flux(trace) * trace.mesh.volumes * mean_squares(flux_gap)
    mismatch = added(coupling.surface_u.cellwise(coupling.u.for_hosts(pair, u)), -on.surface.space.cellwise(p))
    of_constraint = weights.mismatch() * pair.surface.volumes * mean_squares(mismatch)
    terms["flux"], terms["constraint"] = of_flux.sum(), of_constraint.sum()
    on_trace, counts = pair.hosts.sum(np.column_stack([of_constraint, np.ones(len(surface))])).T
    on_trace = on_trace + of_flux
    if settings.boundary_share == "paper":
        on_trace /= 2
        surface += pair.hosts.star.fetch(on_trace / counts)[pair.hosts.of_cells]
    scatter(bulk, trace.cells, on_trace)

    if on.flux is not None:
        facets = on.flux.facets
        gap = mean_squares(added(on.flux.demanded(t, u), -conducted[1])) + on.flux.value.at(t).remainder
        scatter(bulk, facets.cells, on_facets := weights.flux(facets) * facets.mesh.volumes * gap)
        terms["flux"] += on_facets.sum()
    if on.dirichlet is not None:
        facets, value = on.dirichlet.facets, on.dirichlet.value.at(t)
        gap = mean_squares(added(value.polynomial, -on.dirichlet.u.cellwise(u))) + value.remainder
        scatter(bulk, facets.cells, on_facets := weights.held(facets) * facets.mesh.volumes * gap)
        terms["dirichlet"] = on_facets.sum()
    return Estimate(bulk, surface, total(on.comm, list(terms.values()))).for_marking(on, settings)


def _edge_shares(on: Discretisation, residuals: Residuals) -> np.ndarray:
    """Each cell's share of a surface facet's term: equal parts, all of it at a free end, none at a held one."""
    count, sharing = residuals.entities.count, residuals.entities.sharing
    shares = 1 / sharing.combine(scatter(np.zeros(count), residuals.facets, np.ones(1)))
    if on.dirichlet is not None:
        corners = residuals.facets.shape[1]
        shares[residuals.facets[on.dirichlet.on_surface((1 - np.eye(corners)) / (corners - 1)) >= 0]] = 0
    return shares


def in_energy_norm(value: float, on: Discretisation, t: float, shift: float, settings: Adapt) -> float:
    """A cautious conversion of the estimator's `value` to the scale of the error's energy norm. Collective."""
    if settings.weights == "robust":
        return value
    stiffest = 0.0
    for equation in on.equations:
        diffusion, reaction, capacity = (np.abs(each[:, 0]).max(initial=0) for each in equation.coefficients(t))
        stiffest = max(stiffest, diffusion + (reaction + shift * capacity) * equation.mesh.largest_size**2)
    return value / (4 * on.bulk.degree * np.sqrt(largest(on.comm, stiffest)))
