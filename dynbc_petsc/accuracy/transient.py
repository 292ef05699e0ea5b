"""Steps a transient problem so that its estimated error meets the accuracy at every step.

Both solutions go from the start to the end side by side, so their difference holds what earlier steps have left too. If
it grows too large, the tolerances tighten and the step is taken again. Only if that does not help, because the error
is inherited, does the run begin anew.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

from ..adapt.indicators import Estimate
from ..adapt.outcome import Monitor, Outcome
from ..expressions.schedule import Schedule
from ..fem.discretisation import Discretisation, State
from ..parallel.errors import SolverError
from ..rothe.scouting import may_amplify, time_of_blow_up, with_long_steps
from ..rothe.tableaux import tableau
from .plan import Plan
from .side_by_side import Comparison, SideBySide
from .tolerances import ALERT, BLAME, TARGET, Tolerances

MOST_RETRIES, MOST_PASSES = 4, 6
HELPFUL = 0.9
"""A step is taken yet again only if the last time cut the error to this share."""
MOST_GROWTH = 3.0
"""What an error that is still growing is expected to gain over the rest of the run."""


class AccurateSteps:
    """`first` is the lower solution's first discretisation, from which every pass starts. Collective."""

    def __init__(self, plan: Plan, first: Discretisation, schedule: Schedule, monitor: Monitor) -> None:
        assert plan.time is not None
        self._plan, self._time, self._first, self._schedule, self._monitor = plan, plan.time, first, schedule, monitor
        method = tableau(plan.time.method)
        order = 1 if plan.time.sources == "explicit" and not first.is_linear else method.order
        self._tolerances = Tolerances.first(
            plan.first_tolerance, plan.loosest_tolerance, plan.share_of_difference, method.stages, order
        )
        self._shortfall: str | None = None
        self._pass = SideBySide(plan, schedule, monitor)

    @property
    def state(self) -> State:
        return self._pass.state

    @property
    def estimate(self) -> Estimate | None:
        return self._pass.lower.estimate

    def close(self) -> None:
        self._pass.close()

    def start(self, discretisation: Discretisation) -> Outcome:
        return self._with_own_state(self._pass.start(discretisation))

    def resume(self, state: State, loop_state: dict[str, Any], companions: Sequence[State]) -> None:
        self._pass.resume(state, loop_state, *companions)
        self._tolerances, self._shortfall = Tolerances(**loop_state["tolerances"]), loop_state["missed"]

    def __iter__(self) -> Iterator[Outcome]:
        while not self._pass.lower.finished:
            self._pass.lower.coarsen()
            comparison = self._controlled_step()
            if not self._misses(comparison):
                yield self._accept(comparison)
            elif (obstacle := self._obstacle(comparison)) is None:
                yield self._begin_anew(comparison)
            else:
                self._give_up(comparison, obstacle)
                yield self._accept(comparison)
        if self._shortfall:
            raise SolverError(self._shortfall)

    def _compared_step(self) -> Comparison:
        return self._pass.compared_step(self._tolerances.space, self._tolerances.time)

    def _misses(self, comparison: Comparison) -> bool:
        return comparison.is_promised and comparison.excess > 1 and self._shortfall is None

    def _controlled_step(self) -> Comparison:
        """The likelier cause of a miss is tackled first. If that does not help, both are."""
        comparison, blame = self._compared_step(), BLAME
        for _ in range(MOST_RETRIES):
            if not self._misses(comparison) or comparison.attempt.rules.hopeless:
                break
            before, factor = comparison.excess, min(max(TARGET / comparison.excess, 0.25), 0.7)
            estimator, in_time = comparison.estimator, self._tolerances.time
            has_both = self._tolerances.tighten(factor, estimator, comparison.attempt.time_error, blame)
            del comparison
            comparison = self._compared_step()
            if comparison.excess < ALERT and self._tolerances.time == in_time:
                self._tolerances.blame_space(before, estimator)
            if comparison.excess > HELPFUL * before:
                if has_both:
                    break
                blame = 0.0
        return comparison

    def _accept(self, comparison: Comparison) -> Outcome:
        if comparison.is_promised and self._shortfall is None:
            size, time_error = comparison.attempt.step.interval.size, comparison.attempt.time_error
            self._tolerances.follow(comparison.t, size, comparison.excess, comparison.estimator, time_error)
        return self._with_own_state(self._pass.accept(comparison))

    def _with_own_state(self, outcome: Outcome) -> Outcome:
        own_state = {"tolerances": asdict(self._tolerances), "missed": self._shortfall}
        return replace(outcome, loop_state=outcome.loop_state | own_state)

    def _miss_in_words(self, comparison: Comparison) -> str:
        return f"t = {comparison.t:.9g}, {self._pass.goal.in_words(comparison.errors, comparison.allowed)}"

    def _obstacle(self, comparison: Comparison) -> str | None:
        """Why another pass would not help."""
        if (obstacle := comparison.attempt.rules.obstacle) is not None:
            return obstacle
        if self._tolerances.passes >= MOST_PASSES:
            return f"{MOST_PASSES} passes with ever tighter tolerances have not met it; the solution may be unstable"
        return None

    def _give_up(self, comparison: Comparison, obstacle: str) -> None:
        miss = self._miss_in_words(comparison)
        self._shortfall = f"first at {miss}: {obstacle}"
        if comparison.attempt.rules.hopeless:
            raise SolverError(f"at {miss}: {obstacle}")
        self._monitor.note(f"At {miss}: {obstacle}. The run goes on.")

    def _begin_anew(self, comparison: Comparison) -> Outcome:
        miss = self._miss_in_words(comparison)
        if self._tolerances.passes == 1 and (t := self._time_of_blow_up()) is not None:
            raise SolverError(f"at {miss}: the solution blows up near t = {t:.4g}")
        factor = TARGET / self._peak_excess(comparison)
        self._tolerances.for_next_pass(max(self._pass.lower.t, comparison.t), factor, self._first.pair.bulk.dim)
        self._monitor.note(f"At {miss}, mostly from earlier steps. The run begins again with tighter tolerances.")
        self._monitor.rewind()
        self._pass.close()
        self._pass = SideBySide(self._plan, self._schedule, self._monitor)
        return self.start(self._first)

    def _time_of_blow_up(self) -> float | None:
        """No pass could follow one to its end."""
        lower = self._pass.lower
        if lower.discretisation.is_linear or not may_amplify(self._plan.lower_model):
            return None
        ahead = with_long_steps(lower)
        ahead.resume(lower.state, lower.loop_state())
        return time_of_blow_up(ahead)

    def _peak_excess(self, comparison: Comparison) -> float:
        """An inherited error tends to grow on. So the failed pass goes on unrecorded, for up to as long again."""
        lower, start, duration = self._pass.lower, self._time.start, self._time.end - self._time.start
        horizon, excess = 2 * comparison.t - start, comparison.excess
        with suppress(SolverError):  # The next pass will meet that in its time.
            while lower.control.settled_after(lower.t) <= lower.t:
                self._pass.accept(comparison)
                if lower.t >= horizon or lower.finished:
                    return excess * min(duration / (lower.t - start), MOST_GROWTH)
                self._monitor.working(f"the error is followed to its peak, now at t = {lower.t:.6g}")
                comparison = self._compared_step()
                if comparison.excess <= excess or not comparison.is_promised:
                    break
                excess = comparison.excess
        return excess
