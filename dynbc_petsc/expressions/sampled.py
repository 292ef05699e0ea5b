"""Finds the jumps and pulses in time of a Python function, which has no bounds, from dense samples."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..parallel.errors import InputError, on_first_rank
from ..problem.coefficient import AXES, Coefficient
from .pulses import SUBSTANTIAL

if TYPE_CHECKING:
    from mpi4py import MPI

SAMPLES = 8192
_POINTS = 48


class SampledFunction:
    """What happens at one place alone is a front that moves. An event shows at three, or at all that change.

    A function may differ from rank to rank, if only by failing, while the steps must not. So with a `comm` its first
    rank samples for all, and everything but `longest_step` is collective.
    """

    def __init__(
        self,
        function: Coefficient,
        lower: np.ndarray,
        upper: np.ndarray,
        start: float,
        end: float,
        comm: MPI.Intracomm | None = None,
    ) -> None:
        self._function, self._comm = function, comm
        shares = np.random.default_rng(0).random((len(lower), _POINTS if function.variables & set(AXES) else 1))
        for place in range(shares.shape[1] // 2):  # Half of the points lie on the box's faces, like surface data.
            shares[place % len(lower), place] = place // len(lower) % 2
        self._points = lower[:, None] + shares * (upper - lower)[:, None]
        self._times = np.linspace(start, end, SAMPLES + 1)
        values = self.courses(self._times)
        self._ranges = np.ptp(values, axis=0)
        self._quorum = max(min(3, np.count_nonzero(self._ranges)), 1)
        self.jumps = self._find_jumps(values)
        self._peaks, self._widths = self._find_pulses(values)

    def longest_step(self, t: float, wanted: float) -> float:
        """A step may end before a pulse, or else must not be longer than the pulse."""
        near = (self._peaks + self._widths > t) & (self._peaks < t + wanted)
        steps = np.maximum(self._peaks[near] - self._widths[near] - t, self._widths[near])
        return float(steps.min(initial=wanted))

    def courses(self, times: np.ndarray) -> np.ndarray:
        def sample() -> np.ndarray:
            return np.array([self._at(t) for t in times.tolist()])

        return sample() if self._comm is None else on_first_rank(self._comm, sample)

    def _at(self, t: float) -> np.ndarray:
        """The points may lie outside the domain, and the fields' values are made up. So a failure proves nothing."""
        count = self._points.shape[1]
        try:
            with np.errstate(all="ignore"):
                values = self._function(self._points, t, dict.fromkeys(self._function.fields, np.ones(count)))
            return np.where(np.isfinite(values), values, np.zeros(count)).reshape(count)
        except (InputError, ArithmeticError, LookupError, ValueError):
            return np.zeros(count)

    def _find_jumps(self, values: np.ndarray) -> np.ndarray:
        changes = np.diff(values, axis=0)
        beside = np.pad(changes, ((1, 1), (0, 0)), mode="reflect")
        sudden = np.minimum(np.abs(changes - beside[:-2]), np.abs(changes - beside[2:])) > SUBSTANTIAL * self._ranges
        sudden &= np.abs(changes) > 2 * np.minimum(np.abs(beside[:-2]), np.abs(beside[2:]))
        jumps = []
        for sample in np.flatnonzero(sudden.sum(axis=1) >= self._quorum):
            left, right = self._times[sample : sample + 2].tolist()
            before, after = values[sample : sample + 2]
            point = np.argmax(sudden[sample])
            for _ in range(100):
                if not left < (middle := (left + right) / 2) < right:
                    break
                between = self.courses(np.array([middle]))[0]
                if abs(between[point] - before[point]) > abs(after[point] - between[point]):
                    right, after = middle, between
                else:
                    left, before = middle, between
            if np.count_nonzero(np.abs(after - before) > SUBSTANTIAL / 2 * self._ranges) >= self._quorum:
                jumps.append(right)
        return np.array(jumps)

    def _find_pulses(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The times of the peaks and dips, and their widths at half their height."""
        from scipy.signal import find_peaks  # slow to import, and rarely needed

        votes, widths = np.zeros(len(values), int), np.full(len(values), np.inf)
        for point in np.flatnonzero(self._ranges):
            least = SUBSTANTIAL * self._ranges[point]
            for sign in 1, -1:
                peaks, found = find_peaks(sign * values[:, point], prominence=least, width=0)
                votes[peaks] += 1
                widths[peaks] = np.minimum(widths[peaks], found["widths"])
        agreed = votes >= self._quorum
        return self._times[agreed], widths[agreed] * (self._times[1] - self._times[0])
