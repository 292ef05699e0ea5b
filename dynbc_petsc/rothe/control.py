"""Chooses the length of the time steps."""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass

from ..parallel.errors import SolverError
from ..problem import Time

SAFETY = 0.9
KEEP = 0.95, 1.5
"""Between these factors the step stays as it is, so that the preconditioner does too."""
SHRINK_MOST, GROW_MOST = 0.2, 4.0
SHORTEST = 1e-12
"""A run gives up at a step of this share of the time gone by."""


@dataclass(frozen=True)
class Interval:
    """A step. Its `size` is `end` − `start` but for rounding, so that equal steps share their matrices.

    Data are read between `earliest` and `latest`, which lie just inside a listed time: data may jump there.
    """

    start: float
    size: float
    end: float
    earliest: float
    latest: float

    def at(self, share: float) -> float:
        return self.latest if share == 1 else max(self.start + share * self.size, self.earliest)


class StepControl:
    """`size` is the length that the next step would have if no listed time were near. The error is O(size^order)."""

    def __init__(self, settings: Time, order: int) -> None:
        self.settings, self.order = settings, order
        self.automatic = settings.tolerance is not None
        self._longest = settings.max_step or math.inf
        self.size = float(min(settings.step, self._longest))
        self._listed = {float(t) for t in settings.hit}
        self._targets = sorted({t for t in self._listed if settings.start < t < settings.end} | {float(settings.end)})
        self._rejected = False

    def _slack(self, t: float) -> float:
        return max(1e-9 * self.size, 4 * math.ulp(t))

    def finished(self, t: float) -> bool:
        return t >= self.settings.end - self._slack(t)

    def next_step(self, t: float) -> Interval:
        slack = self._slack(t)
        target = self._targets[bisect.bisect_right(self._targets, t + slack)]
        if self.automatic:
            left = target - t
            if left <= min(1.05 * self.size, self._longest):
                end = target
            else:  # Two equal steps are better than a full one and a sliver.
                end = t + (left / 2 if left < 2 * self.size - slack else self.size)
        else:
            end = self.settings.start + (math.floor((t + slack - self.settings.start) / self.size) + 1) * self.size
        end = target if end >= target - self._slack(end) else end
        size = self.size if abs(end - t - self.size) <= self._slack(end) else end - t
        return Interval(t, size, end, t + self._margin(t, size), end - self._margin(end, size))

    def _margin(self, t: float, size: float) -> float:
        return max(4 * math.ulp(t), 1e-14 * size) if t in self._listed else 0.0

    def _factor(self, error: float) -> float:
        assert self.settings.tolerance is not None
        ideal = SAFETY * (self.settings.tolerance / error) ** (1 / self.order) if error else math.inf
        return min(max(ideal, SHRINK_MOST), GROW_MOST)

    def too_large(self, error: float) -> bool:
        return not error <= (self.settings.tolerance or math.inf)

    def accept(self, step: Interval, error: float) -> None:
        factor = min(self._factor(error), 1.0 if self._rejected else GROW_MOST)
        # A step that a listed time cut short says little against the longer one.
        wanted = step.size * factor if factor < 1 else max(step.size * factor, self.size)
        if not KEEP[0] <= wanted / self.size <= KEEP[1] or wanted >= self._longest:
            self.size = min(wanted, self._longest)
        self._rejected = False

    def reject(self, step: Interval, error: float, reason: str) -> None:
        t, self.size, self._rejected = step.start, step.size * self._factor(error), True
        if self.size < max(SHORTEST * (t - self.settings.start + self.settings.step), 100 * math.ulp(t)):
            raise SolverError(
                f"at t = {t:.9g} the time step has shrunk to {self.size:.2g}, and {reason}; "
                "the solution may blow up, or the data jump at a time that time.hit does not list"
            )
