"""Functions of one argument that are given by a list of points."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..parallel.errors import InputError
from .spreadsheet import read_columns


class Table:
    """Linear between its points and constant beyond them. At a knot given twice it jumps, and has the later value.

    `lines` are the points' lines in the file at `path`, for messages.
    """

    def __init__(self, knots: Any, heights: Any, path: Path | None = None, lines: Sequence[int] = ()) -> None:
        try:
            self.knots, self.heights = np.array(knots, float) + 0.0, np.array(heights, float) + 0.0
        except (TypeError, ValueError):
            raise InputError("a table needs two lists of numbers") from None
        self.path = path
        self._check(lines)
        self.checksum = hashlib.sha256(np.array([self.knots, self.heights], "<f8").tobytes()).hexdigest()[:16]

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[float]]) -> Table:
        for number, row in enumerate(rows, 1):
            if len(row) != 2:
                raise InputError(f"row {number} is {list(row)}; each row must have two numbers")
        return cls([row[0] for row in rows], [row[1] for row in rows])

    def _check(self, lines: Sequence[int]) -> None:
        def place(row: int) -> str:
            return f"line {lines[row]}" if lines else f"row {row + 1}"

        knots = self.knots
        if knots.ndim != 1 or knots.shape != self.heights.shape or len(knots) < 2:
            raise InputError("a table needs two columns of equal length, with at least two rows")
        for row in np.flatnonzero(~np.isfinite(knots) | ~np.isfinite(self.heights)):
            raise InputError(f"{place(row)}: the numbers must be finite")
        for row in np.flatnonzero(knots[1:] < knots[:-1]) + 1:
            raise InputError(f"{place(row)}: {knots[row]:.15g} follows {knots[row - 1]:.15g}; "
                             "the first column must ascend")
        for row in np.flatnonzero(knots[2:] == knots[:-2]) + 2:
            raise InputError(f"{place(row)}: {knots[row]:.15g} comes a third time in the first column; "
                             "twice makes a jump")

    def __call__(self, argument: Any) -> Any:
        return np.interp(argument, self.knots, self.heights)

    @cached_property
    def slope(self) -> Table:
        """The derivative, leaving out the jumps."""
        widths = np.diff(self.knots)
        return self._steps(np.concatenate([[0], np.diff(self.heights)[widths > 0] / widths[widths > 0], [0]]))

    @cached_property
    def segments(self) -> Table:
        """The number of the straight piece that the argument is on."""
        return self._steps(np.arange(len(np.unique(self.knots)) + 1))

    def _steps(self, heights: np.ndarray) -> Table:
        """The table with these constant values before, between and after the knots."""
        return Table(np.repeat(np.unique(self.knots), 2), np.repeat(heights, 2)[1:-1])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self.checksum == other.checksum

    def __hash__(self) -> int:
        return hash((len(self.knots), self.heights[0], self.heights[-1]))

    def __repr__(self) -> str:
        return f"<table of {len(self.knots)} rows>" if self.path is None else repr(str(self.path))


def read_table(path: str | os.PathLike[str]) -> Table:
    """The first two columns of a CSV file. Not collective."""
    try:
        columns = read_columns(Path(path).read_bytes())
        return Table(columns.first, columns.second, Path(os.path.abspath(path)), columns.lines)
    except OSError as error:
        raise InputError(f"cannot read the table {path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def as_table(given: object) -> Table:
    """From a table, a file's path, or a pair of arrays."""
    if isinstance(given, Table):
        return given
    if isinstance(given, str | os.PathLike):
        return read_table(given)
    if isinstance(given, tuple) and len(given) == 2:
        return Table(*given)
    raise InputError(f"{given!r:.80} is neither the path of a CSV file nor a tuple of two columns")
