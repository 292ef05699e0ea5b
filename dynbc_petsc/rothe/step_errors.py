"""A step's errors in space and in time."""

from __future__ import annotations

import numpy as np

from ..adapt.estimator import Weighting, estimate
from ..adapt.indicators import Estimate
from ..adapt.residuals import RightSide
from ..fem.cellwise import Term
from ..fem.discretisation import State, StateValues
from ..parallel.options import stage as log_stage
from ..problem import Adapt
from ..solver.stages import evaluate
from .stepper import Step, Stepper, lags

ROUGHLY = 1e-2
"""The reduction of the residual in the solves that only estimate an error."""


@log_stage("Estimate")
def space_error(step: Step, settings: Adapt, duration: float, weighting: Weighting | None = None) -> Estimate:
    """The estimator's mean over the stages, with the method's weights. Collective.

    What a residual leaves in the state adds up over the run, however short the steps are. So robust weights count the
    capacity over the run's `duration` as a reaction, and not over the step.
    """
    if step.tableau.coupled_stages == 1:  # Stages that are solved in turn are too rough to count, but for the last.
        return estimate(step.stages[-1], settings, _time_terms(step, -1), 1 / duration, weighting)
    estimates = [
        estimate(stage, settings, _time_terms(step, i), 1 / duration, weighting) for i, stage in enumerate(step.stages)
    ]
    return Estimate.combination(step.tableau.b, estimates)


def _time_terms(step: Step, i: int) -> list[RightSide]:
    """By equation, minus the time derivative of what it stores, at stage i."""
    discretisation, shifts, t = step.discretisation, step.equations.shifts[i], step.stages[i].time
    weights, states = [*-shifts], step.states
    terms: list[list[Term]] = [[] for _ in discretisation.equations]
    if (old := step.previous.state_in(discretisation)) is None:
        terms = [[term] for term in _stored_before(step, i, shifts.sum())]
    else:
        weights.append(shifts.sum())
        states.append(old)
        if not discretisation.stores_plainly:
            terms = [[Term(shifts.sum(), stored)] for stored in StateValues(old).stored_otherwise(t)]
    if not discretisation.stores_plainly:
        for of_equation, stored in zip(terms, step.equations.stored_otherwise(-shifts, step.stages, t), strict=True):
            of_equation.append(Term(1.0, stored))
    return list(map(RightSide, terms, State.combination(weights, states).parts))


def _stored_before(step: Step, i: int, factor: float) -> list[Term]:
    """By equation, a multiple of what the previous state stores at the time of stage i."""
    discretisation, stage = step.discretisation, step.stages[i]
    capacities = [each.capacity.polynomial for each in stage.coefficients]
    if discretisation.stores_plainly and all(each.shape[1] == 1 for each in capacities):
        # Mere factors need no copy of the fields.
        fields = step.previous.projections(discretisation)
        return [Term(factor * capacity[:, 0], field) for capacity, field in zip(capacities, fields, strict=True)]
    return [Term(factor, stored) for stored in step.previous.stored(discretisation, stage.time)]


@log_stage("Estimate")
def time_errors(stepper: Stepper, step: Step) -> list[State]:
    """Estimates, of order stages + 1, of the error that the step adds; the largest of them counts. Collective.

    The stages' time derivatives are extrapolated to the start of the step. What they miss of the equation there is
    filtered through the step's own system, which keeps stiff components from dominating. Radau IA has a stage at the
    start, where it sees how the state moves but not how the data do, so its end is looked at too.
    """
    if step.formula.earlier:
        return [gap_to_extrapolation(step)]
    discretisation, system, interval, count = step.discretisation, step.system, step.interval, len(step.system.shifts)
    t, state, last = interval.earliest, step.previous.guess(discretisation), step.stages[-1]
    defect = _defect(step, 0.0, t, state)
    starts_on_stage = step.tableau.c[0] == 0
    if step.formula.explicit and lags(discretisation) and not starts_on_stage:
        # At the start, the lagging source is still right.
        defect += evaluate(last.time, last.state).load - (last.load - last.carried)
    if interval.is_plain:  # Only an automatic step may be tried again.
        for term in discretisation.sources:
            term.value.forget_before(step.stages[0].time)
    errors = system.respond([defect] * count, ROUGHLY)
    if interval.rough or step.previous.state_in(discretisation) is None:  # What new meshes add is an error in space.
        stored = _stored_by(errors[-1], last.state, t)
        errors = system.respond([shift * stored for shift in system.shifts.sum(axis=1)], ROUGHLY)
    if starts_on_stage:
        errors += system.respond([_defect(step, 1.0, interval.latest, stepper.result(step))] * count, ROUGHLY)
    if interval.grace and not discretisation.model.has_cross_capacity:
        decay = stepper.system("decay", discretisation, np.array([[1 / interval.grace]]))
        loads = [_stored_by(each, last.state, t) / interval.grace for each in errors]
        errors = [decay.respond([load], 1e-3, at=[last])[0] for load in loads]
    # A single stage of several covers only the share of the step that is on the diagonal.
    share = 1 / (count + 1) if count == len(step.stages) else 1 / (3 * step.tableau.a[0, 0])
    return [State.combination([share], [each]) for each in errors]


def gap_to_extrapolation(step: Step) -> State:
    """For a multistep formula. This is the error of the one below it, whose order is less by one."""
    formula = step.formula
    ahead = formula.predicted.guess(step.discretisation)
    share = step.tableau.a[0, 0] / len(formula.earlier)
    return State.combination([share, -share], [step.states[-1], ahead])


def _stored_by(change: State, state: State, t: float) -> np.ndarray:
    """What a small `change` of the `state` adds to the stored amounts."""
    if not any(field.enthalpy for field in state.discretisation.model.fields):
        return change.stored(t)
    share = 1e-6  # A whole change might cross a melting range, of which the step's Jacobian knows nothing.
    return (State.combination([1, share], [state, change]).stored(t) - state.stored(t)) / share


def _defect(step: Step, share: float, t: float, state: State) -> np.ndarray:
    """The equations' residual for `state`, with the stages' derivatives and multipliers extrapolated to `share`."""
    discretisation, weights = step.discretisation, step.tableau.extrapolating(share)
    shifts = weights @ step.equations.shifts
    rate = discretisation.apply(discretisation.mass(t), State.combination(shifts, step.states).values)
    if not discretisation.stores_plainly:
        rate += discretisation.load(step.equations.stored_otherwise(shifts, step.stages, t))
    rate -= shifts.sum() * step.previous.load(discretisation, t)
    at_state = evaluate(t, state)
    residual = at_state.load - discretisation.apply(at_state.stiffness, state.values) - rate
    return discretisation.subtract_multiplier_loads(residual, State.combination(weights, step.states).multiplier)
