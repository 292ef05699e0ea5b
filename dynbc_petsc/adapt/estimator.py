"""The residual error estimator of Altmann and Zimmer, for any number of fields and with all kinds of parts.

    cells       h_T² ‖f − c ∂t u − r u + ∇·(α∇u)‖²        surface   h_I² ‖g − c ∂t p − r p + ∇·(κ∇p) − λ‖²
    interior    h_E ‖[α ∂_n u]‖²                           edges     h_D ‖[κ ∂_n p]‖², in 3D
    flux        h_E ‖λ − α ∂_ν u‖²                         dirichlet h_E⁻¹ ‖value − u‖²
    constraint  h_I⁻¹ ‖u − p‖²

Each bulk field has the terms of u, and each surface field those of p. All inflows stand beside λ. The terms
`coefficients` and `geometry` are in approximations.py.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..fem.cellwise import Projection, Term, difference, mean_squares, sum_of
from ..fem.discretisation import Discretisation
from ..fem.equation import NOTHING, Equation
from ..fem.sites import FacetView, HostView, View
from ..fem.tie import Tie
from ..parallel.options import stage as log_stage
from ..parallel.reductions import largest
from ..parallel.star import scatter
from ..problem import Adapt
from ..solver.stages import Stage
from .approximations import add_coefficient_term, add_geometry_term
from .even_shares import with_even_shares
from .indicators import Estimate, Indicators
from .residuals import Residuals, RightSide
from .weighing import weighing_of

Weighting = Callable[[Stage, int, Estimate], Estimate]
"""Gives the indicators of a stage's group of fields, which is known by its position, other weights. Collective."""


@log_stage("Estimate")
def estimate(
    stage: Stage,
    settings: Adapt,
    time_terms: Sequence[RightSide] | None = None,
    shift: float = 0.0,
    weighting: Weighting | None = None,
) -> Estimate:
    """`time_terms` are what the time derivatives add to each equation's right side. Collective.

    Robust weights count `shift` times the capacity as a reaction.
    """
    discretisation = stage.state.discretisation
    estimator = _StageEstimator(stage, settings, time_terms or [RightSide()] * len(discretisation.equations), shift)
    by_group = [estimator.of_group(group) for group in discretisation.model.groups]
    if weighting is not None:
        by_group = [weighting(stage, position, each) for position, each in enumerate(by_group)]
    if weighting is None and settings.strategy == "doerfler" and settings.tolerance is None and len(by_group) > 1:
        result = with_even_shares(stage, by_group, estimator.weights, shift)
    else:
        result = Estimate.combination([1.0] * len(by_group), by_group)
    return result.on_bulk_alone(discretisation.pair) if settings.surface == "tied" else result


class _StageEstimator:
    def __init__(self, stage: Stage, settings: Adapt, time_terms: Sequence[RightSide], shift: float) -> None:
        self.stage, self.settings, self.time_terms, self.shift = stage, settings, time_terms, shift
        self.discretisation, self.pair = stage.state.discretisation, stage.state.discretisation.pair
        self.weights = weighing_of(stage, settings.weights, shift)
        self.parts = stage.state.parts
        self.supplies: dict[View, list[Term]] = {}
        for term, rate in zip(self.discretisation.sources, stage.rates, strict=True):
            for view, factor in term.targets:
                self.supplies.setdefault(view, []).append(Term(factor, rate))

    def of_group(self, group: list[int]) -> Estimate:
        self.indicators = indicators = Indicators(self.pair)
        self._on_trace = np.zeros(len(self.pair.trace.cells))
        for number in group:
            self._add_field(self.discretisation.equations[number])
        for tie in self.discretisation.ties:
            if tie.bulk.number in group:
                self._add_mismatch(tie)
        if self.settings.boundary_share == "paper":
            self._on_trace /= 2
            hosts = self.pair.hosts
            counts = hosts.sum(np.ones(len(indicators.surface)))
            indicators.surface += hosts.star.fetch(self._on_trace / counts)[hosts.of_cells]
        scatter(indicators.bulk, self.pair.trace.cells, self._on_trace)
        return indicators.summed(self.pair.comm)

    def _right_side(self, equation: Equation) -> RightSide:
        of_time, decline = self.time_terms[equation.number]
        terms = [*of_time, *self.supplies.get(equation.view, [])]
        for tie in self.discretisation.ties:
            if tie.surface is equation:
                terms.append(Term(1.0, Projection.exactly(-tie.on_surface(self.stage.state.multiplier))))
        return RightSide(terms, decline)

    def _add_field(self, equation: Equation) -> None:
        number, in_bulk = equation.number, equation.model.in_bulk
        weights, coefficients, right_side = (
            self.weights[number],
            self.stage.coefficients[number],
            self._right_side(equation),
        )
        residuals = Residuals(equation, coefficients, self.parts[number], right_side, weights.needs_areas)
        if in_bulk:
            self._add_boundary_terms(equation, residuals)
        of_jumps = weights.jumps(residuals, self.discretisation)
        in_cells, on_facets = residuals.add_to(self.indicators.of_mesh(in_bulk), weights.cells, of_jumps)
        self.indicators.terms["cells" if in_bulk else "surface"] += in_cells
        self.indicators.terms["interior" if in_bulk else "edges"] += on_facets
        add_coefficient_term(self.indicators, self.stage, equation, right_side, weights.plain)
        add_geometry_term(self.indicators, self.stage, equation, right_side, weights.plain, self.shift)

    def _add_boundary_terms(self, equation: Equation, residuals: Residuals) -> None:
        weights = self.weights[equation.number]
        for view in self.discretisation.boundary_views(equation.name):
            on_facets = view.trace if isinstance(view, HostView) else view
            assert isinstance(on_facets, FacetView)
            facets, supplied = on_facets.facets, self._inflow(view)
            numbers, factors = weights.flux(on_facets, residuals)
            squares = factors * (residuals.flux_gaps(facets, numbers, supplied.polynomial) + supplied.remainder)
            if facets is self.pair.trace:
                self.indicators.terms["flux"] += squares.sum()
                self._on_trace += squares
            else:
                self.indicators.add("flux", True, squares, facets.cells)
        if equation.dirichlet is not None:
            view, projected = self.discretisation.dirichlet_data(equation)
            value = projected.at(self.stage.time)
            gap = mean_squares(difference(value.polynomial, view.cellwise(self.parts[equation.number])))
            gap += value.remainder
            self.indicators.add(
                "dirichlet", True, weights.plain.dirichlet(view) * view.facets.mesh.volumes * gap, view.facets.cells
            )

    def _inflow(self, view: View) -> Projection:
        """All that enters a bulk field through the facets of a view."""
        supplied = sum_of(self.supplies[view]) if view in self.supplies else NOTHING
        if not isinstance(view, HostView):
            return supplied
        if supplied is not NOTHING:
            polynomial = view.on_facets(supplied.polynomial, view.degree)
            squares = view.on_facets((mean_squares(supplied.polynomial) + supplied.remainder)[:, None], 0)[:, 0]
            lost = squares - mean_squares(polynomial)
            supplied = Projection(polynomial, np.where(lost > 1e-14 * squares, lost, 0.0))
        for tie in self.discretisation.ties:
            if tie.u is view:
                multiplier = Projection.exactly(tie.on_trace(self.stage.state.multiplier))
                supplied = multiplier if supplied is NOTHING else supplied.plus(multiplier)
        return supplied

    def _add_mismatch(self, tie: Tie) -> None:
        values = self.stage.values.on(tie.surface.site)
        gap = mean_squares(difference(values[tie.bulk.name], values[tie.surface.name]))
        squares = self.weights[tie.surface.number].mismatch * gap
        self.indicators.terms["constraint"] += squares.sum()
        self._on_trace += self.pair.hosts.sum(squares)


def in_energy_norm(value: float, discretisation: Discretisation, stiffness: float, settings: Adapt) -> float:
    """A cautious conversion of the estimator's `value` to the scale of the error's energy norm."""
    if settings.weights == "robust":
        return value
    return value / (4 * discretisation.model.highest_degree(in_bulk=True) * np.sqrt(stiffness))


def largest_stiffness(stage: Stage, shift: float) -> float:
    """The most that the squared energy norm exceeds the squared H¹ seminorm by, on the scale of a cell. Collective."""
    stiffest = 0.0
    for equation, coefficients in zip(stage.state.discretisation.equations, stage.coefficients, strict=True):
        diffusion, reaction, capacity = coefficients.largest
        stiffest = max(stiffest, diffusion + (reaction + shift * capacity) * equation.mesh.largest_size**2)
    return largest(stage.state.discretisation.comm, stiffest)
