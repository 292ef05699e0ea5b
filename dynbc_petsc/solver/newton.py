"""Newton's method for the stages' equations when a source depends on the state."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..fem.assembly import assemble
from ..parallel.errors import SolverError
from ..parallel.reductions import largest

if TYPE_CHECKING:
    from .stages import Stage, StageSystem

MOST_STEPS = 50
REDUCTION = 1e-10
"""Of the first guess's residual."""
LINEAR_REDUCTION = 1e-5
SETTLED = 1e-9
"""A correction below this share of the state's size ends the iteration, even if rounding keeps the residual up."""
FAST = 1e-3
"""The Jacobian is kept after a step that cut the residual by this factor."""
DESCENT = 1e-4
"""The least share of the predicted fall of the residual that a step must deliver."""
SHORTEST = 1e-8
"""The least share of a correction that the backtracking tries."""


class Newton:
    """Improves the fields of the `stages` in place, with backtracking. Collective."""

    def __init__(self, system: StageSystem, stages: list[Stage], carried: Sequence[np.ndarray | float]) -> None:
        self.system, self.on, self.stages, self.carried = system, system.on, stages, carried
        self._values = [each.fields.values for each in stages]
        self._multipliers = [each.fields.multiplier for each in stages]
        self._stationary = not system.shifts.any()
        self._regularisation = self.on.pair.bulk.diameter**-2
        self._advice = "; there may be no solution, or none near solution.initial" if self._stationary else ""

    def solve(self) -> list[Stage]:
        self._linearise()
        self.system.iterations, first = 0, self._norm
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

    def _largest(self, arrays: Sequence[np.ndarray]) -> float:
        return largest(self.on.comm, max(np.abs(each).max(initial=0) for each in arrays))

    def _linearise(self, afresh: bool = False, regularised: bool = False) -> None:
        size, slopes = self._largest(self._values) or 1.0, []
        for each in self.stages:
            in_bulk, on_surface = (
                equation.source_slope(each.time, state, size) if equation.source.semilinear else None
                for equation, state in zip(self.on.equations, each.fields.cellwise(), strict=True)
            )
            if regularised:  # By a reaction as strong as the diffusion across the domain at first, then ever weaker.
                diffusion = self.on.bulk.diffusion.at(each.time).polynomial[:, :1]
                sink = assemble(self.on.bulk.space, None, -self._regularisation * diffusion)
                self._regularisation /= 10
                in_bulk = sink if in_bulk is None else in_bulk.plus(1, sink)
            slopes.append((in_bulk, on_surface))
        self._solver = self.system.linearised(slopes, afresh)
        self._floor = self.system.floor(self._solver, self.stages)
        self._norm = self.system.load_residual(self._solver, self.stages)

    def _correction(self) -> tuple[list[np.ndarray], float]:
        """For the loaded residual: the corrections of the values and the multipliers, and the largest to a value."""
        self.system.iterations = self._solver.solve(LINEAR_REDUCTION)
        values, multipliers = ([np.zeros_like(each) for each in some] for some in (self._values, self._multipliers))
        self._solver.add_solution(values, multipliers)
        return [*values, *multipliers], self._largest(values)

    def _advance(self, goal: float) -> None:
        """Add as much of Newton's correction as makes progress, or leaves a residual below `goal`.

        A failure leaves the fields as they were.
        """
        (corrections, size), vectors = self._correction(), [*self._values, *self._multipliers]
        starts, settled = [each.copy() for each in vectors], size <= SETTLED * self._largest(self._values)
        length = 1.0
        while length >= SHORTEST:
            for vector, start, correction in zip(vectors, starts, corrections, strict=True):
                vector[:] = start + length * correction
            stages, norm = self._evaluated()
            if math.isfinite(norm) and (settled or norm < goal or self._progresses(norm, length, size)):
                self.stages, self._norm = stages, 0.0 if settled else norm
                return
            length /= 2 if norm < 1e4 * self._norm else 8
        for vector, start in zip(vectors, starts, strict=True):
            vector[:] = start
        raise SolverError(f"Newton's method found no step that lowers the residual{self._advice}")

    def _progresses(self, norm: float, length: float, size: float) -> bool:
        """Whether the residual has fallen, or else the correction, whose `size` no scaling of the rows can distort.

        A good conductor that radiates needs the second test: each useful step raises the residual on its surface.
        """
        if norm < (1 - DESCENT * length) * self._norm:
            return True
        try:
            return norm < 1e6 * self._norm and self._correction()[1] < (1 - length / 4) * size
        except SolverError:
            return False

    @np.errstate(over="ignore", invalid="ignore")
    def _evaluated(self) -> tuple[list[Stage], float]:
        """The stages with their sources at the current fields, and the norm of their residual."""
        try:
            stages = [
                self.system.evaluate(each.time, each.fields, extra)
                for each, extra in zip(self.stages, self.carried, strict=True)
            ]
            return stages, self.system.load_residual(self._solver, stages)
        except SolverError:  # The state has left the sources' domain.
            return self.stages, math.inf
