"""Weighs the estimator's indicators so that their sum is about the square of the error over the allowed one.

The estimator measures energy. A cell's share e² of it leaves three kinds of error in the field itself:

    nearby      ∫ error² ≈ w e² around the cell, with the cell's robust weight w = min(ħ²/α, 1/ρ)
    everywhere  e²/√(E K) by duality, with the solution's energy E and the energy K of a smooth function of size 1
    geometry    the gaps at curved facets

The sum decides where to refine. Whether the accuracy is met is decided by comparing two solutions.
"""

from __future__ import annotations

import numpy as np

from ..adapt.indicators import TERMS, Estimate
from ..adapt.weights import RobustWeights
from ..fem.cellwise import gradient_squares
from ..fem.equation import Equation
from ..parallel.reductions import total
from ..solver.stages import Stage
from .goal import Goal
from .norms import Norms

SHARED = 0.4
"""The share of the term for unresolved coefficients that is error in both solutions."""


class Weighting:
    """`shift` is the reciprocal of a run's duration, or 0. Collective.

    The case's `own_tolerance` for the plain estimator is met once the weighted one is at most `tolerance`.
    `shared_errors` has, by field and for the latest estimate, the error from coefficients that the cells do not
    resolve. Elements of all degrees make it alike, so no comparison shows it.
    """

    def __init__(self, goal: Goal, norms: Norms, shift: float, own_tolerance: float | None, standard: bool) -> None:
        self._goal, self._norms, self._shift = goal, norms, shift
        self._own_tolerance, self._standard = own_tolerance, standard
        self.tolerance = 1.0
        self.shared_errors = np.zeros(len(goal.is_relative))

    def __call__(self, stage: Stage, position: int, estimate: Estimate) -> Estimate:
        discretisation = stage.state.discretisation
        pair, norms = discretisation.pair, self._norms.by_field(discretisation)
        if position == 0:
            self._goal.try_out(stage.state, afresh=not self._shift)
        group = [discretisation.equations[number] for number in discretisation.model.groups[position]]
        allowed = self._goal.aimed_at()[[equation.number for equation in group]].min()
        weighted, energies = {}, {}
        for in_bulk, plain in (True, estimate.bulk), (False, estimate.surface):
            weighted[in_bulk] = np.zeros(len(plain))
            if (equation := next((each for each in group if each.model.in_bulk == in_bulk), None)) is not None:
                coefficients = stage.coefficients[equation.number]
                energies[equation] = (
                    plain / np.maximum(coefficients.diffusion.mean, 1e-300) if self._standard else plain
                )
                weights = RobustWeights(equation, coefficients, self._shift).cells()
                weighted[in_bulk] += energies[equation] * weights * norms[equation.number].importance
        energy, of_smooth = self._energies(stage, energies)
        compliance = 1 / np.sqrt(energy * of_smooth) if energy * of_smooth > 0 else 0.0
        unresolved = 0.0 if self._standard else SHARED * estimate.terms[TERMS.index("coefficients")]
        self.shared_errors[[equation.number for equation in group]] = compliance * unresolved
        for equation, squares in (_pollution(energies, compliance, of_smooth) if compliance else {}).items():
            weighted[equation.model.in_bulk] += squares
        if estimate.gap_errors is not None and discretisation.curved_facets is not None:
            weighted[True] += estimate.gap_errors / (discretisation.curved_facets.facets.mesh.measure or 1)
        bulk, surface = weighted[True] / allowed**2, weighted[False] / allowed**2
        if self._own_tolerance is not None:
            share = (self.tolerance / self._own_tolerance) ** 2
            bulk, surface = bulk + share * estimate.bulk, surface + share * estimate.surface
        return Estimate(bulk, surface, estimate.terms, total(pair.comm, bulk.sum() + surface.sum()))

    def _energies(self, stage: Stage, errors: dict[Equation, np.ndarray]) -> tuple[float, float]:
        """E and K. The solution's energy includes the estimated one of its `errors`."""
        pair, sums = stage.state.discretisation.pair, np.zeros(2)
        for equation, squares in errors.items():
            diffusion, reaction = stage.coefficients[equation.number].step_means(self._shift)
            cellwise = stage.values.on(equation.site)[equation.name]
            sums[0] += (diffusion * gradient_squares(equation.mesh, cellwise)) @ equation.mesh.volumes + squares.sum()
            sums[1] += (diffusion * (np.pi / pair.bulk.diameter) ** 2 + np.abs(reaction)) @ equation.mesh.volumes
        energy, of_smooth = total(pair.comm, sums)
        return energy, of_smooth


def _pollution(energies: dict[Equation, np.ndarray], compliance: float, of_smooth: float) -> dict[Equation, np.ndarray]:
    """Each cell's share of the square of what all cells together leave everywhere."""
    effects = {}
    for equation, squares in energies.items():
        mesh, effects[equation] = equation.mesh, compliance * squares
        if equation.dirichlet is not None:
            # Dirichlet values that jump have infinite energy, but a smooth function vanishes beside them.
            length = mesh.diameter
            cells = np.flatnonzero(np.isin(mesh.cells, equation.dirichlet.dofs).any(axis=1))
            bound = np.sqrt(squares[cells] * mesh.sizes[cells] / length / of_smooth)
            effects[equation][cells] = np.minimum(effects[equation][cells], bound)
    everywhere = total(mesh.comm, sum(each.sum() for each in effects.values()))
    return {equation: each * everywhere for equation, each in effects.items()}
