"""Rothe's method: each time step is a stationary problem, solved on meshes that are adapted to it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..adapt.estimator import Weighting, in_energy_norm, largest_stiffness
from ..adapt.indicators import Estimate
from ..adapt.outcome import Monitor, Outcome
from ..adapt.stopping import StoppingRules
from ..expressions.schedule import Schedule
from ..fem.discretisation import Discretisation, State, StateValues
from ..fem.previous import InitialData
from ..fem.transfer import CellwiseState
from ..parallel.errors import SolverError
from ..parallel.star import release_garbage
from ..problem import Adapt, Time
from ..solver.tolerance import SMALL, Tolerance
from .coarsening import Coarsening
from .control import Interval, StepControl
from .formula import Formula, Method
from .initial import resolved
from .patience import Patience
from .remeshing import Remeshing, retire
from .settling import Settling
from .step_errors import space_error, time_errors
from .stepper import USUAL_STEPS, Guess, Step, Stepper, lags
from .trajectory import Point, Trajectory
from .variation import Variation, WeightedMeans

SLIVER = 0.2
"""A step that a listed time or the end has cut to this share of its length."""
MOST_EXPECTED_STEPS = 64
"""Automatic steps may grow, so no choice of a solver counts on more than these."""
COSTLY = 2500
"""From this many unknowns on, new matrices in 3D cost as much as a dozen steps."""


class Rejected(Exception):
    """The step must be tried again with a shorter length or a plainer guess."""


@dataclass(frozen=True)
class Attempt:
    """A step that meets the tolerances, unless its `rules` say why not, after `level` refinements."""

    step: Step
    time_error: float
    estimate: Estimate | None
    level: int
    rules: StoppingRules


class RotheLoop:
    """Yields the accepted steps. The meshes' first `uniform` refinements are never undone. Collective.

    `weighting` weighs the estimator's indicators, and `measure_time_error` gives what is held against
    `time.tolerance`, by default `relative_time_error`. A `solver_tolerance` replaces the one that follows from the
    estimator. They may be changed between steps, and so may `settings`. `damps_jumps` is for the step control.
    """

    def __init__(
        self, time: Time, settings: Adapt, uniform: int, schedule: Schedule, monitor: Monitor, damps_jumps: bool = False
    ) -> None:
        self.time, self.settings, self.monitor, self.schedule = time, settings, monitor, schedule
        self.method, self.stepper = Method(time.method, explicit=time.sources == "explicit"), Stepper()
        self._damps_jumps = damps_jumps
        self.initial, self.count = InitialData(float(time.start)), 0
        self.coarsening = Coarsening(settings, uniform)
        self.weighting: Weighting | None = None
        self.measure_time_error: Callable[[Step, list[State]], float] | None = None
        self.solver_tolerance: Tolerance | None = None
        self.estimate: Estimate | None = None
        self._last_estimator: float | None = None
        self._stiffness = 0.0
        self._shortfall: str | None = None
        self._remarked = self._may_coarsen = False
        self._settling = Settling()

    @property
    def state(self) -> State:
        return self.trajectory.state

    @property
    def t(self) -> float:
        return self.trajectory.t

    def _begin(self, t: float, state: State, variation: list[list[float]] | None) -> None:
        method, self.discretisation = self.method, state.discretisation
        self.trajectory = Trajectory(t, state, None if self.count else self.initial, method.earlier_states)
        order = 2 if method.explicit and lags(self.discretisation) else method.tableau.stages + 1
        self.control = StepControl(self.time, method.one_step, order, self.schedule, self._damps_jumps)
        if variation is not None:
            self.variation = Variation(*variation)
            return
        first = self.state if self.count == 0 else self.initial.guess(self.discretisation)
        self.variation = Variation.at_start(
            first, WeightedMeans(first, StateValues(first).coefficients(self.initial.t))
        )

    def start(self, discretisation: Discretisation) -> Outcome:
        size = self.time.first_step
        discretisation = resolved(self.initial, discretisation, size, self.settings)
        state = self.stepper.projector(discretisation, size).of(self.initial, self.initial.t)
        self.stepper.release()
        self._begin(self.initial.t, state, None)
        return self._outcome(None, {})

    def resume(self, state: State, loop_state: dict, earlier: Sequence[State] = ()) -> None:
        """A multistep method also takes the `earlier` states, which were the outcome's companions."""
        self.count, self._shortfall = loop_state["step"], loop_state["shortfall"]
        self._last_estimator = loop_state["estimator"]
        self.method.explicit &= not loop_state.get("too_stiff", False)
        self._begin(loop_state["time"], state, loop_state.get("variation"))
        if times := loop_state.get("usable_times", [])[-len(earlier) - 1 :]:
            self.trajectory.restore(list(map(Point, times, [*earlier, state])))
        self._stiffness = loop_state.get("stiffness", 0.0)
        self.coarsening.not_before = loop_state.get("refined_until", self.t)
        if limit := loop_state.get("settling_limit"):
            self._settling.limit = limit[0], limit[1]
        if self.control.automatic:
            self.control.last_size = loop_state.get("last_step_size", 0.0)
            self.control.patience = Patience(**loop_state.get("patience", {}))
            self.control.size = min(loop_state["step_size"], self.time.max_step or np.inf)

    def loop_state(self) -> dict:
        return {
            "time": self.t,
            "step": self.count,
            "too_stiff": self.time.sources == "explicit" and not self.method.explicit,
            "usable_times": [point.t for point in self.trajectory.usable],
            "step_size": self.control.size,
            "last_step_size": self.control.last_size,
            "patience": dict(vars(self.control.patience)),
            "estimator": self._last_estimator,
            "stiffness": self._stiffness,
            "shortfall": self._shortfall,
            "variation": self.variation.as_lists(),
            "settling_limit": self._settling.limit,
            "refined_until": max(self.coarsening.not_before, self.t),
        }

    @property
    def finished(self) -> bool:
        return self.control.finished(self.t)

    def __iter__(self) -> Iterator[Outcome]:
        while not self.finished:
            self.coarsen()
            yield self.accept(self.attempt())
        self.raise_shortfall()

    def close(self) -> None:
        """Not collective."""
        self.stepper.forget()

    def raise_shortfall(self) -> None:
        if self._shortfall:
            raise SolverError(self._shortfall)

    def coarsen(self) -> None:
        """After a step that needed no refinement."""
        if self.discretisation.unknowns > SMALL or self.count % 32 == 0:
            release_garbage(self.discretisation.comm)
        if self._may_coarsen and self.estimate is not None and self.coarsening.is_due(self.discretisation, self.t):
            interval = self.control.next_step(self.t)
            # What merging loses counts as a source divided by the step, so a sliver of a step would undo it and more.
            if interval.size > SLIVER * self.control.size and not interval.grace:
                pair = self.coarsening.alone(self.discretisation, self.estimate, self.stepper.release)
                if pair is not self.discretisation.pair:
                    retire(self.discretisation)
                    self.discretisation = self.discretisation.with_meshes(pair)

    def attempt(self) -> Attempt:
        """The next step, shortened and on meshes refined until it meets the tolerances."""
        while True:
            interval = self.control.next_step(self.t)
            try:
                settings = self._settling.settings_for(interval, self.settings, self)
                return self._adapted(interval, settings, check_time=self.control.automatic)
            except Rejected:
                self.monitor.working(f"the step from t = {self.t:.6g} is tried again")

    def try_out(self, interval: Interval, settings: Adapt) -> Estimate | None:
        """Adapt the meshes to a step that will not be taken."""
        return self._adapted(interval, settings, check_time=False).estimate

    def _adapted(self, interval: Interval, settings: Adapt, check_time: bool) -> Attempt:
        rules = StoppingRules(settings, transient=True, copies=self.method.tableau.coupled_stages)
        weighted = self.weighting is not None
        remeshing = Remeshing(interval, settings, self.coarsening, self.control.size, self.time.end, weighted)
        formula = self.method.formula(self.trajectory, interval)
        guess: Guess = partial(self.trajectory.guesses, self.discretisation, formula.times)
        level, wanted = 0, self._estimates(interval)
        while True:
            step, error = self._solve(formula, guess, check_time)
            if not wanted:
                return Attempt(step, error, None, level, rules)
            estimate = space_error(step, self.settings, self.time.end - self.time.start, self.weighting)
            self._last_estimator = estimate.value
            self._stiffness = largest_stiffness(step.stages[-1], 1 / interval.size)
            marks = rules.marks(self.discretisation, estimate, level, step.stages[-1])
            if marks is None:
                return Attempt(step, error, estimate, level, rules)
            states = step.states
            del step, guess
            self.stepper.release()
            cellwise = [CellwiseState.of(state) for state in states]
            del states
            self.discretisation = remeshing.changed(self.discretisation, estimate, marks)
            guess, level = [each.onto(self.discretisation) for each in cellwise].copy, level + 1
            del cellwise
            self.monitor.working(f"the step from t = {self.t:.6g} has {self.discretisation.unknowns:,} unknowns")

    def _estimates(self, interval: Interval) -> bool:
        """Adaptive meshes are trusted only for the time that they were refined ahead for."""
        if self._last_estimator is None or self.control.finished(interval.end):
            return True
        if self.settings.predicts and interval.end > self.coarsening.not_before:
            return True
        every = self.settings.estimate_every
        return every > 0 and (self.count + 1) % every == 0

    def _solve(self, formula: Formula, guess: Guess, check_time: bool) -> tuple[Step, float]:
        """The step on the current meshes and its error in time, unless either calls for a shorter step."""
        interval, self.stepper.expected_steps = formula.interval, self._expected_steps()
        try:
            step = self.stepper.solve(formula, self.discretisation, guess, self._solver_tolerance())
            measure = self.measure_time_error or self.relative_time_error
            error = measure(step, time_errors(self.stepper, step)) if check_time else 0.0
        except SolverError as failure:
            self.recover(interval, failure)
            raise Rejected from failure
        if self.control.too_large(error):
            self.control.reject(interval, error)
            raise Rejected
        return step, error

    def _expected_steps(self) -> int:
        """On the present meshes."""
        until = self.time.end if self.settings.strategy == "none" else max(self.coarsening.not_before, self.t)
        return int(min(max((until - self.t) / self.control.size, USUAL_STEPS), MOST_EXPECTED_STEPS))

    def _solver_tolerance(self) -> Tolerance:
        if self.solver_tolerance is not None:
            return self.solver_tolerance
        expected = None
        if self._last_estimator is not None and self._stiffness:
            expected = in_energy_norm(self._last_estimator, self.discretisation, self._stiffness, self.settings)
        return Tolerance.for_step(self.discretisation, self.method.tableau.order, expected)

    def recover(self, interval: Interval, failure: SolverError) -> None:
        """Prepare another attempt after a solve has failed, or raise."""
        nonlinear = not self.discretisation.is_linear
        if nonlinear and self.trajectory.extrapolates:  # That guess may be to blame.
            self.trajectory.forget()
        elif nonlinear and self.control.automatic:
            self.control.fail(interval, str(failure))
        else:
            advice = "; a shorter time.step or a time.tolerance may help" if nonlinear else ""
            raise SolverError(f"in the step from t = {self.t:.9g}, {failure}{advice}") from failure

    def relative_time_error(self, step: Step, errors: list[State]) -> float:
        last = step.stages[-1]
        means = WeightedMeans(last.state, last.coefficients)
        self.variation.include(last.state, means)
        return self.variation.relative(means.root_mean_squares(errors).max(axis=1))

    def accept(self, attempt: Attempt) -> Outcome:
        step, rules = attempt.step, attempt.rules
        if rules.hopeless:
            raise SolverError(f"in the step from t = {self.t:.9g}, {rules.shortfall}")
        self.trajectory.advance(step.interval, self.stepper.result(step))
        self.count, self.estimate, self._may_coarsen = self.count + 1, attempt.estimate, attempt.level == 0
        self.coarsening.accept(self.discretisation, self.estimate, self.settings.tolerance, refined=attempt.level > 0)
        columns = {"step_size": step.interval.size}
        if self.control.automatic:
            is_costly = self.discretisation.pair.bulk.dim == 3 and self.discretisation.unknowns > COSTLY
            self.control.accept(step.interval, attempt.time_error, is_costly)
            columns["time_error"] = attempt.time_error
        if not step.interval.grace and not self._shortfall:
            self._tell_of_limits(rules)
        return self._outcome(attempt, columns)

    def _tell_of_limits(self, rules: StoppingRules) -> None:
        if rules.shortfall:
            self._shortfall = f"first at t = {self.t:.9g}, {rules.shortfall}"
            self.monitor.note(f"At t = {self.t:.9g} {rules.shortfall}. The run goes on.")
        elif rules.remark and not self._remarked:
            self._remarked = True
            self.monitor.note(f"At t = {self.t:.9g} refinement ends early: {rules.remark}.")

    def _outcome(self, attempt: Attempt | None, columns: dict[str, float]) -> Outcome:
        return Outcome(
            index=self.count,
            time=self.t,
            state=self.state,
            solved=attempt.step.solved if attempt else None,
            estimate=attempt.estimate if attempt else None,
            level=attempt.level if attempt else 0,
            final=attempt is not None and self.finished,
            loop_state=self.loop_state(),
            columns=columns,
            companions=[point.state for point in self.trajectory.usable[:-1]],
        )
