"""Which preconditioner to build: the cheapest at first, and a more robust one after each failure."""

from __future__ import annotations

from enum import IntEnum

import numpy as np
from petsc4py import PETSc

from ..parallel.errors import InputError, SolverError
from ..parallel.options import default_options, option
from .choices import is_left_to_us
from .costs import CYCLES, LAST_RESORT_BYTES, Costs
from .cycled import MultigridSolver
from .factored import FactoredSolver, factored_solver
from .layout import Layout
from .saddle import SaddleSolver, Stalled
from .stages import Linearisation

MOST_ITERATIONS = 1000
PATIENCE = 60
"""Iterations after which multigrid gives way to the next remedy."""
EXPECTED_STEPS, NEWTON_STEPS = 8, 4
"""How many solves a pair of meshes is taken to see in a time loop, and how many times that Newton's method needs."""
ADVICE = (
    "; check that the model has one solution and that no cell is nearly flat, "
    "or try -pc_type lu, or -fieldsplit_up_pc_type hypre"
)


class Remedy(IntEnum):
    NONE, FACTORS, PIVOTING, PATIENCE = range(4)


def _wanted() -> str | None:
    wanted = option("solver_inner")
    if wanted not in (None, "factors", "multigrid"):
        raise InputError(f"-solver_inner is {wanted!r}; it must be factors or multigrid")
    return wanted


class Methods:
    """For the systems of one purpose on one layout. They are `rough` if a few iterations will do. Collective."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._is_ours, self._wanted = layout, is_left_to_us(), _wanted()
        self.rough, self._remedy = False, Remedy.NONE
        self._solves = self._iterations = 0
        self._next_look = 2

    def count(self, iterations: int) -> None:
        self._solves, self._iterations = self._solves + 1, self._iterations + iterations

    def solver_for(self, jacobian: Linearisation) -> SaddleSolver:
        if not self._is_ours:
            return self._multigrid(jacobian, MOST_ITERATIONS)
        if self._remedy == Remedy.NONE and self._wanted != "factors":
            solves = EXPECTED_STEPS if jacobian.shifts.any() else 1
            solves *= 1 if self._layout.discretisation.is_linear else NEWTON_STEPS
            cheap = self._cheap_factors(jacobian, max(solves, self._solves), CYCLES / 3 if self.rough else CYCLES)
            return cheap or self._multigrid(jacobian, PATIENCE)
        if self._remedy <= Remedy.FACTORS:
            costs = Costs.of(self._layout, jacobian)
            limits = costs.limits(np.inf if self._wanted == "factors" else LAST_RESORT_BYTES)
            if solver := factored_solver(self._layout, jacobian, costs, limits):
                return solver
            self._remedy = Remedy.PATIENCE
        if self._remedy == Remedy.PIVOTING:
            with default_options({"pc_type": "lu"}):
                return self._multigrid(jacobian, PATIENCE)
        return self._multigrid(jacobian, MOST_ITERATIONS)

    def _multigrid(self, jacobian: Linearisation, most_iterations: int) -> SaddleSolver:
        self._layout.discretisation.pair.bulk.forget_metrics()  # Memory peaks in the solve.
        restart = 10 if self.rough and self._remedy == Remedy.NONE else 60
        return MultigridSolver(self._layout, jacobian, restart, most_iterations)

    def _cheap_factors(self, jacobian: Linearisation, solves: float, iterations: float) -> SaddleSolver | None:
        if self._wanted == "multigrid":
            return None
        costs = Costs.of(self._layout, jacobian)
        limits = costs.limits_to_win(solves, iterations)
        return None if limits is None else factored_solver(self._layout, jacobian, costs, limits)

    def better_solver(self, solver: SaddleSolver, jacobian: Linearisation) -> SaddleSolver | None:
        """Factors, if they would beat multigrid over twice as many solves as it has done."""
        if self._solves < self._next_look or not self._is_ours or self._remedy or isinstance(solver, FactoredSolver):
            return None
        self._next_look = 2 * self._solves
        return self._cheap_factors(jacobian, 2 * self._solves, self._iterations / self._solves)

    def recover(self, solver: SaddleSolver, stalled: Stalled) -> None:
        """Go on to the next remedy, or raise."""
        if solver.is_stale:
            return
        if not self._is_ours:
            raise SolverError(f"{stalled}; try without the options that choose the solver") from None
        if self._remedy >= Remedy.PIVOTING:
            raise SolverError(f"{stalled}{ADVICE}") from None
        if not isinstance(solver, FactoredSolver):
            self._remedy = Remedy.PATIENCE if self._wanted == "multigrid" else Remedy.FACTORS
        elif PETSc.Sys.hasExternalPackage("mumps"):
            self._remedy = Remedy.PIVOTING
        else:
            self._remedy = Remedy.PATIENCE
