"""Finds the values of a field at which a coefficient changes abruptly."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..expressions import Expression, compose
from ..expressions.events import events_of
from ..expressions.substitution import substituted
from ..fem.fronts import Abrupt, Transition
from ..fem.model import Model
from ..fem.piecewise import Piecewise
from ..parallel.errors import InputError
from ..problem import Coefficient

_FARTHEST = 1e8
_MOST_JUMPS = 16


def with_transitions(data: Piecewise, variable: str, melting: Sequence[tuple[float, ...]]) -> Piecewise:
    """The same coefficients, marked as abrupt if they are. `melting` has each label's range, or nothing."""
    if data.fields != {variable}:
        return data
    found = {each: _transition(*each, variable) for each in set(zip(data.coefficients, melting, strict=True))}
    transitions = tuple(found[each] for each in zip(data.coefficients, melting, strict=True))
    return Abrupt(data.coefficients, data.keys, data.sign, transitions) if any(transitions) else data


def has_fronts(model: Model) -> bool:
    """Whether something melts, or a diffusion jumps with its field. The solution then has a kink inside cells."""
    return any(isinstance(data, Abrupt) for data in [*model.data(), *(field.enthalpy for field in model.fields)])


def _transition(coefficient: Coefficient, melting: tuple[float, ...], variable: str) -> Transition | None:
    if not coefficient.fields:
        return None
    if isinstance(coefficient, Expression):
        jumps = breaks_of(coefficient, variable)[0]
    else:
        jumps = _jump_between(coefficient, variable, *melting) if melting else ()
    if melting:
        low, high = melting
        levels = np.array([low - (high - low) / 10, low, high, high + (high - low) / 10])
        below, within, above = np.abs(_changes(coefficient, variable, levels))
        melting = melting if within > 20 * min(below, above) else ()  # Twice as steep as beside the range.
    return Transition(jumps, melting) if jumps or melting else None


def breaks_of(coefficient: Coefficient, variable: str) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The values at which an expression jumps, and those at which it has a kink. They are read from its form."""
    if not isinstance(coefficient, Expression):
        return (), ()
    # The search knows only jumps in time, so the variable takes the place of t.
    in_time = substituted(coefficient, {variable: compose("t"), "t": compose("x")})
    assert isinstance(in_time, Expression)
    try:
        jumps, kinks = events_of(in_time, -_FARTHEST, _FARTHEST)
    except InputError:  # It jumps without end, as floor(u) does.
        return (), ()
    return tuple(jumps.tolist()) if len(jumps) <= _MOST_JUMPS else (), tuple(kinks.tolist())


def _changes(coefficient: Coefficient, variable: str, levels: np.ndarray) -> np.ndarray:
    """From each level to the next, at some place and time."""
    with np.errstate(all="ignore"):
        return np.diff(coefficient(np.ones((3, len(levels))), 0.0, {variable: levels}) + 0 * levels)


def _jump_between(coefficient: Coefficient, variable: str, low: float, high: float) -> tuple[float, ...]:
    """Follows the largest change. Across a jump, that stays as large however short the interval."""
    levels, changes = np.array([low, high]) + 1e-3 * (high - low) * np.array([-1, 1]), []
    for _ in range(11):
        levels = np.linspace(levels[0], levels[-1], 33)
        steps = np.abs(_changes(coefficient, variable, levels))
        levels = levels[steps.argmax() :][:2]
        changes.append(steps.max())
    return (float(levels[1]),) if changes[-1] > changes[0] / 2 else ()
