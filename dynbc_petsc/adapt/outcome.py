"""What the loops yield, and what they need from whoever runs them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ..fem.discretisation import Discretisation, State
from ..solver.stages import Stage, StageEquations
from .indicators import Estimate


@dataclass(frozen=True)
class Solved:
    """The `stages` that satisfy some `equations`, with their `weights` in the step's means."""

    equations: StageEquations
    stages: list[Stage]
    weights: np.ndarray
    iterations: int


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A level, an accepted step, or with nothing `solved` the state that a transient run starts from.

    `index` is the level or the step. `loop_state` is what the loop needs to go on from here after a restart, and
    `companions` further states that it needs too. `columns` are the loop's own additions to the history. With an
    accuracy, `noticeable` is the error that the user accepts in the first field.
    """

    index: int
    time: float
    state: State
    solved: Solved | None
    estimate: Estimate | None
    level: int
    final: bool
    loop_state: dict[str, Any]
    columns: dict[str, float] = field(default_factory=dict)
    companions: Sequence[State] = ()
    noticeable: float | None = None


class Monitor(Protocol):
    """Methods are collective."""

    def note(self, message: str) -> None:
        """A remark for the user."""

    def working(self, message: str) -> None:
        """Called between the parts of a step or level. It may show a sign of life, or stop the run by raising."""

    def rewind(self) -> None:
        """The outcomes so far are void, and the run begins again."""


class Silent:
    """A monitor for a loop whose outcomes no user sees."""

    def note(self, message: str) -> None:
        pass

    def working(self, message: str) -> None:
        pass

    def rewind(self) -> None:
        pass


class Loop(Protocol):
    """After `start` or `resume`, it yields the further outcomes. Everything is collective."""

    @property
    def state(self) -> State: ...

    @property
    def estimate(self) -> Estimate | None: ...

    def start(self, discretisation: Discretisation) -> Outcome: ...

    def resume(self, state: State, loop_state: dict[str, Any], companions: Sequence[State]) -> None: ...

    def __iter__(self) -> Iterator[Outcome]: ...

    def close(self) -> None:
        """Drop the solvers. Not collective."""
