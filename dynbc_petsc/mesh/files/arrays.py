"""Sorting, grouping and matching of integer rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np


def join(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Concatenate integer vectors, of which there may be none."""
    return np.concatenate([np.empty(0, np.int64), *arrays])


def row_keys(rows: np.ndarray) -> np.ndarray:
    """One integer per row of vertex numbers, equal for equal rows. Sorting these is much faster than sorting rows."""
    base = int(rows.max(initial=0)) + 1
    keys = rows[:, 0].astype(np.int64)
    for column in rows.T[1:]:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return keys


def find_rows(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The position of each row in `table`, or -1."""
    keys = row_keys(np.concatenate([table, rows]))
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    found = first[inverse[len(table) :]]
    return np.where(found < len(table), found, -1)


def has_repeats(rows: np.ndarray) -> np.ndarray:
    """Which rows hold a vertex twice."""
    return (np.diff(np.sort(rows, axis=1), axis=1) == 0).any(axis=1)


def by_value(values: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each distinct value, in ascending order, with the positions that hold it."""
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, starts[1:]), strict=False)


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The ranges `start, …, start + length - 1`, one after the other."""
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())


def run_length(values: np.ndarray, stride: int, header: slice) -> int:
    """How many records in a row have the first one's header. The window grows, so that short runs stay cheap."""
    headers = values[: len(values) // stride * stride].reshape(-1, stride)[:, header]
    window = 16
    while True:
        differs = (headers[:window] != headers[0]).any(axis=1)
        if differs.any():
            return int(differs.argmax())
        if window >= len(headers):
            return len(headers)
        window *= 8
