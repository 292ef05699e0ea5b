"""Chooses the length of the time steps."""

from __future__ import annotations

import bisect
import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

from ..expressions.schedule import Schedule
from ..parallel.errors import SolverError
from ..problem import Time
from .patience import Patience
from .pulse_steps import has_pulse, pulse_steps
from .tableaux import Tableau

SAFETY = 0.9
KEEP = 0.92, 1.5
"""Between these factors the step stays as it is, so that the preconditioner does too."""
SHRINK_MOST, GROW_MOST = 0.2, 4.0
EQUAL_STEPS = 12
"""Up to so many steps before a listed time or the end are made equal. They share their matrices and leave no sliver."""
STRETCH = 0.01
"""A constant step grows by up to this share rather than leave a sliver beside a listed time or the end."""
SHORTEST = 1e-12
"""A run gives up at a step of this share of the time gone by."""
SETTLING = 0.05
"""The time that rough data get to settle is the first step, but at most this share of the run."""
FOR_TOLERANCE = "to meet the tolerance"
CHATTER_WINDOW, CHATTER_FAILURES, CHATTER_STEPS = 24, 8, 300
"""A run gives up if Newton's method fails this often among so many attempts, with so many steps still to go."""


def _is_near(size: float, wanted: float) -> bool:
    return wanted / KEEP[1] <= size <= 1.05 * wanted


def _divides(size: float, span: float) -> bool:
    return math.isclose(span / size, round(span / size), rel_tol=1e-9)


@dataclass(frozen=True)
class Interval:
    """A step. Its `size` is `end` − `start` but for rounding, so that equal steps share their matrices.

    Data are read between `earliest` and `latest`, which lie just inside the run and its listed times, since data may
    jump there. The step's error counts as it will be a time `grace` after its end. A `rough` step starts from a state
    that is likely to hold fast components, which should be damped and not followed. A step `is_plain` if it has the
    full constant length, meets no pulse, and starts on no listed time.
    """

    start: float
    size: float
    end: float
    earliest: float
    latest: float
    grace: float
    rough: bool
    is_plain: bool = False

    @property
    def settled(self) -> float:
        return self.end + self.grace

    def at(self, share: float) -> float:
        return self.latest if share == 1 else max(self.start + share * self.size, self.earliest)


class StepControl:
    """`size` is the length that the next step would have if no listed time were near. The error is O(size^order).

    Listed times are those of `hit` and those at which the data jump. Automatic steps end on the data's kinks too.
    Any listed time may leave a rough state. A control that `damps_jumps` expects that only of the start and the data's
    jumps, and ends the step after each well before it has settled. Pulses are cut up as the method's `tableau` needs.
    """

    def __init__(self, settings: Time, tableau: Tableau, order: int, schedule: Schedule, damps_jumps: bool) -> None:
        self.settings, self._tableau, self.order, self._schedule = settings, tableau, order, schedule
        self.tolerance, self.automatic = settings.tolerance or math.inf, settings.tolerance is not None
        self._longest = settings.max_step or math.inf
        self.size = float(min(settings.first_step, self._longest))
        self._listed = {float(t) for t in settings.hit}
        self._listed |= self._apart(schedule.jumps, self._listed)
        within = sorted(t for t in self._listed if settings.start < t < settings.end)
        self._rough_times = [settings.start, *(schedule.jumps if damps_jumps else within)]
        targets = {*within, float(settings.end)}
        self._targets = sorted(targets | self._apart(schedule.kinks if self.automatic else (), targets))
        self.settling = min(settings.first_step, SETTLING * (settings.end - settings.start))
        self.damps_jumps, self.patience = damps_jumps, Patience()
        self._substeps: list[float] = []
        self._meets_pulse = False
        self.last_size, self._rejections = 0.0, 0
        self._failures: deque[bool] = deque(maxlen=CHATTER_WINDOW)

    def _apart(self, times: Iterable[float], others: set[float]) -> set[float]:
        """Those of the `times` that are not one of the `others`, the start or the end but for rounding."""
        known = sorted({*others, self.settings.start, self.settings.end})

        def distance(t: float) -> float:
            place = bisect.bisect(known, t)
            return min(abs(t - other) for other in known[max(place - 1, 0) : place + 1])

        return {float(t) for t in times if distance(t) > 4 * math.ulp(t)}

    def _slack(self, t: float) -> float:
        return max(1e-9 * self.size, 4 * math.ulp(t))

    def finished(self, t: float) -> bool:
        return t >= self.settings.end - self._slack(t)

    def next_step(self, t: float) -> Interval:
        if self.automatic:
            self._require_progress(t, FOR_TOLERANCE)
        slack = self._slack(t)
        target = self._targets[min(bisect.bisect_right(self._targets, t + slack), len(self._targets) - 1)]
        end = self._automatic_end(t, target) if self.automatic else self._constant_end(t, target)
        end = target if end >= target - self._slack(end) else end
        if not self.automatic:
            end = self._through_pulses(t, end)
        elif (visible := self._schedule.longest_step(t, end - t)) < 0.99 * (end - t):
            end = t + visible
        starts_on_jump = self._rough_times[bisect.bisect_right(self._rough_times, t + slack) - 1] >= t - slack
        if self.damps_jumps and starts_on_jump:
            end = min(end, t + (self.settled_after(t) - t) / 3)
        known = (each for each in (self.size, self.last_size) if each and abs(end - t - each) <= self._slack(end))
        size = next(known, end - t)
        # Following a jump through all its time scales would take steps and cells without end.
        settled = self.settled_after(t)
        grace = settled - end if settled - end > 0.1 * size else 0.0
        rough = self.automatic and (t < settled - slack or self._rejections > 1)
        earliest, latest = t + self._margin(t, size), end - self._margin(end, size)
        is_plain = size == self.size and not (self.automatic or starts_on_jump or self._meets_pulse)
        return Interval(t, size, end, earliest, latest, grace, rough, is_plain)

    def _automatic_end(self, t: float, target: float) -> float:
        left = target - t
        if _is_near(self.last_size, self.size) and _divides(self.last_size, left):
            return t + self.last_size
        count = math.ceil(left / min(1.05 * self.size, self._longest) - 1e-9)
        return t + (left / max(count, 1) if count <= EQUAL_STEPS else self.size)

    def _constant_end(self, t: float, target: float) -> float:
        stretch = max(min(STRETCH * self.size, (self._longest - self.size) / 2), self._slack(t))
        end = self.settings.start + (math.floor((t + stretch - self.settings.start) / self.size) + 1) * self.size
        return target if end >= target - stretch else end

    def _through_pulses(self, t: float, end: float) -> float:
        if not self._substeps or t >= self._substeps[-1] - self._slack(t):
            self._meets_pulse = has_pulse(self._schedule, t, end)
            self._substeps = pulse_steps(self._schedule, self._tableau, t, end) if self._meets_pulse else [end]
        return self._substeps[bisect.bisect_right(self._substeps, t)]

    def settled_after(self, t: float) -> float:
        """When the latest jump up to t has had its time to settle, or the next one comes."""
        passed = bisect.bisect_right(self._rough_times, t + self._slack(t))
        following = self._rough_times[passed] if passed < len(self._rough_times) else self.settings.end
        return min(self._rough_times[max(passed - 1, 0)] + self.settling, following)

    def towards_settled(self, step: Interval, share: float) -> Interval:
        """One step from the start of this one, over a `share` of the time up to the end of its grace."""
        size = share * (step.settled - step.start)
        return Interval(step.start, size, step.start + size, step.earliest, step.start + (1 - 1e-9) * size, 0.0, True)

    def _margin(self, t: float, size: float) -> float:
        may_jump = t in self._listed or t in (self.settings.start, self.settings.end)
        return min(max(16 * math.ulp(t), 1e-14 * size), size / 100) if may_jump else 0.0

    def _factor(self, error: float) -> float:
        ideal = SAFETY * (self.tolerance / error) ** (1 / self.order) if error else math.inf
        return min(max(ideal, SHRINK_MOST), GROW_MOST)

    def too_large(self, error: float) -> bool:
        return not error <= self.tolerance

    def accept(self, step: Interval, error: float, is_costly: bool) -> None:
        """`is_costly` says that a new length would cost many steps."""
        factor = min(self._factor(error), 1.0 if self._rejections else GROW_MOST)
        # A step that a listed time cut short says little against the longer one.
        wanted = step.size * factor if factor < 1 else max(step.size * factor, self.size)
        if step.rough and self._rejections < 2:  # What came before a jump says nothing about its decay.
            self.patience = Patience()
        wanted = self.patience.granted(wanted, self.size, is_costly)
        in_use = step.size if _is_near(step.size, self.size) else self.size
        if wanted < KEEP[0] * self.size or wanted > max(KEEP[1] * in_use, self.size) or wanted >= self._longest:
            self._resize(min(wanted, self._longest))
        self.last_size, self._rejections = step.size, 0
        self._failures.append(False)

    def _resize(self, size: float) -> None:
        self.patience.note_change(self.size, size)
        self.size = size

    def fail(self, step: Interval, cause: str) -> None:
        """Shorten a step that Newton's method could not solve."""
        self._failures.append(True)
        if (
            sum(self._failures) >= CHATTER_FAILURES
            and self.settings.end - step.start > CHATTER_STEPS * step.size
            and (not all(list(self._failures)[-CHATTER_FAILURES:]))
        ):
            raise SolverError(
                f"at t = {step.start:.9g} step after step fails, down to a length of {step.size:.2g}, because {cause}. "
                "The solution may slide along a switch in the data, as under a thermostat; smooth the switch, as by "
                "(1 + tanh((limit - u)/width))/2"
            )
        self.reject(step, math.inf, f"because {cause}")

    def reject(self, step: Interval, error: float, reason: str = FOR_TOLERANCE) -> None:
        # A second failure shows that the error does not follow its order.
        self._resize(step.size * min(self._factor(error), 0.5 if self._rejections else 1.0))
        self._rejections += 1
        self._require_progress(step.start, reason)

    def halve(self, step: Interval) -> None:
        """Reject a step that meets the tolerance."""
        self._resize(step.size / 2)
        self._rejections += 1

    def _require_progress(self, t: float, reason: str) -> None:
        if self.size < max(SHORTEST * (t - self.settings.start + self.settling), 100 * math.ulp(t)):
            raise SolverError(
                f"at t = {t:.9g} the time step has shrunk to {self.size:.2g} {reason}; "
                "the solution may blow up, or a Python function jump at a time that time.hit does not list"
            )
