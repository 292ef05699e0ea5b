"""line_1.csv, line_2.csv, …: the final fields along each of output.lines."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from .disk import replace_text
from .history import as_csv, read_columns

Columns = dict[str, np.ndarray]
COORDINATES = ("distance", "x", "y", "z")


def line_files(directory: Path) -> list[Path]:
    """In the order of their numbers."""
    found = (re.fullmatch(r"line_([1-9]\d*)\.csv", path.name) for path in directory.glob("line_*.csv"))
    return [directory / f"line_{number}.csv" for number in sorted(int(match[1]) for match in found if match)]


def write_lines(directory: Path, lines: list[Columns]) -> None:
    for number, columns in enumerate(lines, 1):
        rows = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
        replace_text(directory / f"line_{number}.csv", as_csv(list(columns), rows))


def read_lines(directory: Path) -> dict[str, Columns]:
    """By the file's name, without its ending."""
    return {path.stem: read_columns(path) for path in line_files(directory)}
