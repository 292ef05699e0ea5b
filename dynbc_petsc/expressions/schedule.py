"""What the data do in time: where they jump or kink, and which steps would pass over a pulse."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..problem.coefficient import Coefficient
from .composition import WithFunctions
from .events import events_of, merged
from .formula import Expression
from .pulses import Watch
from .sampled import SampledFunction

if TYPE_CHECKING:
    from mpi4py import MPI


class Schedule:
    """The course of some coefficients from `start` to `end`, in the `box` between a lower and an upper corner.

    `jumps` and `kinks` are ascending times strictly between start and end. A jump's two sides are the values at 4 ulp
    before and after it. No kink is a jump too. It is the same on all ranks of `comm`, and collective.
    """

    def __init__(
        self,
        coefficients: Iterable[Coefficient],
        box: Sequence[Sequence[float]],
        start: float,
        end: float,
        comm: MPI.Intracomm | None = None,
    ) -> None:
        lower, upper = (np.array(corner, float) for corner in box)
        parts = [part for whole in coefficients for part in _parts(whole) if "t" in part.variables]
        expressions = [part for part in dict.fromkeys(parts) if isinstance(part, Expression)]
        self._functions = [SampledFunction(part, lower, upper, start, end, comm)
                           for part in dict.fromkeys(parts) if not isinstance(part, Expression)]
        self._watches = [Watch(expression, lower, upper, start, end) for expression in expressions]
        events = [events_of(expression, start, end) for expression in expressions]
        jumps = merged([*(each.jumps for each in events), *(function.jumps for function in self._functions)])
        first = start + max(_margin(start), 1e-20 * (end - start))
        jumps = jumps[(jumps > first) & (jumps < end - _margin(end))]
        kinks = merged([each.kinks for each in events])
        known = np.array([start, *jumps, end])
        following = np.searchsorted(known, kinks).clip(1, len(known) - 1)
        apart = np.minimum(kinks - known[following - 1], known[following] - kinks) > 8 * np.spacing(np.abs(kinks))
        apart &= kinks > first
        self.jumps: list[float] = jumps.tolist()
        self.kinks: list[float] = kinks[apart].tolist()
        self._limits: list[float] = known.tolist()

    def between_jumps(self, start: float, end: float, reach: float) -> tuple[float, float]:
        """A span widened by `reach` each way, but not past a jump or the ends of the run."""
        following = bisect_right(self._limits, (start + end) / 2)
        earlier, later = self._limits[following - 1 : following + 1]
        return min(max(start - reach, earlier), start), max(min(end + reach, later), end)

    def courses(self, times: np.ndarray) -> np.ndarray:
        """`[time, quantity]`: the highest and lowest values of the data, or their values at some points."""
        of_functions = [function.courses(times) for function in self._functions]
        values = np.hstack([watch.courses(times) for watch in self._watches] + of_functions)
        return np.where(np.isfinite(values), values, 0.0)

    def longest_step(self, t: float, wanted: float) -> float:
        """The longest step up to `wanted` whose few samples cannot miss a pulse. It passes no jump."""
        following = bisect_right(self.jumps, t + _margin(t))
        if following < len(self.jumps) and self.jumps[following] < t + wanted - _margin(t + wanted):
            wanted = self.jumps[following] - t
        for function in self._functions:
            wanted = function.longest_step(t, wanted)
        # A shorter step is not always a safe one, so all are asked again.
        while (step := min((_longest(watch, t, wanted) for watch in self._watches), default=wanted)) < wanted:
            wanted = step
        return wanted


def _parts(coefficient: Coefficient) -> Iterator[Coefficient]:
    if isinstance(coefficient, WithFunctions):
        yield coefficient.outer
        for function in coefficient.functions.values():
            yield from _parts(function)
    else:
        yield coefficient


def _margin(t: float) -> float:
    return 8 * math.ulp(t)


def _longest(watch: Watch, t: float, wanted: float) -> float:
    def is_safe(step: float) -> bool:
        margin = max(_margin(abs(t) + step), 1e-14 * step)  # Either end may lie on a jump.
        return step < 1000 * max(margin, 1e-15 * watch.duration) or not watch.has_pulse(t + margin, t + step - margin)

    if is_safe(wanted):
        return wanted
    unsafe, safe = wanted, wanted / 2
    while not is_safe(safe):
        unsafe, safe = safe, safe / 2
    for _ in range(6):
        middle = (safe + unsafe) / 2
        safe, unsafe = (middle, unsafe) if is_safe(middle) else (safe, middle)
    return safe
