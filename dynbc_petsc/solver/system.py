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
from ..parallel.options import option
from ..parallel.options import stage as log_stage
from ..parallel.reductions import largest
from .constant_guess import ConstantGuess
from .layout import Layout
from .linear import LinearSolver, Shares
from .newton import Newton, residual_of
from .stages import Stage, StageEquations, are_same, evaluate
from .tolerance import FULL, Tolerance

ILL_CONDITIONED = 1e6
"""If a scaled solution is this much larger than its right-hand side, the matrix's rounding shows in it."""
MOST_REFINEMENTS = 8
ROUNDING_SHARE = 1e-3
"""Of the error of a single stage's guess, which is up to some ten times the error of the step."""
GUESSED = 2000
"""Up to this many unknowns, a residual costs next to nothing."""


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
        self._is_linearised = self._newton_was_fast = self._rounding_shows = False
        self._constant: ConstantGuess | None = None

    def _needs_newton(self, explicit: bool) -> bool:
        discretisation = self.discretisation
        if discretisation.is_linear or not explicit:
            return not discretisation.is_linear
        implicit_source = any(term.model.always_implicit for term in discretisation.sources)
        return implicit_source or not all(equation.is_linear for equation in discretisation.equations)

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
        self._set_matrix(stages, rough=tolerance.reduction >= 1e-3)
        self._linear.reconsider()
        self.iterations = 0
        is_whole_step = len(stages) == 1 and not in_turn  # Else the step is far more accurate than its guesses.
        size = self._correct(stages, tolerance, first=True, unguessed=self._needs_no_guess(tolerance, is_whole_step))
        for _ in range(MOST_REFINEMENTS):  # The residual is free of that rounding, so it can mend it.
            if not size:
                break
            before, size = size, self._correct(stages, Tolerance(1e-4, np.inf), first=False)
            if size < 1e-4 * before or size > before / 2:
                break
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
        self._is_linearised = self._newton_was_fast = False
        newton = Newton(self._linear, self.equations, stages, frozen)
        stages = newton.solve(tolerance, keep_jacobian)
        self.iterations, self._newton_was_fast = newton.iterations, newton.was_fast
        return stages

    def _set_matrix(self, stages: Sequence[Stage], rough: bool) -> None:
        """For equations that are linear, or have their sources frozen."""
        if not self._is_linearised or not self._has_matrix_of(stages):
            self._linear.set_matrix(self.equations.linearised(stages, explicit=True), stages, rough)
            self._is_linearised, self._newton_was_fast, self._constant = True, False, None

    def _has_matrix_of(self, stages: Sequence[Stage]) -> bool:
        if not self.equations.has_constant_storage:
            return False
        assert self._linear.jacobian is not None
        known = self._linear.jacobian.stiffness
        return all(are_same(matrix, stage.stiffness) for matrix, stage in zip(known, stages, strict=True))

    def _correct(self, stages: list[Stage], tolerance: Tolerance, first: bool, unguessed: bool = False) -> float:
        """Returns the correction's scaled norm if rounding may have spoilt it, and else 0."""
        linear, unused_guess = self._linear, None
        floor = linear.floor(stages) if first and not linear.saddle.is_exact else 0.0
        if unguessed:
            unused_guess = stages[-1].state.values.copy() if linear.rounding else None
            self._constant = self._constant or ConstantGuess(linear.layout, self.shifts, stages[0])
            start = linear.load(self._constant.replace(stages))
        else:
            start = linear.load(residual_of(self.equations, stages))
        if start <= floor and option("ksp_rtol") is None:
            return 0.0
        linear.correct(tolerance, floor, recycle=first)
        self.iterations = max(self.iterations, linear.iterations)
        size = linear.saddle.solution.norm()
        error = linear.rounding * linear.saddle.largest_changes().max() if linear.rounding else 0.0
        linear.saddle.add_solution([each.state.values for each in stages], [each.state.multiplier for each in stages])
        if error and error > self._allowed_rounding(tolerance, stages[-1].state.values, unused_guess):
            self._rounding_shows = True
            return size
        return size if size > ILL_CONDITIONED * start or not first else 0.0

    def _allowed_rounding(self, tolerance: Tolerance, values: np.ndarray, unused_guess: np.ndarray | None) -> float:
        """In the `values`, from factors in single precision. A guess that is used leaves too little to matter."""
        if tolerance.errors is not None:
            return tolerance.errors.min()
        if unused_guess is None:
            return np.inf
        return ROUNDING_SHARE * largest(self.discretisation.comm, np.abs(values - unused_guess).max(initial=0))

    def _needs_no_guess(self, tolerance: Tolerance, is_whole_step: bool) -> bool:
        if self._linear.rounding and (self._rounding_shows or not is_whole_step):
            return False
        discretisation = self.discretisation
        is_plain = len(discretisation.model.groups) == 1 and not discretisation.has_dirichlet
        return self._linear.saddle.is_exact and is_plain and discretisation.unknowns > GUESSED and not tolerance.is_full

    def respond(self, loads: Sequence[np.ndarray], reduction: float, at: Sequence[Stage] | None = None) -> list[State]:
        """The solution of the last linear system for other loads and zero Dirichlet values.

        A system that has not been solved is linearised `at` the given stages, without the sources' slopes.
        """
        if at is not None:
            self._set_matrix(at, rough=False)
        responses = [State.zero(self.discretisation) for _ in loads]
        multipliers = [response.multiplier for response in responses]
        self._linear.load(Shares(loads, multipliers))
        self._linear.solve(reduction)
        self._linear.saddle.add_solution([each.values for each in responses], multipliers)
        return responses
