"""One step in time on given meshes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..adapt.outcome import Solved
from ..fem.discretisation import Discretisation, State
from ..fem.previous import ComputedState, PreviousState
from ..parallel.star import release_garbage
from ..solver.layout import Layout, Misfit
from ..solver.stages import Stage, StageEquations
from ..solver.system import StageSystem
from ..solver.tolerance import FULL, Tolerance
from .consistency import Projector, lacks_capacity
from .control import Interval
from .formula import Formula
from .tableaux import Tableau

USUAL_STEPS = 8
"""How many steps a pair of meshes is taken to serve if nothing says more."""


@dataclass(frozen=True)
class Step:
    """The `stages` of a `formula`, which satisfy the `equations`. The `system` has solved for them, maybe in turn."""

    formula: Formula
    system: StageSystem
    equations: StageEquations
    stages: list[Stage]
    iterations: int

    @property
    def interval(self) -> Interval:
        return self.formula.interval

    @property
    def tableau(self) -> Tableau:
        return self.formula.tableau

    @property
    def previous(self) -> PreviousState:
        return self.formula.previous

    @property
    def discretisation(self) -> Discretisation:
        return self.system.discretisation

    @property
    def states(self) -> list[State]:
        return [stage.state for stage in self.stages]

    @property
    def solved(self) -> Solved:
        return Solved(self.equations, self.stages, self.tableau.b, self.iterations)


Guess = Callable[[], list[State]]
"""Gives a first guess for each stage. It is called only if the solver gains by that."""


class _Shifts(NamedTuple):
    """Of the `whole` method, and of the stages that are solved for together."""

    whole: np.ndarray
    coupled: np.ndarray
    row_sums: list[float]


@lru_cache(maxsize=8)
def _shifts(tableau: Tableau, step_size: float) -> _Shifts:
    shifts, coupled = tableau.inverse / step_size, tableau.coupled_stages
    return _Shifts(shifts, shifts[:coupled, :coupled], shifts.sum(axis=1).tolist())


def lags(discretisation: Discretisation) -> bool:
    """Whether some source sees an earlier state, if `time.sources` is explicit."""
    return any(term.depends_on_state and not term.model.always_implicit for term in discretisation.sources)


class Stepper:
    """Keeps the matrices and the preconditioner while meshes and step size stay the same. Methods are collective.

    `expected_steps` is how many the next meshes are likely to serve, which decides what preconditioner pays.
    """

    def __init__(self) -> None:
        self.expected_steps = USUAL_STEPS
        self._layout: Layout | None = None
        self._misfit: Misfit | None = None
        self._systems: dict[str, StageSystem] = {}

    def system(self, purpose: str, discretisation: Discretisation, shifts: np.ndarray) -> StageSystem:
        """The one that served this purpose last, if it has the same spaces and shifts."""
        if self._layout is None or self._layout.discretisation is not discretisation:
            self.forget()
            self._layout = Layout(discretisation, misfit=self._misfit)
        last = self._systems.get(purpose)
        if last is None or not (last.shifts is shifts or np.array_equal(last.shifts, shifts)):
            solves = self.expected_steps if purpose == "stages" else USUAL_STEPS
            self._systems[purpose] = StageSystem(self._layout, shifts, last, solves)
        return self._systems[purpose]

    def release(self) -> None:
        """Free the matrices and preconditioners, before others are built."""
        if self._layout is not None:
            comm = self._layout.discretisation.comm
            self.forget()
            release_garbage(comm)

    def forget(self) -> None:
        """Drop them for the next `release_garbage`. Not collective."""
        if self._layout is not None:
            self._misfit = self._layout.misfit
        self._layout, self._systems = None, {}

    def projector(self, discretisation: Discretisation, step_size: float) -> Projector:
        return Projector(discretisation, step_size, lambda shifts: self.system("projection", discretisation, shifts))

    def solve(
        self, formula: Formula, discretisation: Discretisation, guess: Guess, tolerance: Tolerance = FULL
    ) -> Step:
        interval, times = formula.interval, formula.times
        if discretisation.model.is_second_order and formula.previous.state_in(discretisation) is None:
            # A displacement that missed the constraints would be pulled onto them by a jolt of the velocity.
            consistent = self.projector(discretisation, interval.size).of(formula.previous, interval.earliest)
            formula = replace(formula, previous=ComputedState(consistent))
        for term in discretisation.sources:  # Only an automatic step looks at its start again.
            term.value.forget_before(min(times) if interval.is_plain else interval.start)
        shifts = _shifts(formula.tableau, interval.size)
        system = self.system("stages", discretisation, shifts.coupled)
        varies = any(each.mass_varies or each.storage_varies for each in discretisation.equations)
        loads = [formula.previous.load(discretisation, t) for t in (times if varies else times[:1])]
        carried = [shift * loads[i if varies else 0] for i, shift in enumerate(shifts.row_sums)]
        frozen = formula.predicted.guess(discretisation) if formula.explicit and lags(discretisation) else None
        if len(shifts.coupled) < len(times):
            stages = system.solve_in_turn(shifts.whole, times, guess(), carried, tolerance, frozen)
            return Step(formula, system, StageEquations(discretisation, shifts.whole), stages, system.iterations)
        plain = system.ignores_guesses(tolerance)
        guesses = [formula.previous.guess(discretisation) for _ in times] if plain else guess()
        stages = system.solve(times, guesses, carried, tolerance, frozen)
        return Step(formula, system, system.equations, stages, system.iterations)

    def result(self, step: Step) -> State:
        """The state at the end of the step."""
        tableau, discretisation, states, t = step.tableau, step.discretisation, step.states, step.interval.latest
        if tableau.ends_on_stage:
            return states[-1]
        model, extrapolated = discretisation.model, State.combination(tableau.extrapolating(1.0), states)
        values = State.combination(tableau.stage_weights, states).values
        if tableau.undamped:
            values += tableau.undamped * step.previous.guess(discretisation).values
        state = replace(extrapolated, values=values)
        # The stages meet the constraints at their own times, and the old state meets them on its own meshes.
        inconsistent = discretisation.has_dirichlet or any(each.enthalpy for each in model.fields)
        inconsistent |= bool(tableau.undamped) and step.previous.state_in(discretisation) is None
        if inconsistent or (not model.has_cross_capacity and lacks_capacity(step.stages[-1])):
            stored = sum(weight * each.stored(t) for weight, each in zip(tableau.stage_weights, states, strict=True))
            stored = stored + tableau.undamped * step.previous.load(discretisation, t)
            state = self.projector(discretisation, step.interval.size).nearest(state, stored, t)
        if model.has_cross_capacity:  # A field with no time derivative has no old value to build on.
            for field, part in zip(model.fields, discretisation.slices, strict=True):
                if field.name not in model.differential:
                    state.values[part] = extrapolated.values[part]
        return state
