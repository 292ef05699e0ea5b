"""The estimator's terms for what the discrete model leaves out: of the coefficients, and of a curved boundary."""

from __future__ import annotations

import numpy as np

from ..fem.cellwise import gradient_squares, mean_squares, of_cells, sum_of
from ..fem.diffusion import CellDiffusion, flux_of
from ..fem.equation import CellCoefficients, Equation
from ..parallel.star import scatter
from ..solver.stages import Stage
from .indicators import Indicators
from .residuals import RightSide
from .weights import StandardWeights

VISIBLE = 1e-24
"""A remainder below this share of a coefficient's mean square is rounding."""

IN_SERIES = 4.0
"""A cell that an insulator cuts passes about half of the flux around it, so its square is taken this many times."""


def add_coefficient_term(
    indicators: Indicators, stage: Stage, equation: Equation, right_side: RightSide, weights: StandardWeights
) -> None:
    """‖(α − α_h)∇u‖² / α, and the cell's weight times ‖(r − r_h) u‖² + ‖(c − c_h) ∂t u‖². Collective."""
    coefficients, mesh, space = stage.coefficients[equation.number], equation.mesh, equation.space
    values = stage.state.parts[equation.number]
    if equation.diffusion.in_space:
        diffusion = coefficients.diffusion
        resistance = equation.diffusion.mean_reciprocal(stage.time, diffusion)
        cells = np.flatnonzero(diffusion.remainder > VISIBLE * diffusion.mean**2)
        squares = _unresolved_energy(diffusion, resistance[cells], space.cellwise(values, cells), cells)
        squares *= mesh.volumes[cells] * weights.of_energy(cells)
        indicators.add("coefficients", equation.model.in_bulk, squares, cells)
    for projection, function in (coefficients.reaction, values), (coefficients.capacity, right_side.decline):
        if function is not None and projection.remainder.any():
            squares = projection.remainder * mean_squares(space.cellwise(function)) * mesh.volumes * weights.cells()
            indicators.add("coefficients", equation.model.in_bulk, squares)


def _unresolved_energy(
    diffusion: CellDiffusion, resistance: np.ndarray, cellwise: np.ndarray, cells: np.ndarray
) -> np.ndarray:
    """About the mean of |(α − α_h)∇u|²/α on the `cells`, where `resistance` is the mean of 1/α.

    A thin insulator hardly changes the mean of α. What it costs the flux q that crosses it, |q|²(resistance − 1/mean),
    counts by the share of α's variance that the projection leaves.
    """
    mesh, mean, remainder = diffusion.mesh, diffusion.mean[cells], diffusion.remainder[cells]
    corners = mesh.points[mesh.cells[cells]]
    along = flux_of(mesh.dim, diffusion.terms, cellwise, 0, cells)[:, :, 0]
    flux = np.einsum("cj,cjx->cx", along, corners[:, 1:] - corners[:, :1])
    resolved = sum((of_cells(each.polynomial, cells)[:, 1:] ** 2).sum(axis=1) for each in diffusion.projections)
    of_mean = 1 / np.where(mean > 0, mean, np.inf)
    in_series = IN_SERIES * (flux**2).sum(axis=1) * (resistance - of_mean) * remainder / (remainder + resolved)
    return np.maximum(remainder * of_mean * gradient_squares(mesh, cellwise, cells), in_series)


def add_geometry_term(
    indicators: Indicators,
    stage: Stage,
    equation: Equation,
    right_side: RightSide,
    weights: StandardWeights,
    shift: float,
) -> None:
    """What the mean gap δ between a straight facet of size h and its curved shape does to the energy. Collective.

    The facet's direction is off by δ/h, which gives α|∇u|² δ²/h per area. The sliver's sources are missing, which is
    like a wrong flux δ·f that is smooth along the boundary. A surface is too small by the share (δ/h)², with its
    sources. All go to the bulk's cells, since only their vertices move.
    """
    discretisation = stage.state.discretisation
    if (curved := discretisation.curved_facets) is None:
        return
    pair, coefficients, values = (
        discretisation.pair,
        stage.coefficients[equation.number],
        stage.state.parts[equation.number],
    )
    length = pair.bulk.diameter
    if equation.model.in_bulk:
        cells, areas, shares = curved.facets.cells, curved.facets.mesh.volumes, curved.gaps
    else:
        cells, areas, shares = np.arange(len(equation.mesh)), equation.mesh.volumes, curved.missing_areas
    cellwise = equation.space.cellwise(values, cells)
    diffusion, reaction = np.abs(coefficients.step_means(shift, cells))
    slopes = gradient_squares(equation.mesh, cellwise, cells)
    drives = _mean_drive(equation, coefficients, right_side, cellwise, cells) ** 2
    if equation.model.in_bulk:
        drives *= ~equation.model.dirichlet[curved.facets.mesh.labels]  # A wall takes up what its sliver would get.
        resistance = np.maximum(diffusion / length, np.sqrt(diffusion * reaction))
        of_slope, shifted = diffusion * slopes / curved.facets.mesh.sizes, slopes
    else:
        resistance = np.maximum(diffusion / length**2, reaction)
        of_slope, shifted = diffusion * slopes, slopes * length**2
    compliance = 1 / np.where(resistance > 0, resistance, np.inf)
    energies = shares**2 * (of_slope + drives * compliance) * areas * weights.of_energy(cells)
    errors = shares**2 * (shifted + drives * compliance**2) * areas
    if not equation.model.in_bulk:
        (energies, errors), cells = pair.hosts.sum(np.column_stack([energies, errors])).T, pair.trace.cells
    indicators.add("geometry", True, energies, cells)
    assert indicators.gap_errors is not None
    scatter(indicators.gap_errors, cells, errors)


def _mean_drive(
    equation: Equation, coefficients: CellCoefficients, right_side: RightSide, cellwise: np.ndarray, cells: np.ndarray
) -> np.ndarray:
    """The mean of f − c ∂t w − r w on the `cells`, where w is `cellwise`."""
    drive = (
        sum_of(right_side.terms, cells).polynomial[:, 0]
        - of_cells(coefficients.reaction.polynomial, cells)[:, 0] * cellwise[:, 0]
    )
    if right_side.decline is not None:
        capacity = of_cells(coefficients.capacity.polynomial, cells)[:, 0]
        drive = drive + capacity * equation.space.cellwise(right_side.decline, cells)[:, 0]
    return drive
