"""The equations of a stationary problem or of the stages of a time step.

For each stage i, with the joint vector z of (u, p):

    Σ_j shifts[i, j] · M(t_i) z_j + K(t_i) z_i + Bᵀ λ_i = F(t_i, z_i) + carried_i,        B z_i = 0.

A stationary problem is one stage with the shift 0. Each solve corrects a first guess, so the held values need no
special rows, and the Krylov method's tolerance is relative to the guess's residual.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..fem.assembly import Operator
from ..fem.cellwise import Projection
from ..fem.discretisation import Fields
from ..parallel.errors import SolverError
from ..parallel.options import option, stage
from ..parallel.reductions import total
from .blocks import Layout
from .correcting import Accuracy, Corrector
from .newton import Newton
from .saddle import SaddleSolver

LARGEST_RESIDUAL = 1e120
"""Beyond this, the squares in norms and in the estimator are about to overflow."""
STALE_ITERATIONS = 30
"""A preconditioner from other coefficients or another Newton step is renewed once a solve takes more than this."""


@dataclass(frozen=True)
class Stage:
    """A stage's fields at its time, with the `sources` of u and p, and the joint `load` that they solve for."""

    time: float
    fields: Fields
    sources: list[Projection]
    load: np.ndarray


class StageSystem:
    """Keeps its matrices and its preconditioner from solve to solve. Everything is collective."""

    def __init__(self, layout: Layout, shifts: np.ndarray) -> None:
        self.layout, self.on, self.shifts = layout, layout.on, shifts
        self.iterations = 0
        self._solver: SaddleSolver | None = None
        self._corrector: Corrector | None = None
        self._diagonals: list[list[Operator]] = []
        self._times: Sequence[float] = ()
        self._outdated = False

    def _assemble(self, times: Sequence[float]) -> None:
        if not self._diagonals or any(equation.matrices_vary for equation in self.on.equations):
            self._diagonals = [
                [
                    equation.stiffness(t).plus(shift, equation.mass(t)) if shift else equation.stiffness(t)
                    for equation in self.on.equations
                ]
                for t, shift in zip(times, self.shifts.diagonal(), strict=True)
            ]
            self._outdated = True
        self._times = times

    def evaluate(
        self, t: float, fields: Fields, carried: np.ndarray | float = 0.0, frozen: list[np.ndarray] | None = None
    ) -> Stage:
        """Evaluate the sources, at the cellwise state `frozen` if that is given."""
        states: Sequence[np.ndarray | None] = (None, None)
        if self.on.semilinear:
            states = frozen or fields.cellwise()
        sources = [equation.source.at(t, state) for equation, state in zip(self.on.equations, states, strict=True)]
        load = self.on.joined(lambda equation, source: equation.load(t, source.polynomial), sources)
        load += carried
        return Stage(t, fields, sources, load)

    def residuals(self, stages: Sequence[Stage]) -> list[np.ndarray]:
        """This rank's shares of the right-hand side minus the left-hand side, held rows included."""
        if not self._diagonals:
            self._assemble([each.time for each in stages])
        on, residuals = self.on, []
        for i, each in enumerate(stages):
            residual = on.coupling.subtract_flux(each.load.copy(), each.fields.multiplier)
            for share, operator, values in zip(on.split(residual), self._diagonals[i], each.fields.parts, strict=True):
                share -= operator(values)
            if len(stages) > 1:
                others = sum(self.shifts[i, j] * other.fields.values for j, other in enumerate(stages) if j != i)
                residual -= on.apply_mass(each.time, np.asarray(others))
            residuals.append(residual)
        return residuals

    def load_residual(self, solver: SaddleSolver, stages: Sequence[Stage]) -> float:
        """Make the residual the solver's right-hand side, and return its norm."""
        norm = solver.load(self.residuals(stages), [self.on.coupling.residual(each.fields.values) for each in stages])
        if not norm < LARGEST_RESIDUAL:
            raise SolverError("the solution has grown beyond all bounds")
        return norm

    def linearised(self, slopes: Sequence[Sequence[Operator | None]], afresh: bool = False) -> SaddleSolver:
        """The solver of the system minus the sources' `slopes`, by stage and field. `afresh` renews all of it."""
        self._outdated, self._solver = True, None if afresh else self._solver
        diagonals = [
            [operator if slope is None else operator.plus(-1, slope) for operator, slope in zip(*both, strict=True)]
            for both in zip(self._diagonals, slopes, strict=True)
        ]
        return self._prepared(diagonals, Accuracy())

    def _prepared(self, diagonals: list[list[Operator]], accuracy: Accuracy) -> SaddleSolver:
        if self._outdated:
            self._corrector = None
        if self._solver is None or (self._outdated and self.iterations > STALE_ITERATIONS):
            self._solver = None
            self.on.pair.bulk.forget_metrics()  # Memory peaks in the solve.
            restart = 10 if accuracy.reduction > 1e-3 else 60
            self._solver = SaddleSolver(self.layout, self.shifts, self._times, diagonals, restart)
        elif self._outdated:
            with stage("Solver set-up"):
                self._solver.set_diagonals(self._times, diagonals)
        self._outdated = False
        return self._solver

    @stage("Assembly")
    def solve(
        self,
        times: Sequence[float],
        guesses: Sequence[Fields],
        carried: Sequence[np.ndarray | float],
        accuracy: Accuracy | None = None,
        frozen: list[np.ndarray] | None = None,
    ) -> list[Stage]:
        """Improve the `guesses` in place. With a `frozen` cellwise state for the sources, the problem is linear."""
        accuracy = accuracy or Accuracy()
        self._assemble(times)
        if self.on.dirichlet is not None:
            for t, guess in zip(times, guesses, strict=True):
                self.on.dirichlet.impose(t, guess.values)
        stages = [self.evaluate(*arguments, frozen) for arguments in zip(times, guesses, carried, strict=True)]
        if self.on.semilinear and frozen is None:
            return Newton(self, stages, carried).solve()
        solver = self._prepared(self._diagonals, accuracy)
        floor = self.floor(solver, stages)
        start = self.load_residual(solver, stages)
        self.iterations = 0
        if start > floor or option("ksp_rtol") is not None:
            self._corrector = self._corrector or Corrector(solver)
            self.iterations = self._corrector.solve(accuracy, floor)
            solver.add_solution([guess.values for guess in guesses], [guess.multiplier for guess in guesses])
        if len(stages) == 1 and self.on.dirichlet is None:
            self._restore_balance(stages[0])
        return stages

    def floor(self, solver: SaddleSolver, stages: Sequence[Stage]) -> float:
        """A residual so small against the data that a guess which has it needs no more work."""
        return 1e-12 * solver.load([each.load for each in stages], [np.zeros(self.on.coupling.size)] * len(stages))

    def _restore_balance(self, solved: Stage) -> None:
        """Shift u and p by the constant that makes the residual sum to zero, so that an early stop loses no heat."""
        sums = np.zeros(3)
        for operator, values, load in zip(
            self._diagonals[0], solved.fields.parts, self.on.split(solved.load), strict=True
        ):
            sums += load[: operator.space.nodal_size].sum() - operator.on_one @ values, *operator.sums
        missing, weight, size = total(self.on.comm, sums)
        if weight > 0.1 * size:  # Reactions of both signs may cancel.
            for equation, values in zip(self.on.equations, solved.fields.parts, strict=True):
                values[: equation.space.nodal_size] += missing / weight

    def respond(
        self, loads: Sequence[np.ndarray], reduction: float, times: Sequence[float] | None = None
    ) -> list[Fields]:
        """The solution of the last linear system, or of the one at `times`, for other loads and no held values."""
        if times is not None:
            self._assemble(times)
        solver = (
            self._prepared(self._diagonals, Accuracy()) if times is not None or self._solver is None else self._solver
        )
        responses = [Fields.zero(self.on) for _ in loads]
        solver.load(loads, [response.multiplier for response in responses])
        solver.solve(reduction)
        solver.add_solution(
            [response.values for response in responses], [response.multiplier for response in responses]
        )
        return responses
