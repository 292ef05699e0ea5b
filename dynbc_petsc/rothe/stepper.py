"""One Runge–Kutta step on given meshes, with its errors in space and in time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..adapt.estimator import Estimate, estimate
from ..adapt.residuals import Drive
from ..fem.cellwise import Projection, added, means
from ..fem.discretisation import Discretisation, Fields
from ..fem.past import Past
from ..parallel.options import stage
from ..parallel.reductions import anywhere, total
from ..parallel.star import release_garbage
from ..problem import Adapt
from ..solver.blocks import Layout
from ..solver.correcting import Accuracy
from ..solver.stages import Stage, StageSystem
from .control import Interval
from .tableaux import Tableau, lagrange_weights

INSTANT = 1e-15
"""A state is projected onto the constraints by an Euler step of this share of a real one."""

BRIEF = 1e-9
"""The same where some cells have no capacity, whose equations would drown in the others' rounding."""

ROUGHLY = 1e-2
"""The reduction of the residual in the solves that only estimate an error."""


def combination(weights: Sequence[float] | np.ndarray, fields: Sequence[Fields]) -> Fields:
    values, multiplier = weights[0] * fields[0].values, weights[0] * fields[0].multiplier
    for weight, each in zip(weights[1:], fields[1:], strict=True):
        values += weight * each.values
        multiplier += weight * each.multiplier
    return Fields(fields[0].on, values, multiplier)


def _lacks_capacity(on: Discretisation, t: float) -> bool:
    """Whether some cell stores no heat. Collective."""
    capacities = [means(equation.capacity.at(t).polynomial, len(equation.mesh)) for equation in on.equations]
    return bool(total(on.comm, sum(not capacity.all() for capacity in capacities)))


@dataclass(frozen=True)
class Step:
    """The solved stages of a step from the state `past`."""

    interval: Interval
    tableau: Tableau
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
        self._layout: Layout | None = None
        self._systems: dict[str, StageSystem] = {}

    def _system(self, purpose: str, on: Discretisation, shifts: np.ndarray) -> StageSystem:
        if self._layout is None or self._layout.on is not on:
            self._layout, self._systems = Layout(on), {}
        if purpose not in self._systems or not np.array_equal(self._systems[purpose].shifts, shifts):
            self._systems[purpose] = StageSystem(self._layout, shifts)
        return self._systems[purpose]

    def release(self) -> None:
        """Free the matrices and preconditioners, before others are built."""
        if self._layout is not None:
            comm, self._layout, self._systems = self._layout.on.comm, None, {}
            release_garbage(comm)

    def _tableau_for(self, interval: Interval) -> Tableau:
        """Gauss would carry a rough state's fast components along for good, and the steps would stay short."""
        return self.tableau.damping if interval.rough else self.tableau

    def times(self, interval: Interval) -> list[float]:
        return [interval.at(share) for share in self._tableau_for(interval).c.tolist()]

    def solve(self, past: Past, interval: Interval, guesses: list[Fields], accuracy: Accuracy) -> Step:
        on, times, tableau = guesses[0].on, self.times(interval), self._tableau_for(interval)
        system = self._system("stages", on, tableau.inverse / interval.size)
        carried = [shift * past.load(on, t) for shift, t in zip(system.shifts.sum(axis=1), times, strict=True)]
        frozen = past.cellwise(on) if self.explicit and on.semilinear else None
        stages = system.solve(times, guesses, carried, accuracy, frozen)
        return Step(interval, tableau, past, system, stages, system.iterations)

    def project(self, guess: Fields, heat: np.ndarray, t: float, size: float) -> Fields:
        """Turn `guess` into the fields that meet all constraints and are nearest to the state with the load `heat`.

        Nearest means in L², weighted by the capacities. Where there is no capacity, the equation is a constraint too.
        """
        on, lacking = guess.on, _lacks_capacity(guess.on, t)
        if on.dirichlet is None and not lacking and not anywhere(on.comm, heat.any() or guess.values.any()):
            return guess  # The usual start from zero needs no solver.
        system = self._system("projection", on, np.array([[1 / (size * (BRIEF if lacking else INSTANT))]]))
        frozen = guess.cellwise() if on.semilinear and not lacking else None
        near = Fields(on, guess.values, np.zeros(on.coupling.size))  # Its multiplier is an impulse, not a flux.
        system.solve([t], [near], [system.shifts[0, 0] * heat], frozen=frozen)
        return guess

    def result(self, step: Step) -> Fields:
        """The state at the end of the step."""
        tableau, on, stages, t = step.tableau, step.on, [each.fields for each in step.stages], step.interval.latest
        if tableau.ends_on_stage:
            return stages[-1]
        fresh = combination(tableau.stage_weights, stages).values
        values = fresh + tableau.undamped * step.past.guess(on).values if tableau.undamped else fresh.copy()
        state = Fields(on, values, combination(lagrange_weights(tableau.c, 1.0), stages).multiplier)
        # The stages meet the constraints at their own times, and the old state meets them on its own meshes.
        if on.dirichlet is not None or (tableau.undamped and not step.past.lives_on(on)) or _lacks_capacity(on, t):
            heat = on.apply_mass(t, fresh) + tableau.undamped * step.past.load(on, t)
            return self.project(state, heat, t, step.interval.size)
        return state

    @stage("Estimate")
    def space_error(self, step: Step, settings: Adapt) -> Estimate:
        """The estimator's mean over the stages, with the method's weights."""
        estimates = [
            estimate(each.fields, each.time, _drives(step, i), 1 / step.interval.size, settings)
            for i, each in enumerate(step.stages)
        ]
        return Estimate.mean(estimates, step.tableau.b.tolist())

    @stage("Estimate")
    def time_error(self, step: Step) -> float:
        """An estimate, of order stages + 1, of the step's error as a root mean square weighted by the capacities.

        Where that of the state exceeds 1, the error is relative to it.

        The stages' time derivatives are extrapolated to the start of the step. What they miss of the equation there is
        filtered through the step's own system, which keeps stiff components from dominating. Radau IA has a stage at
        the start, where it sees how the state moves but not how the data do, so its end is looked at too.
        """
        on, system, interval = step.on, step.system, step.interval
        t, state = interval.earliest, step.past.guess(on)
        defect = _defect(step, 0.0, t, state)
        starts_on_stage = step.tableau.c[0] == 0
        if self.explicit and on.semilinear and not starts_on_stage:  # At the start, the lagging source is still right.
            last = step.stages[-1]
            defect += system.evaluate(last.time, last.fields).load
            defect -= system.evaluate(last.time, last.fields, frozen=step.past.cellwise(on)).load
        errors = system.respond([defect] * len(step.stages), ROUGHLY)
        if interval.rough or not step.past.lives_on(on):  # What new meshes add to the state is an error in space.
            heat = on.apply_mass(t, errors[-1].values)
            errors = system.respond([shift * heat for shift in system.shifts.sum(axis=1)], ROUGHLY)
        if starts_on_stage:
            errors += system.respond([_defect(step, 1.0, interval.latest, self.result(step))] * len(errors), ROUGHLY)
        if interval.grace:
            decay = self._system("decay", on, np.array([[1 / interval.grace]]))
            errors = [decay.respond([on.apply_mass(t, each.values) / interval.grace], 1e-3, [t])[0] for each in errors]
        capacity = sum(equation.mass(t).sums[0] for equation in on.equations)
        *squares, of_state, capacity = total(
            on.comm, [*(each.values @ on.apply_mass(t, each.values) for each in (*errors, state)), capacity]
        )
        return float(np.sqrt(max(*squares, 0) / (max(of_state, capacity) or 1))) / (len(step.stages) + 1)


def _drives(step: Step, i: int) -> list[Drive]:
    """Of u and of p at stage i."""
    on, shifts, solved = step.on, step.system.shifts[i], step.stages[i]
    weights, states, given = [*-shifts], [each.fields for each in step.stages], solved.sources
    if (old := step.past.fields_on(on)) is not None:
        weights.append(shifts.sum())
        states.append(old)
    else:
        given = [
            Projection(
                added(source.polynomial, shifts.sum() * heat.polynomial),
                source.remainder + shifts.sum() ** 2 * heat.remainder,
            )
            for source, heat in zip(given, step.past.heat(on, solved.time), strict=True)
        ]
    return list(map(Drive, given, combination(weights, states).parts))


def _defect(step: Step, share: float, t: float, state: Fields) -> np.ndarray:
    """The equations' residual for `state`, with the stages' derivatives and multipliers extrapolated to `share`."""
    on, weights = step.on, lagrange_weights(step.tableau.c, share)
    stages, shifts = [each.fields for each in step.stages], weights @ step.system.shifts
    return on.coupling.subtract_flux(
        step.system.evaluate(t, state).load
        - on.joined(lambda equation, part: equation.stiffness(t)(part), state.parts)
        - (on.apply_mass(t, combination(shifts, stages).values) - shifts.sum() * step.past.load(on, t)),
        combination(weights, stages).multiplier,
    )
