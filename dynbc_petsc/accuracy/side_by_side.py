"""Steps the lower and the higher solution together, and compares them."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..adapt.outcome import Monitor, Outcome
from ..expressions.schedule import Schedule
from ..fem.discretisation import Discretisation, State
from ..fem.model import FieldModel, Model
from ..fem.previous import InitialData
from ..fem.transfer import CellwiseState
from ..parallel.errors import SolverError
from ..quantities.ranges import initial_ranges
from ..rothe.formula import Method
from ..rothe.loop import Attempt, RotheLoop
from ..rothe.scouting import may_amplify, rough_outcomes
from ..rothe.stepper import Step, Stepper
from ..rothe.tableaux import lagrange_weights
from ..rothe.trajectory import Trajectory
from ..solver.tolerance import FULL, Tolerance
from .goal import Goal
from .long_steps import is_too_long
from .norms import Norms
from .plan import Plan
from .weighting import Weighting

ALGEBRAIC = 0.02
"""The share of the allowed error that the solvers may leave over the whole run."""

MOST_HALVINGS = 2
"""Of a step that is too long for the comparison. What is still unresolved then is a jump, as from new meshes."""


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
    def t(self) -> float:
        return self.attempt.step.interval.end

    @property
    def excess(self) -> float:
        return float((self.errors / self.allowed).max())

    @property
    def estimator(self) -> float:
        return self.attempt.estimate.value if self.attempt.estimate else 0.0


class SideBySide:
    """One pass from the start. The `lower` solution chooses the meshes and the steps for both. Collective."""

    def __init__(self, plan: Plan, schedule: Schedule, monitor: Monitor) -> None:
        assert plan.time is not None
        self._plan, self._duration = plan, plan.time.end - plan.time.start
        self.goal = Goal(plan.accuracy, plan.lower_model, follows_seeds=may_amplify(plan.lower_model))
        self._norms, self._own_time_tolerance = Norms(plan.probes), plan.time.tolerance
        is_standard = plan.adapt.weights != "robust"
        self._weighting = Weighting(self.goal, self._norms, 1 / self._duration, plan.adapt.tolerance, is_standard)

        span, settings = replace(plan.time, tolerance=1.0), replace(plan.adapt, tolerance=None)
        self.lower = RotheLoop(span, settings, plan.uniform_refinements, schedule, monitor, damps_jumps=True)
        self.lower.weighting, self.lower.measure_time_error = self._weighting, self._time_error
        self._method, self._stepper = Method(plan.higher_method), Stepper()
        self._spaces: tuple[Discretisation, Discretisation] | None = None

    @property
    def state(self) -> State:
        return self._higher.state if self._plan.reports_higher else self.lower.state

    def close(self) -> None:
        self.lower.close()
        self._stepper.forget()

    def start(self, discretisation: Discretisation) -> Outcome:
        outcome, initial = self.lower.start(discretisation), InitialData(self.lower.t)
        state = self._stepper.projector(self._higher_spaces(), self.lower.time.first_step).of(initial, initial.t)
        self._stepper.release()
        self._higher = Trajectory(initial.t, state, initial)
        self.goal.start_from(initial_ranges(outcome.state, initial.t))
        if self.goal.is_relative.any():
            with suppress(SolverError):  # The run itself will meet that in its time.
                self.goal.expect(ahead.state for ahead in rough_outcomes(self.lower))
        return self._outcome(outcome)

    def resume(self, state: State, loop_state: dict[str, Any], companion: State) -> None:
        lower, higher = (companion, state) if self._plan.reports_higher else (state, companion)
        self.lower.resume(lower, loop_state)
        self._spaces = lower.discretisation, higher.discretisation
        self._higher = Trajectory(self.lower.t, higher, None if self.lower.count else InitialData(self.lower.t))
        self.goal.restore(loop_state["goal"])

    def compared_step(self, in_space: float, in_time: float) -> Comparison:
        """The next step, with these tolerances for the weighted estimator and for the error in time."""
        self._weighting.tolerance, self.lower.control.tolerance = in_space, in_time
        self.lower.settings = self._plan.lower_settings(in_space, self._plan.lower_model.labelling.dim)
        for _ in range(MOST_HALVINGS):
            comparison = self._comparison()
            if not self._is_too_long(comparison):
                return comparison
            self.lower.control.halve(comparison.higher_step.interval)
            del comparison
        return self._comparison()

    def _is_too_long(self, comparison: Comparison) -> bool:
        norm = partial(self._norms.of_state, on=self.lower.discretisation)
        return comparison.is_promised and is_too_long(
            comparison.higher_step, norm, comparison.errors, comparison.allowed
        )

    def _comparison(self) -> Comparison:
        self.lower.solver_tolerance = self._solver_tolerance()
        attempt, step = self._solve_both()
        lower, higher, interval = self.lower.stepper.result(attempt.step), self._stepper.result(step), step.interval

        is_promised = interval.end >= self.lower.control.settled_after(interval.start) - 1e-6 * interval.size
        result = higher if self._plan.reports_higher else lower
        allowed = self.goal.allowed(result if is_promised else None)
        estimator = attempt.estimate.value if attempt.estimate and not interval.rough else 0.0
        differences = self._norms.of_difference(lower, higher, self._plan.probe_weight)
        errors = self._plan.errors(differences, self._weighting.shared_errors, allowed, estimator)
        return Comparison(attempt, step, higher, errors, allowed, is_promised)

    def accept(self, comparison: Comparison) -> Outcome:
        rules = comparison.attempt.rules
        rules.shortfall, rules.remark, rules.hopeless = None, None, False  # The comparison alone decides.
        lower = self.lower.accept(comparison.attempt)
        self._higher.advance(comparison.higher_step.interval, comparison.higher_state)
        if comparison.is_promised:
            self.goal.include(self.state)
        solved = comparison.higher_step.solved if self._plan.reports_higher else lower.solved
        columns = {"step_size": lower.columns["step_size"]} | self.goal.columns(comparison.errors, comparison.allowed)
        noticeable = float(self.goal.for_whole_run()[0])
        return replace(self._outcome(lower), solved=solved, columns=columns, noticeable=noticeable)

    def _outcome(self, lower: Outcome) -> Outcome:
        companion = lower.state if self._plan.reports_higher else self._higher.state
        loop_state = lower.loop_state | {"goal": self.goal.as_lists()}
        return replace(lower, state=self.state, companions=[companion], loop_state=loop_state)

    def _solve_both(self) -> tuple[Attempt, Step]:
        while True:
            attempt = self.lower.attempt()
            formula = self._method.formula(self._higher, attempt.step.interval)
            spaces, guess = self._higher_spaces(), partial(self._guesses, attempt.step, formula.times)
            self._stepper.expected_steps = self.lower.stepper.expected_steps
            try:
                return attempt, self._stepper.solve(formula, spaces, guess, self._solver_tolerance())
            except SolverError as failure:
                self.lower.recover(formula.interval, failure)

    def _solver_tolerance(self) -> Tolerance:
        if self._plan.lower_model.is_second_order:  # Nothing damps a wave's errors.
            return FULL
        share_of_run = min(self.lower.control.size / self._duration, 0.1)
        return Tolerance.within(ALGEBRAIC * share_of_run * self.goal.aimed_at())

    def _higher_spaces(self) -> Discretisation:
        """On the lower solution's present meshes."""
        if self._spaces is None or self._spaces[0] is not self.lower.discretisation:
            self._stepper.release()
            self._spaces = self.lower.discretisation, self._plan.higher_on(self.lower.discretisation.pair)
        return self._spaces[1]

    def _guesses(self, lower: Step, times: list[float]) -> list[State]:
        """The higher solution's last state, moved as the lower one has in this step."""
        spaces, interval = self._higher_spaces(), lower.interval
        start = self._higher.guesses(spaces, [self._higher.t])[0]
        states = [lower.previous.guess(lower.discretisation), *lower.states]
        nodes = np.append(0.0, lower.tableau.c)
        if nodes[1] == 0:
            nodes, states = nodes[1:], states[1:]
        guesses = []
        for t in times:
            weights = lagrange_weights(nodes, (t - interval.start) / interval.size)
            weights[0] -= 1
            change = CellwiseState.of(State.combination(weights, states)).in_spaces(spaces)
            guesses.append(State.combination([1, 1], [start, change]))
        return guesses

    def _time_error(self, step: Step, errors: list[State]) -> float:
        self.goal.try_out(step.stages[-1].state)
        model, allowed = step.discretisation.model, self.goal.aimed_at()
        counts = [_sets_the_step(field, model) for field in model.fields]
        share = max((self._norms.of_state(each) / allowed)[counts].max() for each in errors)
        if self._own_time_tolerance is not None:
            of_own = self.lower.relative_time_error(step, errors) / self._own_time_tolerance
            share = max(share, of_own * self.lower.control.tolerance)
        return float(share)


def _sets_the_step(field: FieldModel, model: Model) -> bool:
    """A wave's velocity does not: it holds noise at the mesh's highest frequencies, which long steps rightly damp."""
    if model.is_second_order:
        return bool((field.lives & ~field.without_diffusion).any())
    return field.name in model.differential or not model.has_cross_capacity
