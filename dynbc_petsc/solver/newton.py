"""Newton's method for the stages' equations when data depend on the state."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..fem.assembly import assemble
from ..fem.blocks import BlockMatrix
from ..fem.discretisation import StateValues
from ..parallel.errors import SolverError
from .linear import LinearSolver
from .stages import Linearisation, Stage, evaluate

MOST_STEPS = 50
REDUCTION = 1e-10
"""Of the first guess's residual."""
LINEAR_REDUCTION = 1e-5
SETTLED = 1e-9
"""A correction below this share of each field's size ends the iteration, even if rounding keeps the residual up."""
FAST = 1e-3
"""The Jacobian is kept after a step that cut the residual by this factor."""
DESCENT = 1e-4
"""The least share of the predicted fall of the residual that a step must deliver."""
SHORTEST = 1e-8
"""The least share of a correction that the backtracking tries."""


class Newton:
    """Improves the states of the `stages` in place, with backtracking. Collective."""

    def __init__(self, linear: LinearSolver, stages: list[Stage], frozen: StateValues | None) -> None:
        self._linear, self.stages, self._frozen = linear, stages, frozen
        self._values = [stage.state.values for stage in stages]
        self._multipliers = [stage.state.multiplier for stage in stages]
        self._stationary = not linear.equations.shifts.any()
        self._regularisation = linear.discretisation.pair.bulk.diameter**-2
        self._advice = "; there may be no solution, or none near the initial values" if self._stationary else ""

    def solve(self) -> list[Stage]:
        self._linearise()
        self._linear.iterations, first = 0, self._norm
        for _ in range(MOST_STEPS):
            before, goal = self._norm, max(REDUCTION * first, 10 * self._floor)
            if before <= goal:
                return self.stages
            try:
                self._advance(goal)
            except SolverError:
                # The preconditioner may stem from a very different state. A stationary problem's Jacobian may also be
                # singular, as that of the source 1 − u⁴ is at 0, and the way out need not lead downhill.
                self._linearise(afresh=True, regularised=self._stationary)
                self._advance(2 * self._norm)
            if self._norm > max(FAST * before, goal):
                self._linearise()
        raise SolverError(f"Newton's method did not converge in {MOST_STEPS} steps{self._advice}")

    def _linearise(self, afresh: bool = False, regularised: bool = False) -> None:
        jacobian = self._linear.equations.linearised(self.stages, explicit=self._frozen is not None)
        if regularised:
            jacobian = self._regularised(jacobian)
        self._solver = self._linear.set_matrix(jacobian, self.stages, rough=False, afresh=afresh)
        self._floor = self._linear.floor(self.stages)
        self._norm = self._linear.load_residual(self.stages)

    def _regularised(self, jacobian: Linearisation) -> Linearisation:
        """By a reaction as strong as the diffusion across the domain at first, then ever weaker."""
        equations = self._linear.discretisation.equations
        sinks = BlockMatrix(
            [
                assemble(equation.space, (), coefficients.diffusion.mean[:, None]) if equation.model.in_bulk else None
                for equation, coefficients in zip(equations, self.stages[0].coefficients, strict=True)
            ]
        )
        strength, self._regularisation = self._regularisation, self._regularisation / 10
        return replace(jacobian, diagonals=[diagonal.plus(strength, sinks) for diagonal in jacobian.diagonals])

    def _correction(self) -> tuple[list[np.ndarray], np.ndarray]:
        """For the loaded residual: the corrections of the values and the multipliers, and each field's largest."""
        self._linear.iterations = self._solver.solve(LINEAR_REDUCTION)
        values, multipliers = ([np.zeros_like(each) for each in some] for some in (self._values, self._multipliers))
        self._solver.add_solution(values, multipliers)
        return [*values, *multipliers], self._linear.largest_values(values)

    def _advance(self, goal: float) -> None:
        """Add as much of Newton's correction as makes progress, or leaves a residual below `goal`.

        A failure leaves the states as they were.
        """
        (corrections, sizes), vectors = self._correction(), [*self._values, *self._multipliers]
        starts = [each.copy() for each in vectors]
        scales = np.maximum(self._linear.largest_values(self._values), self._solver.field_sizes)
        settled = bool((sizes <= SETTLED * scales).all())
        scales = np.maximum(scales, sizes)
        length = 1.0
        while length >= SHORTEST:
            for vector, start, correction in zip(vectors, starts, corrections, strict=True):
                vector[:] = start + length * correction
            stages, norm = self._evaluated()
            if math.isfinite(norm) and (settled or norm < goal or self._progresses(norm, length, sizes, scales)):
                self.stages, self._norm = stages, 0.0 if settled else norm
                return
            length /= 2 if norm < 1e4 * self._norm else 8
        for vector, start in zip(vectors, starts, strict=True):
            vector[:] = start
        self.stages = [stage.refreshed() for stage in self.stages]
        raise SolverError(f"Newton's method found no step that lowers the residual{self._advice}")

    def _progresses(self, norm: float, length: float, sizes: np.ndarray, scales: np.ndarray) -> bool:
        """Whether the residual has fallen, or else the correction, whose `sizes` no scaling of the rows can distort.

        A good conductor that radiates needs the second test: each useful step raises the residual on its surface.
        """
        if norm < (1 - DESCENT * length) * self._norm:
            return True
        if not norm < 1e6 * self._norm:
            return False
        try:
            next_sizes = self._correction()[1]
        except SolverError:
            return False
        scales = np.where(scales > 0, scales, np.inf)
        return bool((next_sizes / scales).max() < (1 - length / 4) * (sizes / scales).max())

    @np.errstate(over="ignore", invalid="ignore")
    def _evaluated(self) -> tuple[list[Stage], float]:
        """The stages with their data at the current states, and the norm of their residual."""
        try:
            stages = [evaluate(stage.time, stage.state, stage.carried, self._frozen) for stage in self.stages]
            return stages, self._linear.load_residual(stages)
        except SolverError:  # The state has left the data's domain.
            return self.stages, math.inf
