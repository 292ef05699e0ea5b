"""Which preconditioner to build: the cheapest at first, and a more robust one after each failure."""

from __future__ import annotations

from enum import IntEnum

import numpy as np
from petsc4py import PETSc

from ..parallel.errors import InputError, SolverError
from ..parallel.limits import require_global_indices
from ..parallel.options import default_options, option
from .choices import is_left_to_us
from .costs import CYCLES, LAST_RESORT_BYTES, Costs
from .cycles import cycles_for, stretch_of
from .factored import FactoredSolver, factored_solver
from .iterative import MultigridSolver
from .layout import Layout
from .saddle import SaddleSolver, Stalled
from .stages import Linearisation

MOST_ITERATIONS = 1000
PATIENCE = 60
"""Iterations after which multigrid gives way to the next remedy."""
NEWTON_STEPS = 4
"""How many linear solves Newton's method is taken to need."""
ADVICE = (
    "; check that the model has one solution and that no cell is nearly flat, "
    "or try -pc_type lu, or -fieldsplit_up_pc_type hypre"
)


class Method(IntEnum):
    """In the order in which they are tried."""

    CHEAPEST, AFFORDABLE_FACTORS, ROBUST_MULTIGRID, ANY_FACTORS, PIVOTING, PATIENT_MULTIGRID = range(6)


def _wanted() -> str | None:
    wanted = option("solver_inner")
    if wanted not in (None, "factors", "multigrid"):
        raise InputError(f"-solver_inner is {wanted!r}; it must be factors or multigrid")
    return wanted


class Methods:
    """For about so many `systems` of one purpose on one layout. Collective.

    They are `rough` if a few iterations will do.
    """

    def __init__(self, layout: Layout, systems: int) -> None:
        self._systems = systems
        self._layout, self._is_ours, self._wanted = layout, is_left_to_us(), _wanted()
        self.rough, self._method = False, Method.CHEAPEST
        self._solves = self._iterations = 0
        self._next_look, self._was_robust = 2, False
        self._has_one_group = len(layout.discretisation.model.groups) == 1

    def count(self, iterations: int) -> None:
        self._solves, self._iterations = self._solves + 1, self._iterations + iterations

    def start_again(self) -> None:
        """For a very different matrix. The last may have defeated every method by being singular."""
        self._method = Method.CHEAPEST

    def solver_for(self, jacobian: Linearisation) -> SaddleSolver:
        """By the present method, or else by the next one that can be built."""
        unknowns, discretisation = self._layout.unknowns, self._layout.discretisation
        require_global_indices(len(jacobian.shifts) * (unknowns.fields.total + unknowns.multiplier.total))
        if not self._is_ours:
            return self._multigrid(jacobian, stretch_of(discretisation, jacobian).stretched, MOST_ITERATIONS)
        while (solver := self._built(jacobian)) is None:
            self._method = Method(self._method + 1)
        return solver

    def _built(self, jacobian: Linearisation) -> SaddleSolver | None:
        method, layout = self._method, self._layout
        if method == Method.CHEAPEST:
            return self._cheapest(jacobian) if self._wanted != "factors" else None
        if method == Method.ROBUST_MULTIGRID:
            is_new = not self._was_robust and self._wanted != "factors"
            return self._multigrid(jacobian, self._has_one_group, PATIENCE) if is_new else None
        if method == Method.PATIENT_MULTIGRID:
            return self._multigrid(jacobian, self._has_one_group, MOST_ITERATIONS)
        if self._wanted == "multigrid":
            return None
        if method == Method.AFFORDABLE_FACTORS:
            return self._cheap_factors(jacobian, self._expected_solves(), 3 * PATIENCE)
        if method == Method.ANY_FACTORS:
            costs = Costs.of(layout, jacobian)
            room = np.inf if self._wanted == "factors" else LAST_RESORT_BYTES / layout.comm.size
            return factored_solver(layout, jacobian, costs, costs.limits(room))
        fits = layout.comm.size > 1 or (layout.analysis is not None and layout.analysis.order is not None)
        if not (fits and PETSc.Sys.hasExternalPackage("mumps")):
            return None
        with default_options({"pc_type": "lu"}):
            return self._multigrid(jacobian, False, PATIENCE)

    def _expected_solves(self) -> int:
        for_each = 1 if self._layout.discretisation.is_linear else NEWTON_STEPS
        return max(for_each * self._systems, self._solves)

    def _cheapest(self, jacobian: Linearisation) -> SaddleSolver:
        solves, iterations = self._expected_solves(), CYCLES / 5 if self.rough else CYCLES
        if factors := self._cheap_factors(jacobian, solves, iterations):
            return factors
        stretch = stretch_of(self._layout.discretisation, jacobian)
        if not stretch.stretched:
            return self._multigrid(jacobian, False, PATIENCE)
        # Algebraic multigrid helps only the P1 part of a higher degree, and cells that are not skewed.
        if stretch.skewed > 100 or self._layout.discretisation.model.highest_degree(in_bulk=True) > 1:
            factors = self._cheap_factors(jacobian, solves, MOST_ITERATIONS, LAST_RESORT_BYTES / self._layout.comm.size)
        else:
            factors = self._cheap_factors(jacobian, solves, 4 * CYCLES)
        return self._multigrid(jacobian, True, PATIENCE) if factors is None else factors

    def _multigrid(self, jacobian: Linearisation, algebraic: bool, most_iterations: int) -> SaddleSolver:
        discretisation, has_failed = self._layout.discretisation, self._method > Method.CHEAPEST
        cycles = cycles_for(discretisation, jacobian, algebraic, together=has_failed)
        self._was_robust = len(cycles) == 1 and cycles[0].patches and (algebraic or not self._has_one_group)
        restart = 10 if self.rough and not (has_failed or cycles[0].patches) else 60
        return MultigridSolver(self._layout, jacobian, cycles, restart, most_iterations)

    def _cheap_factors(
        self, jacobian: Linearisation, solves: float, iterations: float, room: float | None = None
    ) -> SaddleSolver | None:
        if self._wanted == "multigrid":
            return None
        costs = Costs.of(self._layout, jacobian)
        limits = costs.limits_to_win(solves, iterations, room)
        return None if limits is None else factored_solver(self._layout, jacobian, costs, limits)

    def better_solver(self, solver: SaddleSolver, jacobian: Linearisation) -> SaddleSolver | None:
        """Factors, if they would beat multigrid over twice as many solves as it has done."""
        if self._solves < self._next_look or not self._is_ours or isinstance(solver, FactoredSolver):
            return None
        self._next_look = 2 * self._solves
        return self._cheap_factors(jacobian, 2 * self._solves, self._iterations / self._solves)

    def recover(self, solver: SaddleSolver, stalled: Stalled) -> None:
        """Go on to the next remedy, or raise."""
        if solver.is_stale:
            return
        if not self._is_ours:
            raise SolverError(f"{stalled}; try without the options that choose the solver") from None
        if self._method == Method.PATIENT_MULTIGRID:
            raise SolverError(f"{stalled}{ADVICE}") from None
        self._method = Method(self._method + 1)
        if isinstance(solver, FactoredSolver):
            self._method = max(self._method, Method.PIVOTING)
