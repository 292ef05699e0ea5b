"""history.csv: one row for each level or step."""

from __future__ import annotations

import csv
import io
import math
import os
from collections.abc import Iterable
from contextlib import suppress
from numbers import Integral
from pathlib import Path

import numpy as np

from ..parallel.errors import InputError
from .disk import replace_text, write_at

HISTORY = "history.csv"
_COUNTS = frozenset(("step", "level", "iterations"))

Row = dict[str, float]


def _text(column: str, value: float) -> str:
    if isinstance(value, Integral) or ((column in _COUNTS or column.startswith("dofs_")) and float(value).is_integer()):
        return str(int(value))
    return repr(float(value))


def _number(text: str) -> float:
    return int(text) if text.lstrip("-").isdecimal() else float(text)


def _line(columns: Iterable[str], row: Row) -> str:
    return ",".join([_text(column, row.get(column, math.nan)) for column in columns]) + "\n"


def as_csv(columns: list[str], rows: list[Row]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(columns)  # the name of a boundary part may need quotes
    return text.getvalue() + "".join(_line(columns, row) for row in rows)


def read_rows(path: Path) -> tuple[list[str], list[Row]]:
    """The columns, and the rows up to the first that a crash has torn."""
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    lines = csv.reader(io.StringIO(text[: text.rfind("\n") + 1]))
    columns: list[str] = []
    rows: list[Row] = []
    with suppress(ValueError, csv.Error):
        columns = next(lines, [])
        for line in lines:
            rows.append(dict(zip(columns, map(_number, line), strict=True)))
    return columns, rows


def staged_history(directory: Path, run: int) -> Path:
    """Where a restart that changes the probes puts the history before it enters run.json as run number `run`.

    The record says what the probe columns mean, and the two files cannot change at once. So if a kill has left this
    file for the record's last run, it is the history.
    """
    return directory / f".{HISTORY}.run-{run}"


def read_history(directory: str | os.PathLike[str]) -> dict[str, np.ndarray]:
    """The columns of a run's history.csv by name. Counts are integer arrays."""
    return read_columns(Path(directory) / HISTORY)


def read_columns(path: Path) -> dict[str, np.ndarray]:
    try:
        columns, rows = read_rows(path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    return {column: np.array([row[column] for row in rows]) for column in columns}


class History:
    """The writer, on one rank. The file starts with `earlier` rows, and appears when there is a row."""

    def __init__(self, path: Path, earlier: list[Row]) -> None:
        self.path = path
        self._columns: dict[str, None] = {}
        self._descriptor: int | None = None
        self._size = 0
        if earlier:
            self._rewrite(list(earlier[0]), earlier)
        else:
            path.unlink(missing_ok=True)

    def append(self, row: Row) -> None:
        if not row.keys() <= self._columns.keys():  # the first row, or a restart with more probes
            self._rewrite(list({**row, **self._columns}), read_rows(self.path)[1] if self._columns else [])
        assert self._descriptor is not None
        line = _line(self._columns, row).encode()
        try:
            write_at(self._descriptor, line, self._size)
        except OSError:
            os.ftruncate(self._descriptor, self._size)
            raise
        self._size += len(line)

    def seal(self) -> None:
        if self._descriptor is not None:
            os.fsync(self._descriptor)

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def _rewrite(self, columns: list[str], rows: list[Row]) -> None:
        self.close()
        replace_text(self.path, as_csv(columns, rows))
        self._columns = dict.fromkeys(columns)
        self._descriptor = os.open(self.path, os.O_WRONLY)
        self._size = os.fstat(self._descriptor).st_size
