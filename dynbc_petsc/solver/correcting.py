"""Solves for the correction of a guess, as far as a tolerance asks."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..parallel.options import option, stage
from .balancing import Balance
from .recycling import Recycling
from .saddle import SaddleSolver
from .tolerance import FULL_REDUCTION, Tolerance

FIRST_CONTRACTION, CONTRACTION = 1 / 3, 1 / 5
"""The shares of a smooth error that the first iteration and each later one are taken to leave."""
MOST_ROUNDS = 4


class Corrector:
    """Serves one right-hand side after another, while the `solver`'s matrix stays the same. Collective."""

    def __init__(self, solver: SaddleSolver) -> None:
        self._solver, self._used = solver, False

    @cached_property
    def _recycling(self) -> Recycling:
        return Recycling(self._solver.comm, len(self._solver.scale))

    @cached_property
    def _balance(self) -> Balance:
        return Balance(self._solver)

    @stage("Solve")
    def solve(self, tolerance: Tolerance, floor: float, recycle: bool) -> int:
        """Solve for the loaded right-hand side, but not below the residual `floor`. Returns the iterations."""
        solver, first, self._used = self._solver, not (recycle and self._used), True
        start = solver.right_side.norm()
        floor = max(floor, FULL_REDUCTION * start)
        bound = tolerance.bound if tolerance.errors is None else np.inf
        goal = max(min(tolerance.reduction * start, bound), floor)
        if option("ksp_rtol") is not None or (first and goal == floor):
            iterations = solver.solve(goal / (start or 1))
            solver.subtract_image()
        elif first:
            iterations = self._iterate(goal, floor, tolerance)
            solver.fit_multiplier()
        else:
            with solver.right_side as array:
                given = array.copy()
                predicted = self._recycling.predict(array)
            iterations = self._iterate(goal, floor, tolerance)
            solver.fit_multiplier()
            with solver.solution as array:
                array += predicted
                given -= solver.right_side.array_r
                self._recycling.keep(array, given)
        self._balance.restore()
        return iterations

    def _iterate(self, goal: float, floor: float, tolerance: Tolerance) -> int:
        """Solve, and leave the residual as the right-hand side.

        A residual's norm hardly shows smooth errors. So there is always one iteration, and the error that is left is
        judged by the size of the correction.
        """
        solver, iterations, residual = self._solver, 0, self._solver.right_side.norm()
        earlier: np.ndarray | None = None
        for rounds in range(1, MOST_ROUNDS + 1):
            before = residual or 1.0
            count = solver.solve(min(goal / before, 0.9))
            iterations += count
            energy, residual = solver.subtract_image(), solver.right_side.norm()
            share = FIRST_CONTRACTION * CONTRACTION ** (count - 1)
            excess = share * energy / tolerance.bound if tolerance.bound else np.inf
            if tolerance.errors is not None:
                left = max(share, 3 * residual / before) * solver.largest_changes()
                excess = min(excess, (left / np.maximum(tolerance.errors, 1e-300)).max())
            if earlier is not None:
                with solver.solution as array:
                    array += earlier
            if excess <= 1 or residual <= floor or goal <= floor or rounds == MOST_ROUNDS:
                break
            # The first judgement is cautious, and one more iteration shows how much is really left.
            cautious = rounds == 1 and excess < 30
            earlier, goal = solver.solution.array_r.copy(), max(residual if cautious else residual / excess, floor)
        return iterations
