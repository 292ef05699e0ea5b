"""Solves the equations of a stationary problem or of a time step's stages.

Each solve corrects a first guess, so Dirichlet values need no special rows, and the Krylov method's tolerance is
relative to the guess's residual.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..fem.discretisation import State, StateValues
from ..fem.previous import combined
from ..parallel.options import stage as log_stage
from .layout import Layout
from .linear import LinearSolver, Shares
from .linear_stages import LinearStages
from .newton import Newton
from .stages import Stage, StageEquations, are_same, evaluate
from .tolerance import FULL, Tolerance


def _stored_by(weights: np.ndarray, states: list[State], t: float) -> np.ndarray | float:
    return combined(weights.tolist(), states).load(states[0].discretisation, t) if states else 0.0


class StageSystem:
    """Keeps its matrices and its preconditioner from solve to solve. Everything is collective.

    It takes over those of an `earlier` system with other shifts on the same layout, which can then solve no more.
    `solves` says about how many are to come on this layout.
    """

    def __init__(self, layout: Layout, shifts: np.ndarray, earlier: StageSystem | None = None, solves: int = 1) -> None:
        self.discretisation, self.shifts = layout.discretisation, shifts
        self.equations = StageEquations(self.discretisation, shifts)
        self.iterations = 0
        if earlier is None or earlier._linear.layout is not layout or len(earlier.shifts) != len(shifts):
            self._linear: LinearSolver = LinearSolver(layout, solves)
        else:
            self._linear = earlier._linear
            del earlier._linear
        self._linear_stages: LinearStages | None = None
        self._newton_was_fast = False
        varies = any(each.stiffness_varies for each in self.discretisation.equations)
        self._has_constant_matrix = self.discretisation.is_linear and self.equations.has_constant_storage and not varies

    def _needs_newton(self, explicit: bool) -> bool:
        discretisation = self.discretisation
        if discretisation.is_linear or not explicit:
            return not discretisation.is_linear
        implicit_source = any(term.model.always_implicit for term in discretisation.sources)
        return implicit_source or not all(equation.is_linear for equation in discretisation.equations)

    def ignores_guesses(self, tolerance: Tolerance) -> bool:
        """Whether the next `solve` of all of a step's stages gains nothing from good guesses."""
        if self._linear_stages is None or not self._has_constant_matrix:
            return False
        return self._linear_stages.ignores_guesses(tolerance, is_whole_step=len(self.shifts) == 1)

    @log_stage("Assembly")
    def solve(
        self,
        times: Sequence[float],
        guesses: Sequence[State],
        carried: Sequence[np.ndarray | float],
        tolerance: Tolerance = FULL,
        frozen: State | None = None,
        in_turn: bool = False,
    ) -> list[Stage]:
        """Improve the `guesses` in place. The sources see the `frozen` state, if that is given.

        `in_turn` says that this is one of several stages of a step.
        """
        frozen_values = None if frozen is None else StateValues(frozen)
        for t, guess in zip(times, guesses, strict=True):
            self.discretisation.impose_dirichlet_values(t, guess.values)
        stages = [evaluate(*arguments, frozen_values) for arguments in zip(times, guesses, carried, strict=True)]
        if self._needs_newton(frozen is not None):
            return self._solve_nonlinear(stages, tolerance, frozen_values)
        solver = self._linear_solver(stages, rough=tolerance.reduction >= 1e-3)
        self._linear.reconsider()
        solver.solve(stages, tolerance, is_whole_step=len(stages) == 1 and not in_turn)
        self.iterations = solver.iterations
        return [stage.refreshed() for stage in stages]

    def solve_in_turn(
        self,
        shifts: np.ndarray,
        times: Sequence[float],
        guesses: Sequence[State],
        carried: Sequence[np.ndarray],
        tolerance: Tolerance,
        frozen: State | None,
    ) -> list[Stage]:
        """As `solve`, for lower triangular `shifts` that have this one-stage system's shift all along the diagonal."""
        stages: list[Stage] = []
        iterations, surprise = 0, np.zeros(self.discretisation.size)
        for row, t, guess, of_start in zip(shifts, times, guesses, carried, strict=True):
            of_stages = _stored_by(row[: len(stages)], [stage.state for stage in stages], t)
            expected = guess.values.copy()
            guess.values[:] += surprise
            (stage,) = self.solve([t], [guess], [of_start - of_stages], tolerance, frozen, in_turn=True)
            stages.append(replace(stage, carried=of_start, load=stage.load + of_stages))
            iterations, surprise = max(iterations, self.iterations), guess.values - expected
        self.iterations = iterations
        return stages

    def _solve_nonlinear(self, stages: list[Stage], tolerance: Tolerance, frozen: StateValues | None) -> list[Stage]:
        # Conservation needs the storage's true slopes.
        keep_jacobian = self._newton_was_fast and self.equations.has_constant_storage
        self._linear_stages, self._newton_was_fast = None, False
        newton = Newton(self._linear, self.equations, stages, frozen)
        stages = newton.solve(tolerance, keep_jacobian)
        self.iterations, self._newton_was_fast = newton.iterations, newton.was_fast
        return stages

    def _linear_solver(self, stages: Sequence[Stage], rough: bool) -> LinearStages:
        """For equations that are linear, or have their sources frozen. It sets the matrix if that has changed."""
        if self._linear_stages is None or not self._has_matrix_of(stages):
            self._linear.set_matrix(self.equations.linearised(stages, explicit=True), stages, rough)
            self._linear_stages, self._newton_was_fast = LinearStages(self._linear, self.equations), False
        return self._linear_stages

    def _has_matrix_of(self, stages: Sequence[Stage]) -> bool:
        if self._has_constant_matrix:
            return True
        if not self.equations.has_constant_storage:
            return False
        assert self._linear.jacobian is not None
        known = self._linear.jacobian.stiffness
        return all(are_same(matrix, stage.stiffness) for matrix, stage in zip(known, stages, strict=True))

    def respond(self, loads: Sequence[np.ndarray], reduction: float, at: Sequence[Stage] | None = None) -> list[State]:
        """The solution of the last linear system for other loads and zero Dirichlet values.

        A system that has not been solved is linearised `at` the given stages, without the sources' slopes.
        """
        if at is not None:
            self._linear_solver(at, rough=False)
        responses = [State.zero(self.discretisation) for _ in loads]
        self._linear.load(Shares(loads))
        self._linear.solve(reduction)
        self._linear.saddle.add_solution([each.values for each in responses], [each.multiplier for each in responses])
        return responses
