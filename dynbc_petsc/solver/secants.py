"""Broyden's method: each step teaches a Jacobian that is kept how the equations have changed along that step.

With the Jacobian's own correction v and the steps s_0 … s_k so far, the next step follows from

    v ← v + s_(i+1) (s_i·v) / (s_i·s_i)  for i < k,        s_(k+1) = v / (1 − (s_k·v) / (s_k·s_k)).

The first step, which alone may change a conserved sum, is never added again.
"""

from __future__ import annotations

import numpy as np

from ..parallel.reductions import total
from .saddle import SaddleSolver

MOST_OVERLAP = 0.5
"""A correction that repeats or undoes more than this share of the last step shows that the secants mislead."""


class Secants:
    """The steps that have been taken in full since the last new Jacobian, in the scaling of their solver."""

    def __init__(self) -> None:
        self._steps: list[tuple[np.ndarray, float]] = []
        self._solver: SaddleSolver | None = None

    def forget(self) -> None:
        self._steps, self._solver = [], None

    def improve(self, solver: SaddleSolver) -> None:
        """Turn the `solver`'s solution into the next step. Unless that is taken in full, call `forget`. Collective."""
        if solver is not self._solver:
            self._steps, self._solver = [], solver
        count = solver.stages * solver.fields.count  # The multipliers follow the fields, and have no say.
        step = solver.solution.array_r.copy()
        for number, (earlier, square) in enumerate(self._steps, start=1):
            overlap = total(solver.comm, float(earlier[:count] @ step[:count])) / square
            if number < len(self._steps):
                step += overlap * self._steps[number][0]
            elif abs(overlap) <= MOST_OVERLAP:
                step /= 1 - overlap
                solver.solution.array = step
            else:
                self._steps, step = [], solver.solution.array_r.copy()
        square = total(solver.comm, float(step[:count] @ step[:count]))
        self._steps = [*self._steps, (step, square)] if square > 0 else []
