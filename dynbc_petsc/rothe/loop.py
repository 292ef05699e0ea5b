"""Rothe's method: each time step is a stationary problem, solved on meshes that are adapted to it."""

from __future__ import annotations

import math

import numpy as np

from ..adapt.errors import exact_errors
from ..adapt.estimator import Estimate
from ..adapt.refining import Refining, enough_accuracy
from ..adapt.reporting import Reporter, heat_flows
from ..fem.discretisation import Discretisation, Fields
from ..fem.past import Initial, Past, Previous
from ..fem.transfer import Carried
from ..parallel.errors import SolverError
from ..parallel.star import release_garbage
from ..problem import Problem, as_coefficient
from ..solver.correcting import Accuracy
from .coarsening import Coarsening
from .control import Interval, StepControl
from .initial import resolved
from .stepper import Step, Stepper, combination
from .tableaux import lagrange_weights, tableau

SLIVER = 0.2
"""A step that a listed time or the end has cut to this share of its length."""


class _Rejected(Exception):
    """The step must be tried again with a shorter length or a plainer guess."""


class RotheLoop:
    """Collective. `coarsen` stands in for the setting, which not every adaptor can honour."""

    def __init__(self, problem: Problem, reporter: Reporter, coarsen: str) -> None:
        assert problem.time is not None
        self.problem, self.reporter, self.settings = problem, reporter, problem.adapt
        self.stepper = Stepper(tableau(problem.time.method), explicit=problem.time.sources == "explicit")
        self.t, self.count = float(problem.time.start), 0
        self.initial = Initial(problem.solution, self.t)
        self._time_settings = problem.time
        self.coarsening = Coarsening(
            coarsen if self.settings.strategy == "doerfler" else "none", self.settings.tolerance, problem.mesh.refine
        )
        self.estimate: Estimate | None = None
        self._last_estimator: float | None = None
        self._recent: list[tuple[float, Fields]] = []
        self._shortfall: str | None = None
        self._remarked = self._settled = False

    def _begin(self, fields: Fields, past: Past) -> None:
        self.fields, self.on, self.past = fields, fields.on, past
        lagging = self.stepper.explicit and self.on.semilinear
        self.control = StepControl(self._time_settings, 2 if lagging else self.stepper.tableau.stages + 1)

    def start(self, on: Discretisation) -> None:
        size = self._time_settings.step
        on = resolved(self.initial, on, size, self.settings)
        if (gap := self.initial.mismatch(on)) > 1e-8:
            self.reporter.note(
                f"The initial u and p differ on the boundary, by up to {gap:.2g} of their size. They are "
                "projected onto u = p in L², weighted by the capacities, which keeps the total heat."
            )
        fields = self.stepper.project(self.initial.guess(on), self.initial.load(on, self.t), self.t, size)
        self.stepper.release()
        self._begin(fields, self.initial)
        self.reporter.send(0, self.t, None, self.fields, None, False, self._state())

    def resume(self, fields: Fields, state: dict) -> None:
        self.t, self.count, self._shortfall = state["time"], state["step"], state["shortfall"]
        self._last_estimator = state["estimator"]
        self._begin(fields, Previous(fields) if self.count else self.initial)
        if self.control.automatic:
            self.control.size = min(state["step_size"], self._time_settings.max_step or math.inf)

    def _state(self) -> dict:
        return {
            "time": self.t,
            "step": self.count,
            "step_size": self.control.size,
            "estimator": self._last_estimator,
            "shortfall": self._shortfall,
        }

    def run(self) -> tuple[Fields, Estimate | None]:
        while not self.control.finished(self.t):
            # What merging loses counts as a source divided by the step, so a sliver of a step would undo it and more.
            if self._settled and self.control.next_step(self.t).size > SLIVER * self.control.size:
                self.on = self.coarsening.alone(self.on, self.estimate)
            while True:
                try:
                    self._step()
                    break
                except _Rejected:
                    continue
            release_garbage(self.on.comm)
        if self._shortfall:
            raise SolverError(self._shortfall)
        return self.fields, self.estimate

    def _guesses(self, times: list[float]) -> list[Fields]:
        """Extrapolate the latest states, as long as the meshes have stayed the same."""
        if len(self._recent) < 2 or self._recent[-1][1].on is not self.on:
            return [self.past.guess(self.on) for _ in times]
        nodes, states = zip(*self._recent, strict=True)
        if times[-1] - nodes[-1] > 2 * np.diff(nodes).min():
            nodes, states = nodes[-1:], states[-1:]
        return [combination(lagrange_weights(np.array(nodes), t), states) for t in times]

    def _solve(self, interval: Interval, guesses: list[Fields]) -> tuple[Step, float]:
        """The step on the current meshes and its error in time, unless either calls for a shorter step."""
        accuracy = Accuracy()
        if self.stepper.tableau.stages == 1 and self.stepper.tableau.undamped == 0 and not self.control.automatic:
            shift = 1 / interval.size
            accuracy = enough_accuracy(self.on, self._last_estimator, self.t, shift, self.settings)
        try:
            step = self.stepper.solve(self.past, interval, guesses, accuracy)
            error = self.stepper.time_error(step) if self.control.automatic else 0.0
        except SolverError as failure:
            if self.on.semilinear and len(self._recent) > 1:  # The extrapolated guess may be to blame.
                self._recent = []
            elif self.on.semilinear and self.control.automatic:
                self.control.reject(interval, math.inf, f"because {failure}")
            else:
                advice = "; a shorter time.step or a time.tolerance may help" if self.on.semilinear else ""
                raise SolverError(f"in the step from t = {self.t:.9g}, {failure}{advice}") from failure
            raise _Rejected from failure
        if self.control.too_large(error):
            self.control.reject(interval, error)
            raise _Rejected
        return step, error

    def _step(self) -> None:
        interval = self.control.next_step(self.t)
        guesses, last = self._guesses(self.stepper.times(interval)), self.control.finished(interval.end)
        refining = Refining(self.settings, transient=True, t=self.stepper.times(interval)[-1])
        level, every = 0, self.settings.estimate_every
        wanted = self._last_estimator is None or last or (every and (self.count + 1) % every == 0)
        while True:
            step, error = self._solve(interval, guesses)
            self.estimate = self.stepper.space_error(step, self.settings) if wanted else None
            if self.estimate is None:
                break
            self._last_estimator = self.estimate.value
            if (marks := refining.marks(self.on, self.estimate, level, step.stages[-1].fields)) is None:
                break
            if level == 0:
                marks = self.coarsening.along_with(marks, self.on, self.estimate)
            carried = [Carried.of(each.fields) for each in step.stages]
            del step
            self.stepper.release()
            self.on, level = self.on.on(self.on.pair.adapted(*marks)), level + 1
            guesses = [each.onto(self.on) for each in carried]
        self._accept(step, error, level, refining)

    def _accept(self, step: Step, error: float, level: int, refining: Refining) -> None:
        self.fields, end = self.stepper.result(step), step.interval.end
        self.t, self.count, self.past = end, self.count + 1, Previous(self.fields)
        self._recent = [*(entry for entry in self._recent[-2:] if entry[1].on is self.on), (end, self.fields)]
        more = {"step_size": step.interval.size}
        self._settled = level == 0
        self.coarsening.accept(self.on, self.estimate, refined=level > 0)
        if self.control.automatic:
            self.control.accept(step.interval, error)
            more["time_error"] = error
        if refining.shortfall and not self._shortfall:
            self._shortfall = f"first at t = {end:.9g}, {refining.shortfall}"
            self.reporter.note(f"At t = {end:.9g} {refining.shortfall}. The run goes on.")
        elif refining.remark and not self._shortfall and not self._remarked:
            self._remarked = True
            self.reporter.note(f"At t = {end:.9g} refinement ends early: {refining.remark}.")
        exact = self.problem.solution.exact
        errors = {} if exact is None else exact_errors(self.fields, as_coefficient(exact, "solution.exact"), end, False)
        row = self.reporter.row(
            self.fields,
            self.estimate,
            step=self.count,
            t=end,
            level=level,
            iterations=step.iterations,
            flows=heat_flows(step.system, step.stages, step.tableau.b.tolist()),
            errors=errors,
            **more,
        )
        self.reporter.send(self.count, end, row, self.fields, self.estimate, self.control.finished(end), self._state())
