"""Refines a stationary problem until its estimated error meets the accuracy."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from ..adapt.indicators import Estimate
from ..adapt.outcome import Monitor, Outcome
from ..adapt.stationary import StationaryLoop, solve_stationary
from ..fem.discretisation import Discretisation, State
from ..fem.transfer import CellwiseState
from ..parallel.errors import SolverError
from ..solver.tolerance import Tolerance
from .goal import Goal
from .norms import Norms
from .plan import Plan
from .weighting import Weighting

ALGEBRAIC = 1e-3
"""The share of the allowed error that the solver may leave in the higher solution."""

TARGET = 0.6
"""The share of the allowed error that a tighter tolerance aims at."""


class AccurateLevels:
    """Yields the levels on which both solutions are computed. In between, the lower one refines alone. Collective."""

    def __init__(self, plan: Plan, monitor: Monitor) -> None:
        self._plan, self._monitor = plan, monitor
        self._goal, self._norms = Goal(plan.accuracy, plan.lower_model), Norms(plan.probes)
        self._weighting = Weighting(self._goal, self._norms, 0.0, plan.adapt.tolerance, plan.adapt.weights != "robust")
        self._weighting.tolerance = plan.first_tolerance
        settings = plan.lower_settings(self._weighting.tolerance, plan.lower_model.labelling.dim)
        self._loop = StationaryLoop(settings, monitor)
        self._loop.weighting = self._weighting
        self._excess, self._failure = 0.0, ""

    @property
    def estimate(self) -> Estimate | None:
        return self._loop.estimate

    def start(self, discretisation: Discretisation) -> Outcome:
        first = self._loop.start(discretisation)
        if first.final:
            return self._checked(first)
        del first, discretisation  # The next level may need their memory.
        return self._checked(self._last_level())

    def close(self) -> None:
        self._loop.close()

    def _last_level(self) -> Outcome:
        return deque((outcome for outcome in self._loop.levels() if outcome.final), maxlen=1)[0]

    def resume(self, state: State, loop_state: dict[str, Any], companions: Sequence[State]) -> None:
        (companion,) = companions
        lower, higher = (companion, state) if self._plan.reports_higher else (state, companion)
        self._loop.resume(lower, loop_state, ())
        self.state = state
        self._compare(lower, higher)

    def __iter__(self) -> Iterator[Outcome]:
        while not self._is_done:
            assert self._loop.estimate is not None
            self._weighting.tolerance = self._loop.estimate.value * max(TARGET / self._excess, 0.05)
            self._loop.aim_at(self._weighting.tolerance)
            if not self._loop.will_refine:
                break
            del self.state
            yield self._checked(self._last_level())
        if self._excess > 1:
            obstacle = self._loop.rules.obstacle or "refinement finds nothing to improve"
            raise SolverError(f"{self._failure}: {obstacle}")

    @property
    def _is_done(self) -> bool:
        return self._excess <= 1 or self._loop.rules.obstacle is not None

    def _compare(self, lower: State, higher: State) -> dict[str, float]:
        assert self._loop.estimate is not None
        allowed = self._goal.allowed(higher if self._plan.reports_higher else lower)
        differences = self._norms.of_difference(lower, higher, self._plan.probe_weight)
        shared = self._weighting.shared_errors
        errors = self._plan.errors(differences, shared, allowed, self._loop.estimate.value)
        self._excess, self._failure = float((errors / allowed).max()), self._goal.in_words(errors, allowed)
        return self._goal.columns(errors, allowed)

    def _checked(self, level: Outcome) -> Outcome:
        lower = level.state
        higher = CellwiseState.of(lower).in_spaces(self._plan.higher_on(lower.discretisation.pair))
        self._monitor.working(f"level {level.level} is checked with {higher.discretisation.unknowns:,} unknowns")
        solved = solve_stationary(higher, Tolerance.within(ALGEBRAIC * self._goal.allowed(lower)))
        columns = self._compare(lower, higher)
        outcome = replace(level, companions=[higher])
        if self._plan.reports_higher:
            outcome = replace(level, state=higher, solved=solved, companions=[lower])
        self.state = outcome.state
        return replace(outcome, final=self._is_done, columns=columns)
