"""Shows a run's progress from rank 0: a bar for time steps on a terminal, else a plain table."""

from __future__ import annotations

import math
import shutil
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from ..output.columns import field_names, probe_names, unknowns
from . import console

if TYPE_CHECKING:
    from ..problem import Time
    from ..problem.report import Report

TABLE_WIDTH = 120
SILENCE_AFTER_ROW, SILENCE_AFTER_SIGN = 2.0, 10.0
"""Seconds before the table gives a sign of life, and between two signs."""


class Column(NamedTuple):
    name: str
    width: int
    form: str


def _column(name: str, width: int, form: str) -> Column:
    return Column(name, max(width, len(name)), form)


def table_columns(row: Mapping[str, float], transient: bool) -> list[Column]:
    """The columns on the work done, and between them as many on the solution as fit, the most telling first."""
    steps = [_column("step", 5, ".0f"), _column("time", 11, ".6g"), _column("step_size", 9, ".3g")]
    accuracy = "error_estimate" if "error_estimate" in row else "estimator"
    before = [
        *steps * transient,
        _column("level", 5, ".0f"),
        _column("unknowns", 9, ".0f"),
        _column(accuracy, 9, ".3e"),
    ]
    after = [_column("iterations", 5, ".0f"), _column("seconds", 7, ".2f")]
    before, after = ([column for column in some if column.name in row] for some in (before, after))

    extremes = [[_column(f"{end}_{name}", 12, ".6g") for end in ("min", "max")] for name in field_names(row)]
    probes = [[_column(name, 12, ".6g")] for name in probe_names(row)]
    errors = [[_column(f"error_{name}", 9, ".3e")] for name in field_names(row)]
    room = TABLE_WIDTH + 1 - sum(column.width + 1 for column in before + after)
    chosen = []
    for group in *extremes[:1], *probes[:1], *errors[:2], *probes[1:3], *extremes[1:], *errors[2:], *probes[3:]:
        width = sum(column.width + 1 for column in group)
        if width <= room and all(column.name in row for column in group):
            chosen.append(group)
            room -= width
    return [*before, *(column for group in errors + extremes + probes if group in chosen for column in group), *after]


class Silent:
    """An observer that shows no progress. With `notes` it passes on the solver's remarks."""

    def __init__(self, notes: bool) -> None:
        self._notes = notes

    def report(self, report: Report) -> None:
        pass

    def working(self, message: str) -> None:
        """A sign of life from within a long step or level."""

    def note(self, message: str) -> None:
        if self._notes:
            self.close()
            console.warn(message if message.startswith("warning:") else f"note: {message}")

    def close(self) -> None:
        """Leave the cursor at the start of a line."""


class Table(Silent):
    def __init__(self, transient: bool) -> None:
        super().__init__(notes=True)
        self._transient = transient
        self._columns: list[Column] = []
        self._index = -1
        self._silent_until = time.monotonic() + SILENCE_AFTER_ROW

    def report(self, report: Report) -> None:
        if report.index <= self._index:  # the run starts over, and so does the table
            self._columns = []
        self._index = report.index
        if report.row is None:
            return
        row = report.row | {"unknowns": unknowns(report.row)}
        if not self._columns:
            self._columns = table_columns(row, self._transient)
            console.say(" ".join(name.rjust(width) for name, width, _ in self._columns))
        console.say(" ".join(_cell(row.get(name, math.nan), form).rjust(width) for name, width, form in self._columns))
        self._silent_until = time.monotonic() + SILENCE_AFTER_ROW

    def working(self, message: str) -> None:
        if time.monotonic() >= self._silent_until:
            console.say(f"  ... {message}")
            self._silent_until = time.monotonic() + SILENCE_AFTER_SIGN


class Bar(Silent):
    def __init__(self, span: Time) -> None:
        super().__init__(notes=True)
        self._span = span
        self._first: tuple[float, float] | None = None  # clock and share done at the first report; not 0 on a restart
        self._done, self._time = 0.0, span.start
        self._drawn_at: float | None = None

    def report(self, report: Report) -> None:
        now = time.monotonic()
        done = min(1.0, (report.time - self._span.start) / (self._span.end - self._span.start))
        if self._first is None or done < self._done:
            self._first = now, done
        self._done, self._time = done, report.time
        if (row := report.row) is None or not (report.final or self._is_due()):
            return
        label, name = ("error", "error_estimate") if "error_estimate" in row else ("estimator", "estimator")
        text = f"{int(unknowns(row)):,} unknowns  {label} {_cell(row[name], '.2e')}"
        if not report.final and done > self._first[1]:
            left = round((now - self._first[0]) * (1 - done) / (done - self._first[1]))
            text += f"  {left // 3600}:{left // 60 % 60:02}:{left % 60:02} left"
        for field in field_names(row)[:1]:
            if f"max_{field}" in row:
                text += f"  {field} from {row[f'min_{field}']:.5g} to {row[f'max_{field}']:.5g}"
        self._draw(text)

    def working(self, message: str) -> None:
        if self._is_due():
            self._draw(message)

    def close(self) -> None:
        if self._drawn_at is not None:
            console.say("")
            self._drawn_at = None

    def _is_due(self) -> bool:
        return self._drawn_at is None or time.monotonic() - self._drawn_at >= 0.1

    def _draw(self, text: str) -> None:
        columns = shutil.get_terminal_size().columns - 1
        width = max(5, min(30, columns - 100))
        line = f"[{'#' * round(self._done * width):-<{width}}] {self._done:4.0%}  t = {self._time:<8.4g} {text}"
        if len(line) > columns:  # leave out whole items
            line = line[: columns + 2].rpartition("  ")[0] if "  " in text[: columns - len(line)] else line[:columns]
        console.say(f"\r{line}\x1b[K", end="")
        self._drawn_at = time.monotonic()


def choose_progress(span: Time | None, rank: int, quiet: bool) -> Silent:
    """A stationary run has few levels and no known end, so it gets the table on a terminal too."""
    if rank > 0 or quiet:
        return Silent(notes=rank == 0)
    return Bar(span) if span is not None and console.is_terminal() else Table(transient=span is not None)


def _cell(value: float, form: str) -> str:
    return "-" if math.isnan(value) else format(value, form)
