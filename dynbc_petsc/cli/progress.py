"""Shows a run's progress from rank 0: a bar for time steps on a terminal, else a plain table."""

from __future__ import annotations

import math
import shutil
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING

from . import console

if TYPE_CHECKING:
    from ..problem import Time
    from ..problem.report import Report

# The history's key, and the column's width and format.
_COLUMNS = (
    ("step", 6, ".0f"),
    ("time", 11, ".6g"),
    ("step_size", 9, ".3g"),
    ("level", 5, ".0f"),
    ("dofs_u", 10, ".0f"),
    ("dofs_p", 9, ".0f"),
    ("dofs_lambda", 11, ".0f"),
    ("estimator", 10, ".3e"),
    ("error_u", 10, ".3e"),
    ("error_p", 10, ".3e"),
    ("iterations", 10, ".0f"),
    ("seconds", 8, ".2f"),
)
_OF_TIME_STEPS = ("step", "time", "step_size")


class Silent:
    """An observer that shows no progress. With `notes` it passes on the solver's remarks."""

    def __init__(self, notes: bool) -> None:
        self._notes = notes

    def report(self, report: Report) -> None:
        pass

    def note(self, message: str) -> None:
        if self._notes:
            self.close()
            console.warn(f"note: {message}")

    def close(self) -> None:
        """Leave the cursor at the start of a line."""


class Table(Silent):
    def __init__(self, transient: bool) -> None:
        super().__init__(notes=True)
        self._columns = [column for column in _COLUMNS if transient or column[0] not in _OF_TIME_STEPS]
        self._has_header = False

    def report(self, report: Report) -> None:
        if (row := report.row) is None:
            return
        columns = [column for column in self._columns if column[0] in row]
        if not self._has_header:
            console.say(" ".join(key.rjust(width) for key, width, _ in columns))
            self._has_header = True
        console.say(" ".join(_cell(row[key], form).rjust(width) for key, width, form in columns))


class Bar(Silent):
    def __init__(self, span: Time) -> None:
        super().__init__(notes=True)
        self._span = span
        self._first: tuple[float, float] | None = None  # clock and share done at the first report; not 0 on a restart
        self._drawn_at: float | None = None

    def report(self, report: Report) -> None:
        now = time.monotonic()
        done = min(1.0, (report.time - self._span.start) / (self._span.end - self._span.start))
        self._first = self._first or (now, done)
        if report.row is None or (self._drawn_at is not None and now - self._drawn_at < 0.1 and not report.final):
            return
        text = (
            f" {done:4.0%}  t = {report.time:<8.4g} {unknowns(report.row):,} unknowns  "
            f"estimator {_cell(report.row['estimator'], '.2e')}"
        )
        if not report.final and done > self._first[1]:
            left = round((now - self._first[0]) * (1 - done) / (done - self._first[1]))
            text += f"  {left // 3600}:{left // 60 % 60:02}:{left % 60:02} left"
        columns = shutil.get_terminal_size().columns - 1
        width = max(5, min(30, columns - 72))
        console.say("\r" + f"[{'#' * round(done * width):-<{width}}]{text}"[:columns] + "\x1b[K", end="")
        self._drawn_at = now

    def close(self) -> None:
        if self._drawn_at is not None:
            console.say("")
            self._drawn_at = None


def choose_progress(span: Time | None, rank: int, quiet: bool) -> Silent:
    """A stationary run has few levels and no known end, so it gets the table on a terminal too."""
    if rank > 0 or quiet:
        return Silent(notes=rank == 0)
    return Bar(span) if span is not None and console.is_terminal() else Table(transient=span is not None)


def unknowns(row: Mapping[str, float]) -> int:
    return int(row["dofs_u"] + row["dofs_p"] + row["dofs_lambda"])


def _cell(value: float, form: str) -> str:
    return "-" if math.isnan(value) else format(value, form)
