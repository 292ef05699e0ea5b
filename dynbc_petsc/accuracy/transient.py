"""Steps a transient problem so that its estimated error meets the accuracy at every step.

Both solutions go from the start to the end side by side, so their difference holds what earlier steps have left too. If
it grows too large, the tolerances tighten and the step is taken again. Only if that does not help, because the error
is inherited, does the run begin anew.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..adapt.indicators import Estimate
from ..adapt.outcome import Monitor, Outcome
from ..expressions.schedule import Schedule
from ..fem.discretisation import Discretisation, State
from ..fem.model import FieldModel, Model
from ..fem.previous import InitialData
from ..fem.transfer import CellwiseState
from ..parallel.errors import SolverError
from ..quantities.ranges import initial_ranges
from ..rothe.loop import Attempt, RotheLoop
from ..rothe.scouting import may_amplify, rough_outcomes, time_of_blow_up, with_long_steps
from ..rothe.stepper import Step, Stepper
from ..rothe.tableaux import lagrange_weights, tableau
from ..rothe.trajectory import Trajectory
from ..solver.tolerance import FULL, Tolerance
from .goal import Goal
from .norms import Norms
from .plan import Plan
from .tolerances import BLAME, TARGET, Tolerances
from .weighting import Weighting

MOST_RETRIES, MOST_PASSES = 4, 6
HELPFUL = 0.9
"""A step is taken yet again only if the last time cut the error to this share."""
ALGEBRAIC = 0.02
"""The share of the allowed error that the solvers may leave over the whole run."""
MOST_GROWTH = 3.0
"""What an error that is still growing is expected to gain over the rest of the run."""


@dataclass(frozen=True)
class Comparison:
    """A step of both solutions, with the result's estimated `errors` and the `allowed` ones, by field."""

    attempt: Attempt
    higher_step: Step
    higher_state: State
    errors: np.ndarray
    allowed: np.ndarray
    is_promised: bool

    @property
    def excess(self) -> float:
        return float((self.errors / self.allowed).max())

    @property
    def estimator(self) -> float:
        return self.attempt.estimate.value if self.attempt.estimate else 0.0


class AccurateSteps:
    """`first` is the lower solution's first discretisation, from which every pass starts. Collective."""

    def __init__(self, plan: Plan, first: Discretisation, schedule: Schedule, monitor: Monitor) -> None:
        assert plan.time is not None
        self._plan, self._time, self._first, self._schedule, self._monitor = plan, plan.time, first, schedule, monitor
        self._norms, method = Norms(plan.probes), tableau(plan.time.method)
        order = 1 if plan.time.sources == "explicit" and not first.is_linear else method.order
        self._tolerances = Tolerances.first(
            plan.first_tolerance, plan.loosest_tolerance, plan.share_of_difference, method.stages, order
        )
        self._shortfall: str | None = None
        self._new_pass()

    @property
    def state(self) -> State:
        return self._higher.state if self._plan.reports_higher else self._lower.state

    @property
    def estimate(self) -> Estimate | None:
        return self._lower.estimate

    def close(self) -> None:
        self._lower.close()
        self._stepper.forget()

    def _new_pass(self) -> None:
        plan, span = self._plan, self._time
        self._goal = Goal(plan.accuracy, plan.lower_model, follows_seeds=may_amplify(plan.lower_model))
        self._stepper = Stepper(tableau(plan.higher_method), explicit=False)
        self._weighting = Weighting(
            self._goal, self._norms, 1 / (span.end - span.start), plan.adapt.tolerance, plan.adapt.weights != "robust"
        )
        settings = replace(plan.adapt, tolerance=None)
        self._lower = RotheLoop(
            replace(span, tolerance=1.0), settings, plan.uniform_refinements, self._schedule, self._monitor
        )
        self._lower.weighting, self._lower.measure_time_error = self._weighting, self._time_error
        self._spaces: tuple[Discretisation, Discretisation] | None = None

    def _apply_tolerances(self) -> None:
        self._weighting.tolerance, self._lower.control.tolerance = self._tolerances.space, self._tolerances.time
        self._lower.solver_tolerance = self._solver_tolerance()
        self._lower.settings = self._plan.lower_settings(self._tolerances.space, self._first.pair.bulk.dim)

    def _solver_tolerance(self) -> Tolerance:
        if self._plan.lower_model.is_second_order:  # Nothing damps a wave's errors.
            return FULL
        share_of_run = self._lower.control.size / (self._time.end - self._time.start)
        return Tolerance.within(ALGEBRAIC * min(share_of_run, 0.1) * self._goal.aimed_at())

    def _higher_spaces(self) -> Discretisation:
        """On the lower solution's present meshes."""
        if self._spaces is None or self._spaces[0] is not self._lower.discretisation:
            self._stepper.release()
            self._spaces = self._lower.discretisation, self._plan.higher_on(self._lower.discretisation.pair)
        return self._spaces[1]

    def start(self, discretisation: Discretisation) -> Outcome:
        outcome, initial = self._lower.start(discretisation), InitialData(self._lower.t)
        state = self._stepper.projector(self._higher_spaces(), self._time.first_step).of(initial, initial.t)
        self._stepper.release()
        self._lower.control.expect_only_jumps()
        self._higher = Trajectory(initial.t, state, initial)
        self._goal.start_from(initial_ranges(outcome.state, initial.t))
        if self._goal.is_relative.any():
            with suppress(SolverError):  # The run itself will meet that in its time.
                self._goal.expect(ahead.state for ahead in rough_outcomes(self._lower))
        return self._outcome(outcome, None)

    def resume(self, state: State, loop_state: dict[str, Any], companion: State | None) -> None:
        assert companion is not None
        lower, higher = (companion, state) if self._plan.reports_higher else (state, companion)
        self._lower.resume(lower, loop_state)
        self._lower.control.expect_only_jumps()
        self._spaces = lower.discretisation, higher.discretisation
        self._higher = Trajectory(self._lower.t, higher, None if self._lower.count else InitialData(self._lower.t))
        self._tolerances, self._shortfall = Tolerances(**loop_state["tolerances"]), loop_state["missed"]
        self._goal.restore(loop_state["goal"])

    def __iter__(self) -> Iterator[Outcome]:
        while not self._lower.finished:
            self._lower.coarsen()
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

    def _misses(self, comparison: Comparison) -> bool:
        return comparison.is_promised and comparison.excess > 1 and self._shortfall is None

    def _controlled_step(self) -> Comparison:
        """The likelier cause of a miss is tackled first. If that does not help, both are."""
        comparison, blame = self._compared_step(), BLAME
        for _ in range(MOST_RETRIES):
            if not self._misses(comparison) or comparison.attempt.rules.hopeless:
                break
            before, factor = comparison.excess, min(max(TARGET / comparison.excess, 0.25), 0.7)
            has_both = self._tolerances.tighten(factor, comparison.estimator, comparison.attempt.time_error, blame)
            del comparison
            comparison = self._compared_step()
            if comparison.excess > HELPFUL * before:
                if has_both:
                    break
                blame = 0.0
        return comparison

    def _compared_step(self) -> Comparison:
        self._apply_tolerances()
        while True:
            attempt = self._lower.attempt()
            try:
                guesses, tolerance = self._guesses(attempt.step), self._solver_tolerance()
                step = self._stepper.solve(self._higher.previous, attempt.step.interval, guesses, tolerance)
                break
            except SolverError as failure:
                self._lower.recover(attempt.step.interval, failure)
        lower, higher, interval = self._lower.stepper.result(attempt.step), self._stepper.result(step), step.interval
        is_promised = interval.end >= self._lower.control.settled_after(interval.start) - 1e-6 * interval.size
        allowed = self._goal.allowed((higher if self._plan.reports_higher else lower) if is_promised else None)
        estimator = attempt.estimate.value if attempt.estimate and not interval.rough else 0.0
        differences, shared = self._norms.of_difference(lower, higher), self._weighting.shared_errors
        errors = self._plan.errors(differences, shared, allowed, estimator)
        return Comparison(attempt, step, higher, errors, allowed, is_promised)

    def _guesses(self, lower: Step) -> list[State]:
        """The higher solution's last state, moved as the lower one has in this step."""
        spaces, interval = self._higher_spaces(), lower.interval
        start = self._higher.guesses(spaces, [self._higher.t])[0]
        states = [lower.previous.guess(lower.discretisation), *lower.states]
        nodes = np.append(0.0, lower.tableau.c)
        if nodes[1] == 0:
            nodes, states = nodes[1:], states[1:]
        guesses = []
        for t in self._stepper.times(interval):
            weights = lagrange_weights(nodes, (t - interval.start) / interval.size)
            weights[0] -= 1
            change = CellwiseState.of(State.combination(weights, states)).in_spaces(spaces)
            guesses.append(State.combination([1, 1], [start, change]))
        return guesses

    def _time_error(self, step: Step, errors: list[State]) -> float:
        self._goal.try_out(step.stages[-1].state)
        model, allowed = step.discretisation.model, self._goal.aimed_at()
        counts = [_sets_the_step(field, model) for field in model.fields]
        share = max((self._norms.of_state(each) / allowed)[counts].max() for each in errors)
        if self._time.tolerance is not None:  # The case's own tolerance holds too.
            share = max(
                share, self._lower.relative_time_error(step, errors) / self._time.tolerance * self._tolerances.time
            )
        return float(share)

    def _obstacle(self, comparison: Comparison) -> str | None:
        """Why another pass would not help."""
        if (obstacle := self._plan.obstacle(comparison.attempt.rules)) is not None:
            return obstacle
        if self._tolerances.passes >= MOST_PASSES:
            return f"{MOST_PASSES} passes with ever tighter tolerances have not met it; the solution may be unstable"
        return None

    def _give_up(self, comparison: Comparison, obstacle: str) -> None:
        t = comparison.attempt.step.interval.end
        missed = f"t = {t:.9g}, {self._goal.in_words(comparison.errors, comparison.allowed)}"
        self._shortfall = f"first at {missed}: {obstacle}"
        if comparison.attempt.rules.hopeless:
            raise SolverError(f"at {missed}: {obstacle}")
        self._monitor.note(f"At {missed}: {obstacle}. The run goes on.")

    def _peak_excess(self, comparison: Comparison) -> float:
        """An inherited error tends to grow on. So the failed pass goes on unrecorded, for up to as long again."""
        start, duration = self._time.start, self._time.end - self._time.start
        horizon, excess = 2 * comparison.attempt.step.interval.end - start, comparison.excess
        with suppress(SolverError):  # The next pass will meet that in its time.
            while not comparison.attempt.step.interval.rough:
                self._advance(comparison)
                if self._lower.t >= horizon or self._lower.finished:
                    return excess * min(duration / (self._lower.t - start), MOST_GROWTH)
                self._monitor.working(f"the error is followed to its peak, now at t = {self._lower.t:.6g}")
                if (comparison := self._compared_step()).excess <= excess or not comparison.is_promised:
                    break
                excess = comparison.excess
        return excess

    def _time_of_blow_up(self) -> float | None:
        """No pass could follow one to its end."""
        if self._lower.discretisation.is_linear or not may_amplify(self._plan.lower_model):
            return None
        ahead = with_long_steps(self._lower)
        ahead.resume(self._lower.state, self._lower.loop_state())
        return time_of_blow_up(ahead)

    def _begin_anew(self, comparison: Comparison) -> Outcome:
        interval = comparison.attempt.step.interval
        if self._tolerances.passes == 1 and (t := self._time_of_blow_up()) is not None:
            missed = self._goal.in_words(comparison.errors, comparison.allowed)
            raise SolverError(f"at t = {interval.end:.9g}, {missed}: the solution blows up near t = {t:.4g}")
        factor = TARGET / self._peak_excess(comparison)
        self._tolerances.for_next_pass(max(self._lower.t, interval.end), factor, self._first.pair.bulk.dim)
        self._monitor.note(
            f"At t = {interval.end:.6g} {self._goal.in_words(comparison.errors, comparison.allowed)}, and most of it "
            "stems from earlier steps. The run begins again with tighter tolerances."
        )
        self._monitor.rewind()
        self.close()
        self._new_pass()
        return self.start(self._first)

    def _advance(self, comparison: Comparison) -> Outcome:
        rules = comparison.attempt.rules
        rules.shortfall, rules.remark, rules.hopeless = None, None, False  # The comparison alone decides.
        outcome = self._lower.accept(comparison.attempt)
        self._higher.advance(outcome.time, comparison.higher_state)
        if comparison.is_promised:
            self._goal.include(self.state)
        return outcome

    def _accept(self, comparison: Comparison) -> Outcome:
        attempt, outcome = comparison.attempt, self._advance(comparison)
        if comparison.is_promised and self._shortfall is None:
            self._tolerances.follow(outcome.time, comparison.excess, comparison.estimator, attempt.time_error)
        return self._outcome(outcome, comparison)

    def _outcome(self, lower: Outcome, comparison: Comparison | None) -> Outcome:
        own_state = {"tolerances": self._tolerances.as_dict(), "goal": self._goal.as_lists(), "missed": self._shortfall}
        outcome = replace(lower, companion=self._higher.state, loop_state=lower.loop_state | own_state)
        if self._plan.reports_higher:
            solved = comparison.higher_step.solved if comparison else None
            outcome = replace(outcome, state=self._higher.state, solved=solved, companion=lower.state)
        if comparison is None:
            return outcome
        columns = {"step_size": lower.columns["step_size"]} | self._goal.columns(comparison.errors, comparison.allowed)
        return replace(outcome, columns=columns, noticeable=float(self._goal.for_whole_run()[0]))


def _sets_the_step(field: FieldModel, model: Model) -> bool:
    """A wave's velocity does not: it holds noise at the mesh's highest frequencies, which long steps rightly damp."""
    if model.is_second_order:
        return bool((field.lives & ~field.without_diffusion).any())
    return field.name in model.differential or not model.has_cross_capacity
