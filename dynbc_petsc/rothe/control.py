"""Chooses the length of the time steps."""

from __future__ import annotations

import bisect
import math

from ..parallel.errors import SolverError
from ..problem import Time

SAFETY = 0.9
KEEP = 0.9, 1.5
"""Between these factors the step stays as it is, so that the preconditioner does too."""
SHRINK_MOST, GROW_MOST = 0.2, 4.0


class StepControl:
    """`size` is the length that the next step would have if no listed time were near. The error is O(size^order)."""

    def __init__(self, settings: Time, order: int) -> None:
        self.settings, self.order = settings, order
        self.automatic = settings.tolerance is not None
        self._longest = settings.max_step or math.inf
        self.size = float(min(settings.step, self._longest))
        self._targets = sorted(
            {float(t) for t in settings.hit if settings.start < t < settings.end} | {float(settings.end)}
        )
        self._rejected = False

    def _slack(self, t: float) -> float:
        return max(1e-9 * self.size, 4 * math.ulp(t))

    def finished(self, t: float) -> bool:
        return t >= self.settings.end - self._slack(t)

    def next_step(self, t: float) -> tuple[float, float]:
        """The length of the step from t, and the time it ends on."""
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
        return (self.size if abs(end - t - self.size) <= self._slack(end) else end - t), end

    def _factor(self, error: float) -> float:
        assert self.settings.tolerance is not None
        ideal = SAFETY * (self.settings.tolerance / error) ** (1 / self.order) if error else math.inf
        return min(max(ideal, SHRINK_MOST), GROW_MOST)

    def too_large(self, error: float) -> bool:
        return not error <= (self.settings.tolerance or math.inf)

    def accept(self, size: float, error: float) -> None:
        factor = min(self._factor(error), 1.0 if self._rejected else GROW_MOST)
        # A step that a listed time cut short says little against the longer one.
        wanted = size * factor if factor < 1 else max(size * factor, self.size)
        if not KEEP[0] <= wanted / self.size <= KEEP[1] or wanted >= self._longest:
            self.size = min(wanted, self._longest)
        self._rejected = False

    def reject(self, t: float, size: float, error: float, reason: str) -> None:
        self.size, self._rejected = size * self._factor(error), True
        if self.size < max(1e-12 * (self.settings.end - self.settings.start), 100 * math.ulp(t)):
            raise SolverError(f"at t = {t:.9g} the time step has shrunk to {self.size:.2g}: {reason}")
