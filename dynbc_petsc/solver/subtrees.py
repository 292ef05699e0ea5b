"""Shares sparse factors among the ranks.

Subtrees of the elimination tree do not depend on each other, so each is computed, held and applied by one rank. The
fronts above them, which separate the ranks' parts, are common: every rank repeats them.
"""

from __future__ import annotations

import heapq
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

EXCHANGE_ENTRIES = 100_000
"""The messages of one solve take about as long as substitution with this many entries, and eight more per pivot."""
GAIN = 0.98
"""A finer split must cut the time to this share."""


class Order(NamedTuple):
    """Front f has the pivots from `firsts[f]` on, and below them the `rows` from `row_starts[f]` on.

    Both count by the unknowns' `positions` in the elimination. Children come before their `parents`. Four zeros follow
    the last of the `rows`.
    """

    positions: np.ndarray
    firsts: np.ndarray
    parents: np.ndarray
    row_starts: np.ndarray
    rows: np.ndarray

    def entries(self) -> np.ndarray:
        """By front."""
        widths = np.diff(self.firsts)
        return widths * (np.diff(self.row_starts) + (widths + 1) / 2)

    def with_fronts(self, fronts: np.ndarray) -> Order:
        """The same elimination, with the `fronts` in another sequence."""
        firsts, pivots = _moved_runs(self.firsts, fronts)
        row_starts, places = _moved_runs(self.row_starts, fronts)
        new_position, new_front = _inverse(pivots), np.append(_inverse(fronts), np.int32(-1))
        rows = np.append(new_position[self.rows[places]], np.zeros(4, np.int32))
        return Order(new_position[self.positions], firsts, new_front[self.parents[fronts]], row_starts, rows)


def _moved_runs(starts: np.ndarray, runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The new starts of some `runs` that are put one after the other, and where each of their items was."""
    lengths = np.diff(starts)[runs]
    new_starts = np.append(0, np.cumsum(lengths)).astype(starts.dtype)
    return new_starts, np.arange(new_starts[-1]) + np.repeat(starts[runs] - new_starts[:-1], lengths)


def _inverse(permutation: np.ndarray) -> np.ndarray:
    inverse = np.empty(len(permutation), np.int32)
    inverse[permutation] = np.arange(len(permutation))
    return inverse


class _Subtree(NamedTuple):
    """The fronts from `first` to `root`. The largest sorts first."""

    negative_entries: float
    first: int
    root: int


def _dealt(subtrees: list[_Subtree], ranks: int) -> tuple[float, list[tuple[_Subtree, int]]]:
    """The largest load if each subtree in turn goes to the rank that has least, and who gets which."""
    loads, hands = [(0.0, rank) for rank in range(ranks)], []
    for subtree in sorted(subtrees):
        load, rank = loads[0]
        heapq.heapreplace(loads, (load - subtree.negative_entries, rank))
        hands.append((subtree, rank))
    return max(loads)[0], hands


def _owners(order: Order, ranks: int) -> np.ndarray:
    """The rank of each front, or `ranks` for a common one. The largest subtree loses its root while that pays."""
    before, count = np.append(0, np.cumsum(order.entries())), len(order.parents)
    subtrees: list[_Subtree] = []

    def add_children(parent: int, first: int, stop: int) -> None:
        for child in (first + np.flatnonzero(order.parents[first:stop] == parent)).tolist():
            heapq.heappush(subtrees, _Subtree(before[first] - before[child + 1], first, child))
            first = child + 1

    add_children(-1, 0, count)
    entries, common = before[-1], 0.0
    least_time = entries - EXCHANGE_ENTRIES - 8 * order.firsts[-1]
    best_hands: list[tuple[_Subtree, int]] = []
    while subtrees and common + (entries - common) / ranks < GAIN * least_time:
        if common - subtrees[0].negative_entries < GAIN * least_time:
            load, hands = _dealt(subtrees, ranks)
            if common + load < least_time:
                least_time, best_hands = common + load, hands
        _, first, root = heapq.heappop(subtrees)
        common += before[root + 1] - before[root]
        add_children(root, first, root)
    owners = np.full(count, ranks)
    for subtree, rank in best_hands:
        owners[subtree.first : subtree.root + 1] = rank
    return owners


class Subtrees:
    """In its `order`, this rank's fronts are those from `first` to `stop`, and the common ones those from `common` on.

    The factors are `split` unless all fronts are common. All ranks must give the same order, in which each subtree is
    one run of fronts. What the roots of the subtrees leave to the common fronts is kept from their `update_starts` on.
    """

    def __init__(self, comm: MPI.Intracomm, order: Order) -> None:
        owners = _owners(order, comm.size) if comm.size > 1 else np.ones(len(order.parents), int)
        bounds = np.append(0, np.cumsum(np.bincount(owners, minlength=comm.size + 1)[:-1]))
        self.comm, self.common, self.split = comm, int(bounds[-1]), bool(bounds[-1])
        self.first, self.stop = bounds[comm.rank : comm.rank + 2].tolist()
        self.order = order.with_fronts(np.argsort(owners, kind="stable")) if self.split else order
        is_root = self.order.parents[: self.common] >= self.common
        sizes = np.where(is_root, np.diff(self.order.row_starts[: self.common + 1]) ** 2, 0)
        self.update_starts = np.append(0, np.cumsum(sizes))
        self._update_bounds, self._pivot_bounds = self.update_starts[bounds], self.order.firsts[bounds]

    def _gather(self, array: np.ndarray, bounds: np.ndarray) -> None:
        self.comm.Allgatherv(MPI.IN_PLACE, (array[: bounds[-1]], np.diff(bounds)))

    def gather_updates(self, updates: np.ndarray) -> None:
        """Collective."""
        self._gather(updates, self._update_bounds)

    def gather_values(self, values: np.ndarray) -> None:
        """Give all ranks the `values` at each other's pivots. Collective."""
        self._gather(values, self._pivot_bounds)

    def keep_common_values_once(self, values: np.ndarray) -> None:
        """Turn `values` that all ranks have at the common pivots into shares of a sum."""
        if self.comm.rank > 0:
            values[self._pivot_bounds[-1] :] = 0

    def sum_common_values(self, values: np.ndarray) -> None:
        """Collective."""
        self.comm.Allreduce(MPI.IN_PLACE, values[self._pivot_bounds[-1] :])
