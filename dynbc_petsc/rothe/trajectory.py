"""The latest states of a run in time."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

from ..fem.discretisation import Discretisation, State
from ..fem.previous import ComputedState, PreviousState
from .tableaux import lagrange_weights

KEPT = 3


class _Point(NamedTuple):
    t: float
    state: State


class Trajectory:
    """It has come to `state` at time t. The next step starts from `previous`, by default that state itself."""

    def __init__(self, t: float, state: State, previous: PreviousState | None = None) -> None:
        self.t, self.state, self.previous = t, state, previous or ComputedState(state)
        self._recent: list[_Point] = []

    def advance(self, t: float, state: State) -> None:
        self.t, self.state, self.previous = t, state, ComputedState(state)
        same_spaces = [point for point in self._recent if point.state.discretisation is state.discretisation]
        self._recent = [*same_spaces, _Point(t, state)][-KEPT:]

    @property
    def extrapolates(self) -> bool:
        return len(self._recent) > 1

    def forget(self) -> None:
        self._recent = []

    def guesses(self, discretisation: Discretisation, times: list[float]) -> list[State]:
        """Extrapolate the latest states, as long as the meshes have stayed the same. Collective."""
        if not self.extrapolates or self.state.discretisation is not discretisation:
            guess = self.state if self.state.discretisation is discretisation else self.previous.guess(discretisation)
            return [guess.copy() for _ in times]
        nodes, states = zip(*self._recent, strict=True)
        if times[-1] - nodes[-1] > 2 * min(later - earlier for earlier, later in pairwise(nodes)):
            nodes, states = nodes[-1:], states[-1:]
        return [State.combination(lagrange_weights(nodes, t), states) for t in times]
