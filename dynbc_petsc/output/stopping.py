"""Notices that the run should stop: a signal, or a wall-time limit that the next report would miss."""

from __future__ import annotations

import ctypes
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from mpi4py import MPI

SIGNALS = (signal.SIGUSR1, signal.SIGTERM)
_REASONS = (*(number.name for number in SIGNALS), "the wall-time limit")
_SAFETY = 1.5
_LARGEST_GROWTH = 8.0  # of the work from one report to the next: a uniform refinement in 3D


@contextmanager
def _handling(number: signal.Signals, handler: Callable[..., None]) -> Iterator[None]:
    # Python knows only the handlers set through it. One set in C, such as PETSc's, is kept as an opaque sigaction.
    sigaction = ctypes.CDLL(None).sigaction
    native = ctypes.create_string_buffer(512)
    sigaction(int(number), None, native)
    previous = signal.signal(number, handler)
    signal.siginterrupt(number, False)  # MPI and HDF5 do not all retry an interrupted system call
    mask = signal.pthread_sigmask(signal.SIG_UNBLOCK, [number])  # a signal that was held back arrives now
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(number, signal.SIG_DFL if previous is None else previous)
        sigaction(int(number), native, None)


class StopWatch:
    """The wall time counts from the making of this object."""

    def __init__(self, wall_time: float | None) -> None:
        self._last_report = self._last_poll = time.monotonic()
        self._deadline = None if wall_time is None else self._last_report + wall_time
        self._intervals: deque[float] = deque(maxlen=20)
        self._longest_checkpoint = self._longest_pause = 0.0
        self._received: set[int] = set()

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Catch the stop signals. Python allows that only in the main thread; elsewhere, signals act as before."""
        with ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                for number in SIGNALS:
                    stack.enter_context(_handling(number, lambda received, _: self._received.add(received)))
            yield

    @contextmanager
    def timing_checkpoint(self) -> Iterator[None]:
        start = time.monotonic()
        yield
        self._longest_checkpoint = max(self._longest_checkpoint, time.monotonic() - start)

    def reason_to_stop(self, comm: MPI.Intracomm) -> str | None:
        """Call once for each report. Collective: what any rank has noticed stops all."""
        return self._agreed_reason(comm, self._time_is_short())

    def reason_to_interrupt(self, comm: MPI.Intracomm) -> str | None:
        """As `reason_to_stop`, but between reports, where a stop loses work: the time must be all but gone.

        Before the first report the time does not count, so that every restart gets further.
        """
        is_late = False
        if self._deadline is not None and self._intervals:
            now = time.monotonic()
            self._longest_pause = max(self._longest_pause, now - max(self._last_poll, self._last_report))
            self._last_poll = now
            is_late = now + _SAFETY * (self._longest_pause + self._longest_checkpoint) >= self._deadline
        return self._agreed_reason(comm, is_late)

    def _agreed_reason(self, comm: MPI.Intracomm, is_late: bool) -> str | None:
        here = np.array([*(number in self._received for number in SIGNALS), is_late], dtype=np.int32)
        anywhere = np.empty_like(here)
        comm.Allreduce(here, anywhere)
        return next((reason for reason, count in zip(_REASONS, anywhere.tolist(), strict=True) if count), None)

    def _time_is_short(self) -> bool:
        if self._deadline is None:
            return False
        now = time.monotonic()
        latest, self._last_report = now - self._last_report, now
        # The levels of a stationary run take longer and longer.
        growth = min(latest / max(self._intervals[-1], 1e-9), _LARGEST_GROWTH) if self._intervals else 1.0
        self._intervals.append(latest)
        expected = max(*self._intervals, latest * growth) + self._longest_checkpoint
        return now + _SAFETY * expected >= self._deadline
