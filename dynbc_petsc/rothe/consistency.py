"""Projects a state onto the constraints: ties, Dirichlet values, and the equations that have no time derivative."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..fem.cellwise import difference
from ..fem.discretisation import Discretisation, State, StateValues
from ..fem.model import DiffusionEntry, Model
from ..fem.previous import ComputedState, PreviousState
from ..fem.projection import Piecewise
from ..parallel.reductions import anywhere, largest
from ..problem import Constant
from ..solver.layout import Layout
from ..solver.stages import Stage, evaluate
from ..solver.system import StageSystem

INSTANT = 1e-15
"""A state is projected onto the constraints by an Euler step of this share of a real one."""

BRIEF = 1e-9
"""The same where some cells have no capacity, whose equations would drown in the others' rounding."""

BRIEF_FOR_SYSTEMS = 1e-7
"""The same where a field follows from the time derivative of another, which divides rounding by this share."""

ROUNDING = 1e-13
"""Of a field's size."""


def lacks_capacity(stage: Stage) -> bool:
    """Whether some field stores nothing in some of its cells. Collective."""
    discretisation, lacking = stage.state.discretisation, False
    for equation, coefficients in zip(discretisation.equations, stage.coefficients, strict=True):
        capacities = coefficients.mean_capacity
        lacking |= not (capacities if equation.present is None else capacities[equation.present]).all()
    return anywhere(discretisation.comm, lacking)


def _needs_no_projection(guess: State, previous: PreviousState, t: float) -> bool:
    """Whether the `guess` is the `previous` state but for rounding, and meets all constraints. Collective."""
    discretisation = guess.discretisation
    discretisation.impose_dirichlet_values(t, guess.values)
    values, given = StateValues(guess), previous.projections(discretisation)
    pairs = [(cellwise, each.polynomial) for cellwise, each in zip(guess.cellwise(), given, strict=True)]
    for tie in discretisation.ties:
        on_surface = values.on(tie.surface.site)
        pairs.append((on_surface[tie.bulk.name], on_surface[tie.surface.name]))
    mine = [[np.abs(each).max(initial=0) for each in (difference(ours, theirs), ours)] for ours, theirs in pairs]
    gaps, sizes = largest(discretisation.comm, mine).T
    return bool((gaps <= ROUNDING * sizes).all()) and not lacks_capacity(evaluate(t, guess))


def _with_unit_capacities(model: Model) -> Model:
    """The model in which nothing happens, so that a step is the L² projection onto the ties and Dirichlet values."""

    def constant(value: float, labels: np.ndarray) -> Piecewise:
        number, zero = Constant(value), Constant(0)
        return Piecewise(tuple(number if used else zero for used in labels), ("",) * len(labels))

    fields = [
        replace(
            each,
            capacities={each.name: constant(1, each.lives)},
            enthalpy=None,
            diffusion=(DiffusionEntry(constant(0, each.lives)),),
            reaction=constant(0, each.lives),
        )
        for each in model.fields
    ]
    return replace(model, fields=tuple(fields), sources=())


class Projector:
    """For steps of about `step_size`. `system_for` gives the system with some shifts. Methods are collective."""

    def __init__(
        self, discretisation: Discretisation, step_size: float, system_for: Callable[[np.ndarray], StageSystem]
    ) -> None:
        self._discretisation, self._step_size, self._system_for = discretisation, step_size, system_for

    def of(self, previous: PreviousState, t: float) -> State:
        """The consistent state that is nearest to one from other meshes, or to data."""
        discretisation, model = self._discretisation, self._discretisation.model
        guess = previous.guess(discretisation)
        if not model.has_cross_capacity:
            if _needs_no_projection(guess, previous, t):  # A uniform start, for one, takes no solver.
                return guess
            return self.nearest(guess, previous.load(discretisation, t), t)
        state = self._in_l2(guess, discretisation.load(previous.projections(discretisation)), t)
        if len(model.differential) == len(model.fields):
            return state
        return self.nearest(state, ComputedState(state).load(discretisation, t), t)

    def nearest(self, guess: State, stored: np.ndarray, t: float) -> State:
        """Turn `guess` into the consistent state that is nearest to the one with the load `stored`.

        Nearest means in L², weighted by the capacities. Where there is no capacity, the equation is a constraint too.
        """
        discretisation = self._discretisation
        if discretisation.model.is_second_order:
            return self._in_l2(guess, discretisation.load(ComputedState(guess).projections(discretisation)), t)
        lacking = lacks_capacity(evaluate(t, guess))
        share = BRIEF_FOR_SYSTEMS if discretisation.model.has_cross_capacity else BRIEF if lacking else INSTANT
        system = self._system_for(np.array([[1 / (self._step_size * share)]]))
        frozen = None if lacking or discretisation.is_linear else guess.copy()
        near = replace(guess, multiplier=np.zeros_like(guess.multiplier))  # Its multiplier is an impulse, not a flux.
        system.solve([t], [near], [system.shifts[0, 0] * stored], frozen=frozen)
        return guess

    def _in_l2(self, guess: State, load: np.ndarray, t: float) -> State:
        plain = Discretisation(self._discretisation.pair, _with_unit_capacities(self._discretisation.model))
        system = StageSystem(Layout(plain), np.ones((1, 1)))
        system.solve([t], [State(plain, guess.values, np.zeros_like(guess.multiplier))], [load])
        return guess
