"""Runs a loop with automatic steps, and is the base of one with constant steps."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..adapt.indicators import Estimate
from ..adapt.outcome import Outcome
from ..fem.discretisation import Discretisation, State
from .loop import RotheLoop
from .scouting import Scout


class LoopRunner:
    """Passes on to the `loop` all but the stepping itself. Collective."""

    def __init__(self, loop: RotheLoop) -> None:
        self._loop = loop

    @property
    def state(self) -> State:
        return self._loop.state

    @property
    def estimate(self) -> Estimate | None:
        return self._loop.estimate

    def start(self, discretisation: Discretisation) -> Outcome:
        return self._loop.start(discretisation)

    def resume(self, state: State, loop_state: dict, companions: Sequence[State]) -> None:
        self._loop.resume(state, loop_state, companions)

    def close(self) -> None:
        self._loop.close()


class AutomaticSteps(LoopRunner):
    def __iter__(self) -> Iterator[Outcome]:
        loop, scout = self._loop, Scout()
        for outcome in loop:
            yield outcome
            del outcome
            for ahead in scout.outcomes_ahead(loop):
                loop.variation.largest = np.maximum(loop.variation.largest, ahead.loop_state["variation"][1])
