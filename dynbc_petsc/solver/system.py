"""Solves the equations of a stationary problem or of a time step's stages.

Each solve corrects a first guess, so Dirichlet values need no special rows, and the Krylov method's tolerance is
relative to the guess's residual.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..fem.discretisation import State, StateValues
from ..parallel.options import option
from ..parallel.options import stage as log_stage
from ..parallel.reductions import total
from .blocks import Layout
from .correcting import Corrector, Tolerance
from .linear import LinearSolver
from .newton import Newton
from .saddle import SaddleSolver
from .stages import Stage, StageEquations, evaluate

FULL = Tolerance()


class StageSystem:
    """Keeps its matrices and its preconditioner from solve to solve. Everything is collective."""

    def __init__(self, layout: Layout, shifts: np.ndarray) -> None:
        self.discretisation, self.shifts = layout.discretisation, shifts
        self.equations = StageEquations(self.discretisation, shifts)
        self._linear = LinearSolver(layout, self.equations)
        self._corrector: Corrector | None = None
        self._matrices: list[object] = []

    @property
    def iterations(self) -> int:
        return self._linear.iterations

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
    ) -> list[Stage]:
        """Improve the `guesses` in place. The sources see the `frozen` state, if that is given."""
        frozen_values = None if frozen is None else StateValues(frozen)
        for t, guess in zip(times, guesses, strict=True):
            self.discretisation.impose_dirichlet_values(t, guess.values)
        stages = [evaluate(*arguments, frozen_values) for arguments in zip(times, guesses, carried, strict=True)]
        if self._needs_newton(frozen is not None):
            self._matrices = []
            return Newton(self._linear, stages, frozen_values).solve()
        solver = self._solver_for(stages, rough=tolerance.reduction > 1e-3)
        floor = self._linear.floor(stages)
        start = self._linear.load_residual(stages)
        self._linear.iterations = 0
        if start > floor or option("ksp_rtol") is not None:
            self._corrector = self._corrector or Corrector(solver)
            self._linear.iterations = self._corrector.solve(tolerance, floor)
            solver.add_solution([guess.values for guess in guesses], [guess.multiplier for guess in guesses])
        if len(stages) == 1 and not self.discretisation.has_dirichlet and len(self.discretisation.model.groups) == 1:
            self._restore_balance(stages[0])
        return [stage.refreshed() for stage in stages]

    def _solver_for(self, stages: Sequence[Stage], rough: bool) -> SaddleSolver:
        """For equations that are linear, or have their sources frozen."""
        matrices: list[object] = [self.equations.shifted(i, stage) for i, stage in enumerate(stages)]
        same = len(matrices) == len(self._matrices) and all(
            a is b for a, b in zip(matrices, self._matrices, strict=True)
        )
        if (
            self._linear.saddle is None
            or not same
            or any(each.storage_varies for each in self.discretisation.equations)
        ):
            self._matrices, self._corrector = matrices, None
            return self._linear.set_matrix(self.equations.linearised(stages, explicit=True), stages, rough)
        return self._linear.saddle

    def _restore_balance(self, solved: Stage) -> None:
        """Shift the fields by the constant that makes the residual sum to zero, so that an early stop loses no heat."""
        discretisation, sums = self.discretisation, np.zeros(3)
        if discretisation.model.has_cross_capacity:
            return
        operators = self.equations.shifted(0, solved).diagonal
        for operator, values, load in zip(
            operators, solved.state.parts, discretisation.split(solved.load), strict=True
        ):
            assert operator is not None
            sums += load[: operator.space.nodal_size].sum() - operator.on_one @ values, *operator.sums
        missing, weight, size = total(discretisation.comm, sums)
        if weight > 0.1 * size:  # Reactions of both signs may cancel.
            for equation, values in zip(discretisation.equations, solved.state.parts, strict=True):
                values[: equation.space.nodal_size] += missing / weight

    def respond(self, loads: Sequence[np.ndarray], reduction: float, at: Sequence[Stage] | None = None) -> list[State]:
        """The solution of the last linear system for other loads and zero Dirichlet values.

        A system that has not been solved is linearised `at` the given stages, without the sources' slopes.
        """
        solver = self._linear.saddle if at is None else self._solver_for(at, rough=False)
        assert solver is not None
        responses = [State.zero(self.discretisation) for _ in loads]
        solver.load(loads, [response.multiplier for response in responses])
        solver.solve(reduction)
        solver.add_solution([each.values for each in responses], [each.multiplier for each in responses])
        return responses
