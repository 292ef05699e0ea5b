"""The latest states of a run in time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from ..fem.discretisation import Discretisation, State
from ..fem.previous import ComputedState, PreviousState
from .control import Interval
from .tableaux import lagrange_weights

FOR_GUESSES = 3


class Point(NamedTuple):
    t: float
    state: State


class Trajectory:
    """It has come to `state` at time t. The next step starts from `previous`, by default that state itself.

    It keeps as many of the states on the present meshes as guesses need, or as a method `needs`.
    """

    def __init__(self, t: float, state: State, previous: PreviousState | None = None, needs: int = 1) -> None:
        self.t, self.state, self.previous = t, state, previous or ComputedState(state)
        self._needs, self._recent = needs, list[Point]()
        self._plain_steps = 0

    def advance(self, interval: Interval, state: State) -> None:
        self.t, self.state, self.previous = interval.end, state, ComputedState(state)
        same_spaces = [point for point in self._recent if point.state.discretisation is state.discretisation]
        self._recent = [*same_spaces, Point(self.t, state)][-max(FOR_GUESSES, self._needs) :]
        self._plain_steps = self._plain_steps + 1 if interval.is_plain else 0

    @property
    def extrapolates(self) -> bool:
        return len(self._recent) > 1

    def forget(self) -> None:
        self._recent = []

    @property
    def usable(self) -> list[Point]:
        """The last states that the method can build on: no jump and no odd step lies between them."""
        return self._recent[-min(self._plain_steps + 1, self._needs) :]

    def restore(self, points: Sequence[Point]) -> None:
        """Those that were `usable` before a restart."""
        self._recent, self._plain_steps = list(points), max(len(points) - 1, 0)

    def evenly_spaced(self, count: int, coming: Interval) -> list[State]:
        """The last `count` states if the `coming` step continues their steps, and else none."""
        points = self.usable[-count:]
        if len(points) < count or not coming.is_plain:
            return []
        is_even = math.isclose(self.t - points[0].t, (count - 1) * coming.size, rel_tol=1e-6)
        return [point.state for point in points] if is_even else []

    def guesses(self, discretisation: Discretisation, times: list[float]) -> list[State]:
        """Extrapolate the latest states, as long as the meshes have stayed the same. Collective."""
        if not self.extrapolates or self.state.discretisation is not discretisation:
            guess = self.state if self.state.discretisation is discretisation else self.previous.guess(discretisation)
            return [guess.copy() for _ in times]
        nodes, states = zip(*self._recent[-max(FOR_GUESSES, len(self.usable)) :], strict=True)
        if times[-1] - nodes[-1] > 2 * min(later - earlier for earlier, later in pairwise(nodes)):
            nodes, states = nodes[-1:], states[-1:]
        return [State.combination(lagrange_weights(nodes, t), states) for t in times]
