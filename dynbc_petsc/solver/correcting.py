"""Solves for the correction of a guess, no further than the discretisation error calls for."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..parallel.options import option, stage
from .recycling import Recycling
from .saddle import SaddleSolver

FULL_REDUCTION = 1e-10
FIRST_CONTRACTION, CONTRACTION = 1 / 3, 1 / 5
"""The shares of a smooth error that the first iteration and each later one are taken to leave."""
MOST_ROUNDS = 4


@dataclass(frozen=True)
class Tolerance:
    """A solve may stop once it has cut the guess's residual by `reduction`, and the error's energy norm to `bound`."""

    reduction: float = FULL_REDUCTION
    bound: float = 0.0


class Corrector:
    """Serves one right-hand side after another, while the `solver`'s matrix stays the same. Collective."""

    def __init__(self, solver: SaddleSolver) -> None:
        self._solver, self._used = solver, False

    @cached_property
    def _recycling(self) -> Recycling:
        return Recycling(self._solver.comm, len(self._solver.scale))

    @stage("Solve")
    def solve(self, tolerance: Tolerance, floor: float) -> int:
        """Solve for the loaded right-hand side, but not below the residual `floor`. Returns the iterations."""
        solver, first, self._used = self._solver, not self._used, True
        start = solver.right_side.norm()
        floor = max(floor, FULL_REDUCTION * start)
        goal = max(min(tolerance.reduction * start, tolerance.bound), floor)
        if option("ksp_rtol") is not None or (first and goal == floor):
            return solver.solve(goal / (start or 1))
        if first:
            iterations = self._iterate(goal, floor, tolerance.bound)
            solver.fit_multiplier()
            return iterations
        with solver.right_side as array:
            given = array.copy()
            predicted = self._recycling.predict(array)
        iterations = self._iterate(goal, floor, tolerance.bound)
        with solver.solution as array:
            array += predicted
            given -= solver.right_side.array_r
            self._recycling.keep(array, given)
        return iterations

    def _iterate(self, goal: float, floor: float, bound: float) -> int:
        """Solve, and leave the residual as the right-hand side.

        A residual's norm hardly shows smooth errors. So there is always one iteration, and the error that is left is
        judged by the energy of the correction.
        """
        solver, iterations = self._solver, 0
        earlier: np.ndarray | None = None
        for rounds in range(1, MOST_ROUNDS + 1):
            count = solver.solve(min(goal / (solver.right_side.norm() or 1), 0.9))
            iterations += count
            left = solver.subtract_image() * FIRST_CONTRACTION * CONTRACTION ** (count - 1)
            if earlier is not None:
                with solver.solution as array:
                    array += earlier
            residual = solver.right_side.norm()
            if left <= bound or residual <= floor or goal <= floor or rounds == MOST_ROUNDS:
                break
            # The first judgement is cautious, and one more iteration shows how much is really left.
            earlier, goal = solver.solution.array_r.copy(), residual * (bound / left if rounds > 1 else 1)
        return iterations
