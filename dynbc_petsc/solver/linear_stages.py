"""Solves stage equations that are linear: one correction of a guess, and more where rounding has spoilt it."""

from __future__ import annotations

import numpy as np

from ..parallel.options import option
from ..parallel.reductions import largest
from .constant_guess import ConstantGuess
from .linear import LinearSolver, Shares
from .newton import residual_of
from .stages import Stage, StageEquations
from .tolerance import Tolerance

ILL_CONDITIONED = 1e6
"""If a scaled solution is this much larger than its right-hand side, the matrix's rounding shows in it."""
MOST_REFINEMENTS = 8
REFINEMENT = Tolerance(1e-4, np.inf)
ROUNDING_SHARE = 1e-3
"""Of the error of a single stage's guess, which is up to some ten times the error of the step."""
GUESSED = 2000
"""Up to this many unknowns, a residual costs next to nothing."""
ROUNDING_WATCH = 8
"""Where no guess is used, the rounding is held against a guess's error in one of so many solves."""


class LinearStages:
    """Serves while the `linear` solver keeps its matrix. `iterations` are those of the latest solve. Collective."""

    def __init__(self, linear: LinearSolver, equations: StageEquations) -> None:
        self._linear, self._equations, self._discretisation = linear, equations, equations.discretisation
        self._constant: ConstantGuess | None = None
        self._rounding_shows, self.iterations, self._solves_without_guess = False, 0, 0
        is_plain = len(self._discretisation.model.groups) == 1 and not self._discretisation.has_dirichlet
        self._may_do_without_guess = is_plain and self._discretisation.unknowns > GUESSED

    def solve(self, stages: list[Stage], tolerance: Tolerance, is_whole_step: bool) -> None:
        """Improve their states in place. Unless one stage `is_whole_step`, a step is far better than its guesses."""
        linear, self.iterations = self._linear, 0
        floor = 0.0 if linear.saddle.is_exact else linear.floor(stages)
        unused_guess = None
        if self._needs_guess(tolerance, is_whole_step):
            residual = residual_of(self._equations, stages)
        else:
            unused_guess = stages[-1].state.values.copy() if self._watches_rounding else None
            self._solves_without_guess += 1
            self._constant = self._constant or ConstantGuess(linear.layout, self._equations.shifts, stages[0])
            residual = self._constant.replace(stages)
        start, size = self._correct(stages, residual, tolerance, floor, recycle=True)
        is_spoilt = bool(size and linear.rounding) and self._is_spoilt(tolerance, stages[-1], unused_guess)
        self._rounding_shows |= is_spoilt
        if is_spoilt or size > ILL_CONDITIONED * start:
            self._refine(stages, size)

    def ignores_guesses(self, tolerance: Tolerance, is_whole_step: bool) -> bool:
        """Whether the next solve takes no more from its guesses than their rough level."""
        return not (self._needs_guess(tolerance, is_whole_step) or self._watches_rounding)

    @property
    def _watches_rounding(self) -> bool:
        return self._linear.rounding > 0 and self._solves_without_guess % ROUNDING_WATCH == 0

    def _needs_guess(self, tolerance: Tolerance, is_whole_step: bool) -> bool:
        if self._linear.rounding and (self._rounding_shows or not is_whole_step):
            return True
        return tolerance.is_full or not (self._may_do_without_guess and self._linear.saddle.is_exact)

    def _correct(
        self, stages: list[Stage], residual: Shares, tolerance: Tolerance, floor: float, recycle: bool
    ) -> tuple[float, float]:
        """The scaled norms of the residual and of the correction."""
        linear = self._linear
        start = linear.load(residual)
        if start <= floor and option("ksp_rtol") is None:
            return start, 0.0
        linear.correct(tolerance, floor, recycle)
        self.iterations = max(self.iterations, linear.iterations)
        size = linear.saddle.solution.norm()
        linear.saddle.add_solution([each.state.values for each in stages], [each.state.multiplier for each in stages])
        return start, size

    def _is_spoilt(self, tolerance: Tolerance, last: Stage, unused_guess: np.ndarray | None) -> bool:
        """Whether factors in single precision have left too much. After a guess that is used, they leave little."""
        if tolerance.errors is not None:
            allowed = tolerance.errors.min()
        elif unused_guess is not None:
            guess_error = np.abs(last.state.values - unused_guess).max(initial=0)
            allowed = ROUNDING_SHARE * largest(self._discretisation.comm, guess_error)
        else:
            return False
        return self._linear.rounding * self._linear.saddle.largest_changes().max() > allowed

    def _refine(self, stages: list[Stage], size: float) -> None:
        """After a correction of this `size`. The residual is free of the matrix's rounding, so it can mend that."""
        for _ in range(MOST_REFINEMENTS):
            before = size
            _, size = self._correct(stages, residual_of(self._equations, stages), REFINEMENT, 0.0, recycle=False)
            if size < 1e-4 * before or size > before / 2:
                return
