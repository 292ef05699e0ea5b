"""Looks ahead with long steps, to learn how large a solution gets that is still growing out of nothing.

Errors are measured against the solution's variation so far. On the tail of a pulse that is tiny, and following the tail
closely would take many steps for nothing.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from ..adapt.outcome import Outcome, Silent
from ..fem.model import Model
from ..parallel.errors import SolverError
from ..parallel.reductions import largest
from ..problem import Adapt
from .loop import RotheLoop

LOOSE_TOLERANCE = 0.03
MOST_STEPS, MOST_TRIAL_STEPS = 100, 3000
PATIENCE, RAPID = 6, 3.0
"""It is worth looking ahead when the variation grows by the second factor within so many steps."""


def may_amplify(model: Model) -> bool:
    """Whether a tiny error can grow into a large one, as a seed does. Then nothing is too small to follow."""
    if any(source.value.fields and source.kind in ("source", "reaction", "inflow") for source in model.sources):
        return True
    reactions = (each for field in model.fields if field.name in field.stored for each in field.reaction.coefficients)
    return any(each.variables or each(np.zeros((3, 1)), 0.0) < 0 for each in reactions)


def with_long_steps(loop: RotheLoop, tolerance: float = LOOSE_TOLERANCE) -> RotheLoop:
    """A loop for the same problem that neither adapts nor reports."""
    span = replace(loop.time, method="radau2a-2", tolerance=tolerance, sources="implicit", max_step=None)
    return RotheLoop(span, Adapt(strategy="none", estimate_every=0), 0, loop.schedule, Silent())


def rough_outcomes(loop: RotheLoop) -> Iterator[Outcome]:
    """Those of long steps from where the `loop` stands, on its present meshes. Collective."""
    with closing(with_long_steps(loop)) as ahead:
        ahead.resume(loop.state, loop.loop_state())
        for outcome in islice(ahead, MOST_STEPS):
            loop.monitor.working(f"a rough look ahead has come to t = {outcome.time:.6g}")
            yield outcome


def time_of_blow_up(careful: RotheLoop, reached: float = 0.0) -> float | None:
    """Runs a loop with automatic steps, and says where they fail with a solution far beyond the size `reached`."""

    def size() -> float:
        return largest(careful.discretisation.comm, np.abs(careful.state.values).max(initial=0))

    first = size()
    with closing(careful):
        try:
            deque(islice(careful, MOST_TRIAL_STEPS), maxlen=0)
        except SolverError:
            return careful.t if size() > 2 * max(first, reached) else None
    return None


class Scout:
    """Looks ahead at most once in a run. Collective."""

    def __init__(self) -> None:
        self._scales: deque[np.ndarray] = deque(maxlen=PATIENCE + 1)
        self._has_looked = False

    def outcomes_ahead(self, loop: RotheLoop) -> Iterator[Outcome]:
        """After each accepted step of the `loop`: none, or those of the long steps."""
        if self._has_looked or loop.t <= loop.time.start + 2 * loop.control.settling or loop.finished:
            return
        self._scales.append(loop.variation.largest.copy())
        if len(self._scales) <= PATIENCE or not (self._scales[-1] > RAPID * self._scales[0]).any():
            return
        self._has_looked = True
        if may_amplify(loop.discretisation.model):
            return
        with suppress(SolverError):  # The run itself will meet that in its time.
            yield from rough_outcomes(loop)
