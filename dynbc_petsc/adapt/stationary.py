"""The loop of solve, estimate, mark and refine for a stationary problem."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..fem.discretisation import Discretisation, State
from ..fem.previous import InitialData
from ..fem.transfer import CellwiseState
from ..mesh.forest.adaptor import Marks
from ..parallel.errors import SolverError
from ..parallel.options import option
from ..parallel.star import release_garbage
from ..problem import Adapt
from ..solver.lasting import LastingLevels
from ..solver.layout import Layout
from ..solver.stages import evaluate
from ..solver.system import StageSystem
from ..solver.tolerance import FULL, Tolerance
from .estimator import Weighting, estimate, in_energy_norm, largest_stiffness
from .indicators import Estimate
from .outcome import Monitor, Outcome, Solved
from .stopping import StoppingRules


def solve_stationary(guess: State, tolerance: Tolerance = FULL, lasting: LastingLevels | None = None) -> Solved:
    """Improve the `guess` in place. The solver's memory is free again on return. Collective."""
    system = StageSystem(Layout(guess.discretisation, lasting), np.zeros((1, 1)))
    stages = system.solve([0.0], [guess], [0.0], tolerance)
    solved = Solved(system.equations, stages, np.ones(1), system.iterations)
    del system
    release_garbage(guess.discretisation.comm)
    return solved


def first_guess(discretisation: Discretisation) -> State:
    return State.zero(discretisation) if discretisation.is_linear else InitialData(0.0).guess(discretisation)


class StationaryLoop:
    """Holds one level at a time, so that its memory is free when the next is built. Collective.

    So whoever takes an outcome must drop it before asking for the next. A `solver_tolerance` replaces the one that
    follows from the estimator.
    """

    def __init__(self, settings: Adapt, monitor: Monitor) -> None:
        self.settings, self.monitor, self.rules = settings, monitor, StoppingRules(settings, transient=False)
        self.level = 0
        self.weighting: Weighting | None = None
        self.solver_tolerance: Tolerance | None = None
        self._lasting = LastingLevels()
        self._marks: Sequence[Marks] | None = None

    def start(self, discretisation: Discretisation) -> Outcome:
        self.state = first_guess(discretisation)
        return self._solve_level(FULL)

    def resume(self, state: State, loop_state: dict, companions: Sequence[State]) -> None:
        self.state, self.level = state, loop_state["level"]
        stage = evaluate(0.0, state)
        self.estimate: Estimate | None = estimate(stage, self.settings, weighting=self.weighting)
        self._stiffness = largest_stiffness(stage, 0.0)
        self._marks = self.rules.marks(state.discretisation, self.estimate, self.level, stage)

    def __iter__(self) -> Iterator[Outcome]:
        yield from self.levels()
        if self.rules.shortfall:
            raise SolverError(self.rules.shortfall)
        if self.rules.remark:
            self.monitor.note(f"Refinement ends here: {self.rules.remark}.")

    def close(self) -> None:
        self._lasting = LastingLevels()

    def levels(self) -> Iterator[Outcome]:
        """Those up to the one at which the stopping rules hold."""
        while self._marks is not None:
            yield self._solve_level(self._refine(self._marks))

    @property
    def will_refine(self) -> bool:
        return self._marks is not None

    def aim_at(self, tolerance: float) -> None:
        """Go on to a smaller tolerance."""
        assert self.estimate is not None
        self.settings = self.rules.settings = replace(self.settings, tolerance=tolerance)
        self._marks = self.rules.marks(self.state.discretisation, self.estimate, self.level)

    def _solve_level(self, tolerance: Tolerance) -> Outcome:
        tolerance = self.solver_tolerance or tolerance
        # Old levels cost a little convergence, which pays only where a few iterations will do.
        is_rough = tolerance.reduction > 0.01 and option("ksp_rtol") is None and self.state.discretisation.is_linear
        solved = solve_stationary(self.state, tolerance, self._lasting if is_rough else None)
        self._lasting.count(solved.iterations)
        (stage,) = solved.stages
        self.monitor.working(f"level {self.level} is solved")
        self.estimate, self._stiffness = (
            estimate(stage, self.settings, weighting=self.weighting),
            largest_stiffness(stage, 0.0),
        )
        self._marks = self.rules.marks(self.state.discretisation, self.estimate, self.level, stage)
        return Outcome(
            index=self.level,
            time=0.0,
            state=self.state,
            solved=solved,
            estimate=self.estimate,
            level=self.level,
            final=self._marks is None,
            loop_state={"level": self.level},
        )

    def _refine(self, marks: Sequence[Marks]) -> Tolerance:
        """Move the state to the next level, and say how far to solve there."""
        assert self.estimate is not None
        old, value = self.state.discretisation, self.estimate.value
        pair, model, unknowns, cellwise = old.pair, old.model, old.unknowns, CellwiseState.of(self.state)
        del old, self.state, self.estimate
        pair = pair.adapted(*marks, make_room=lambda: None)  # All else is free already.
        release_garbage(pair.comm)
        discretisation = Discretisation(pair, model)
        self.state, self.level = cellwise.onto(discretisation), self.level + 1
        self.monitor.working(f"level {self.level} has {discretisation.unknowns:,} unknowns")
        if self.settings.strategy != "doerfler":
            return FULL
        expected = value * (unknowns / discretisation.unknowns) ** (model.highest_degree(in_bulk=True) / pair.bulk.dim)
        error = in_energy_norm(expected, discretisation, self._stiffness, self.settings)
        return Tolerance.for_level(discretisation, error)
