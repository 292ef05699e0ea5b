"""One Runge–Kutta step on given meshes, with its errors in space and in time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..adapt.estimator import Estimate, estimate
from ..fem.cellwise import Projection, added, product
from ..fem.discretisation import Discretisation, Fields
from ..fem.past import Past
from ..parallel.options import stage
from ..parallel.reductions import total
from ..problem import Adapt
from ..solver.saddle import Layout
from ..solver.stages import Accuracy, Stage, StageSystem
from .tableaux import Tableau, lagrange_weights

INSTANT = 1e-10
"""A state is projected onto the constraint by an Euler step of this share of a real one."""


def combination(weights: Sequence[float] | np.ndarray, fields: Sequence[Fields]) -> Fields:
    values, multiplier = weights[0] * fields[0].values, weights[0] * fields[0].multiplier
    for weight, each in zip(weights[1:], fields[1:], strict=True):
        values += weight * each.values
        multiplier += weight * each.multiplier
    return Fields(fields[0].on, values, multiplier)


@dataclass(frozen=True)
class Step:
    """The solved stages of a step of length `size` from the state `past` at time `start`."""

    start: float
    size: float
    past: Past
    system: StageSystem
    stages: list[Stage]
    iterations: int

    @property
    def on(self) -> Discretisation:
        return self.system.on


class Stepper:
    """Keeps the matrices and the preconditioner while meshes and step size stay the same. Methods are collective.

    With `explicit`, sources see the state at the start of the step.
    """

    def __init__(self, tableau: Tableau, explicit: bool) -> None:
        self.tableau, self.explicit = tableau, explicit
        self._inverse = np.linalg.inv(tableau.a)
        self._current_layout: Layout | None = None
        self._current: tuple[float, StageSystem] | None = None

    def _layout(self, on: Discretisation) -> Layout:
        if self._current_layout is None or self._current_layout.on is not on:
            self._current_layout, self._current = Layout(on), None
        return self._current_layout

    def times(self, start: float, size: float) -> list[float]:
        return (start + size * self.tableau.c).tolist()

    def solve(self, past: Past, start: float, size: float, guesses: list[Fields], accuracy: Accuracy) -> Step:
        on, times = guesses[0].on, self.times(start, size)
        layout = self._layout(on)
        if self._current is None or self._current[0] != size:
            self._current = size, StageSystem(layout, self._inverse / size)
        system = self._current[1]
        carried = [shift * past.load(on, t) for shift, t in zip(system.shifts.sum(axis=1), times, strict=True)]
        frozen = past.cellwise(on) if self.explicit and on.semilinear else None
        stages = system.solve(times, guesses, carried, accuracy, frozen)
        return Step(start, size, past, system, stages, system.iterations)

    def projected(self, past: Past, on: Discretisation, t: float, size: float) -> Fields:
        """The fields nearest to `past` in L², weighted by the capacities, that meet the constraint on these meshes."""
        guess = past.guess(on)
        if past.lives_on(on):
            return guess
        shift = 1 / (INSTANT * size)
        system = StageSystem(self._layout(on), np.array([[shift]]))
        near = Fields(on, guess.values, np.zeros(on.coupling.size))
        system.solve([t], [near], [shift * past.load(on, t)], frozen=past.cellwise(on))
        return guess

    def result(self, step: Step) -> Fields:
        """The state at the end of the step."""
        tableau, stages = self.tableau, [each.fields for each in step.stages]
        if tableau.ends_on_stage:
            return stages[-1]
        values = combination(tableau.stage_weights, stages).values
        if tableau.undamped:  # Whatever the old state lacks of the constraint would stay for good.
            values += tableau.undamped * self.projected(step.past, step.on, step.start, step.size).values
        return Fields(step.on, values, combination(lagrange_weights(tableau.c, 1.0), stages).multiplier)

    def _rates(self, step: Step, i: int) -> list[Projection]:
        """Capacity times the time derivative of u and of p at stage i."""
        shifts, t = step.system.shifts[i], step.stages[i].time
        states = combination(shifts, [each.fields for each in step.stages]).cellwise()
        return [
            Projection(
                added(
                    product(equation.mesh.dim, equation.capacity.at(t).polynomial, state, equation.degree),
                    -shifts.sum() * heat.polynomial,
                ),
                shifts.sum() ** 2 * heat.remainder,
            )
            for equation, state, heat in zip(step.on.equations, states, step.past.heat(step.on, t), strict=True)
        ]

    @stage("Estimate")
    def space_error(self, step: Step, settings: Adapt) -> Estimate:
        """The estimator's mean over the stages, with the method's weights."""
        estimates = []
        for i, each in enumerate(step.stages):
            drives = [
                Projection(added(source.polynomial, -rate.polynomial), source.remainder + rate.remainder)
                for source, rate in zip(each.sources, self._rates(step, i), strict=True)
            ]
            estimates.append(estimate(each.fields, each.time, drives, 1 / step.size, settings))
        return Estimate.mean(estimates, self.tableau.b.tolist())

    @stage("Estimate")
    def time_error(self, step: Step) -> float:
        """An estimate, of order stages + 1, of the step's error as a root mean square weighted by the capacities.

        The stages' time derivatives are extrapolated to an end of the step that is not a stage. What they miss of the
        equation there is filtered through the step's own system, which keeps stiff components from dominating.
        """
        on, system, tableau = step.on, step.system, self.tableau
        at_end = tableau.c[0] == 0
        t, state = (step.start + step.size, self.result(step)) if at_end else (step.start, step.past.guess(on))
        defect = self._forcing(system.evaluate(t, state))
        for weight, each, shifts in zip(
            lagrange_weights(tableau.c, float(at_end)), step.stages, system.shifts, strict=True
        ):
            rate = on.apply_mass(t, combination(shifts, [other.fields for other in step.stages]).values)
            defect -= weight * (
                rate - shifts.sum() * step.past.load(on, t) + on.coupling.matrix.T @ each.fields.multiplier
            )
        if self.explicit and on.semilinear and not at_end:  # At the start, the lagging source is still right.
            last = step.stages[-1]
            defect += (
                system.evaluate(last.time, last.fields).load
                - system.evaluate(last.time, last.fields, frozen=step.past.cellwise(on)).load
            )
        errors = system.respond([defect] * tableau.stages, 1e-2)
        if not (at_end or step.past.lives_on(on)):  # The state is rough on new meshes, which is an error in space.
            rough = on.apply_mass(t, errors[-1].values)
            errors = system.respond([shift * rough for shift in system.shifts.sum(axis=1)], 1e-2)
        capacity = sum(equation.mass(t).on_one[: equation.space.nodal_size].sum() for equation in on.equations)
        *squares, capacity = total(
            on.comm, [*(error.values @ on.apply_mass(t, error.values) for error in errors), capacity]
        )
        return float(np.sqrt(max(*squares, 0) / (capacity or 1))) / (tableau.stages + 1)

    @staticmethod
    def _forcing(state: Stage) -> np.ndarray:
        """F − K z."""
        return state.load - state.fields.on.joined(
            lambda equation, part: equation.stiffness(state.time)(part), state.fields.parts
        )
