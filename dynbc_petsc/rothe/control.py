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
STRETCH = 0.01
"""A constant step grows by up to this share rather than leave a sliver beside a listed time or the end."""
SHORTEST = 1e-12
"""A run gives up at a step of this share of the time gone by."""
SETTLING = 0.05
"""The time that rough data get to settle is the first step, but at most this share of the run."""
FOR_TOLERANCE = "to meet time.tolerance"


@dataclass(frozen=True)
class Interval:
    """A step. Its `size` is `end` − `start` but for rounding, so that equal steps share their matrices.

    Data are read between `earliest` and `latest`, which lie just inside a listed time: data may jump there. The step's
    error counts as it will be a time `grace` after its end. A `rough` step starts from a state that is likely to hold
    fast components, which should be damped and not followed.
    """

    start: float
    size: float
    end: float
    earliest: float
    latest: float
    grace: float
    rough: bool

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
        self._settling = min(settings.step, SETTLING * (settings.end - settings.start))
        self._rejections = 0

    def _slack(self, t: float) -> float:
        return max(1e-9 * self.size, 4 * math.ulp(t))

    def finished(self, t: float) -> bool:
        return t >= self.settings.end - self._slack(t)

    def next_step(self, t: float) -> Interval:
        if self.automatic:
            self._require_progress(t, FOR_TOLERANCE)
        slack = self._slack(t)
        passed = bisect.bisect_right(self._targets, t + slack)
        target = self._targets[passed]
        if self.automatic:
            left = target - t
            if left <= min(1.05 * self.size, self._longest):
                end = target
            else:  # Two equal steps are better than a full one and a sliver.
                end = t + (left / 2 if left < 2 * self.size - slack else self.size)
        else:
            stretch = max(min(STRETCH * self.size, (self._longest - self.size) / 2), slack)
            end = self.settings.start + (math.floor((t + stretch - self.settings.start) / self.size) + 1) * self.size
            end = target if end >= target - stretch else end
        end = target if end >= target - self._slack(end) else end
        size = self.size if abs(end - t - self.size) <= self._slack(end) else end - t
        # Following a jump through all its time scales would take steps and cells without end.
        settled = min((self._targets[passed - 1] if passed else self.settings.start) + self._settling, target)
        grace = settled - end if settled - end > 0.1 * size else 0.0
        rough = self.automatic and (t < settled - slack or self._rejections > 1)
        return Interval(t, size, end, t + self._margin(t, size), end - self._margin(end, size), grace, rough)

    def _margin(self, t: float, size: float) -> float:
        return max(4 * math.ulp(t), 1e-14 * size) if t in self._listed else 0.0

    def _factor(self, error: float) -> float:
        assert self.settings.tolerance is not None
        ideal = SAFETY * (self.settings.tolerance / error) ** (1 / self.order) if error else math.inf
        return min(max(ideal, SHRINK_MOST), GROW_MOST)

    def too_large(self, error: float) -> bool:
        return not error <= (self.settings.tolerance or math.inf)

    def accept(self, step: Interval, error: float) -> None:
        factor = min(self._factor(error), 1.0 if self._rejections else GROW_MOST)
        # A step that a listed time cut short says little against the longer one.
        wanted = step.size * factor if factor < 1 else max(step.size * factor, self.size)
        if not KEEP[0] <= wanted / self.size <= KEEP[1] or wanted >= self._longest:
            self.size = min(wanted, self._longest)
        self._rejections = 0

    def reject(self, step: Interval, error: float, reason: str = FOR_TOLERANCE) -> None:
        # A second failure shows that the error does not follow its order.
        self.size = step.size * min(self._factor(error), 0.5 if self._rejections else 1.0)
        self._rejections += 1
        self._require_progress(step.start, reason)

    def _require_progress(self, t: float, reason: str) -> None:
        if self.size < max(SHORTEST * (t - self.settings.start + self._settling), 100 * math.ulp(t)):
            raise SolverError(
                f"at t = {t:.9g} the time step has shrunk to {self.size:.2g} {reason}; "
                "the solution may blow up, or the data jump at a time that time.hit does not list"
            )
