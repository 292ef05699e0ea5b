"""Sorting, grouping and matching of integer rows."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ...parallel.errors import InputError

Layout = tuple[Any, int, list[int]]  # of a record: its kind, its length, and the columns that decide these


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
    _, first, inverse = np.unique(row_keys(np.concatenate([table, rows])), return_index=True, return_inverse=True)
    found = first[inverse[len(table) :]]
    return np.where(found < len(table), found, -1)


def by_value(values: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each distinct value, in ascending order, with the positions that hold it."""
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, starts[1:]), strict=False)


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The ranges `start, …, start + length - 1`, one after the other."""
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())


def records(values: np.ndarray, layout: Callable[[list[int]], Layout], place: str) -> dict[Any, np.ndarray]:
    """Where the records of each kind start in `values`. `layout` is given a record's first six values."""
    starts, position, window = defaultdict(list), 0, 16
    while position < len(values):
        kind, length, columns = layout([*values[position : position + 6].tolist(), *[0] * 5][:6])
        if not max(columns) < length <= len(values) - position:
            raise InputError(f"{place} ends within an element; it is truncated or damaged")
        count = min(window, (len(values) - position) // length)
        headers = values[position : position + count * length].reshape(count, length)[:, columns]
        alike = int((headers != headers[0]).any(axis=1).argmax()) or count
        starts[kind].append(position + length * np.arange(alike))
        position, window = position + length * alike, 8 * alike  # so that short runs stay cheap
    return {kind: join(batches) for kind, batches in starts.items()}
