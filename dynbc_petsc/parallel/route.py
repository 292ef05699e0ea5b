"""Sends rows of arrays to ranks that do not know in advance what they will get."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache

import numpy as np
from mpi4py import MPI

DENSE_UP_TO = 4
"""On more ranks than this, rows go as single messages: Alltoallv sends one to every rank, even if it is empty."""


@cache
def _bytes_type(size: int) -> MPI.Datatype:
    return MPI.BYTE.Create_contiguous(size).Commit()


def row_type(array: np.ndarray) -> MPI.Datatype:
    """An MPI type for one row of `array`, so that counts stay far from overflow."""
    return _bytes_type(array.itemsize * math.prod(array.shape[1:]))


@cache
def _twin_key() -> int:
    return MPI.Comm.Create_keyval(delete_fn=lambda comm, key, twin: twin.Free())


def _twin(comm: MPI.Intracomm) -> MPI.Comm:
    """A duplicate that lives as long as `comm`, and keeps our messages apart from its owner's. Collective."""
    twin = comm.Get_attr(_twin_key())
    if not isinstance(twin, MPI.Comm):
        comm.Set_attr(_twin_key(), twin := comm.Dup())
    return twin


_Runs = tuple[np.ndarray, np.ndarray]  # By rank: how many rows, and where they start.


def _without(rank: int, runs: _Runs) -> _Runs:
    counts = runs[0].copy()
    counts[rank] = 0
    return counts, runs[1]


def _by_rank(rows: np.ndarray, runs: _Runs) -> Iterator[tuple[int, np.ndarray]]:
    counts, starts = runs
    return ((rank, rows[starts[rank] :][: counts[rank]]) for rank in np.flatnonzero(counts).tolist())


class Route:
    """Carries row `rows[i]` of an array to rank `ranks[i]`; by default, row i. Everything is collective.

    Rows arrive ordered by their sender, and within that in the order given. They may be a view of those that were sent.
    """

    def __init__(self, comm: MPI.Intracomm, ranks: np.ndarray, rows: np.ndarray | None = None) -> None:
        self._order = ranks.argsort(kind="stable")
        self._rows: np.ndarray | None = self._order if rows is None else rows[self._order]
        sent = np.bincount(ranks, minlength=comm.size)
        self._connect(comm, sent.cumsum() - sent, sent)

    @classmethod
    def of_runs(cls, comm: MPI.Intracomm, starts: np.ndarray, counts: np.ndarray) -> Route:
        """Carries the `counts[r]` rows from `starts[r]` on to rank r, without copying them first. It has no `reply`."""
        route = cls.__new__(cls)
        route._rows = None
        route._connect(comm, starts, counts)
        return route

    def _connect(self, comm: MPI.Intracomm, starts: np.ndarray, counts: np.ndarray) -> None:
        received = np.empty_like(counts)
        comm.Alltoall(counts, received)
        self.comm, self._sent, self._received = comm, (counts, starts), (received, received.cumsum() - received)

    @property
    def senders(self) -> np.ndarray:
        """The rank that each arriving row comes from."""
        return np.repeat(np.arange(self.comm.size), self._received[0])

    def send(self, array: np.ndarray) -> np.ndarray:
        rows = np.ascontiguousarray(array) if self._rows is None else array.take(self._rows, axis=0)
        return self._exchange(rows, self._sent, self._received)

    def reply(self, answers: np.ndarray) -> np.ndarray:
        """Return one answer for each row that arrived, in the order of `ranks`."""
        arrived = self._exchange(np.ascontiguousarray(answers), self._received, self._sent)
        ordered = np.empty_like(arrived)
        ordered[self._order] = arrived
        return ordered

    def _exchange(self, rows: np.ndarray, sent: _Runs, received: _Runs) -> np.ndarray:
        """Often most rows stay. MPI would copy them slowly, and if no others arrive, they need no copy at all."""
        rank, count = self.comm.rank, received[0].sum()
        staying = rows[sent[1][rank] :][: sent[0][rank]]
        if self.comm.size == 1:
            return staying
        arrived = np.empty((count if count > len(staying) else 0, *rows.shape[1:]), rows.dtype)
        self._between_ranks(rows, _without(rank, sent), arrived, _without(rank, received))
        if count == len(staying):
            return staying
        arrived[received[1][rank] :][: len(staying)] = staying
        return arrived

    def _between_ranks(self, rows: np.ndarray, sent: _Runs, arrived: np.ndarray, received: _Runs) -> None:
        unit = row_type(rows)
        if self.comm.size <= DENSE_UP_TO:
            self.comm.Alltoallv([rows, sent, unit], [arrived, received, unit])
            return
        twin = _twin(self.comm)
        requests = [twin.Irecv([some, len(some), unit], rank) for rank, some in _by_rank(arrived, received)]
        requests += [twin.Isend([some, len(some), unit], rank) for rank, some in _by_rank(rows, sent)]
        MPI.Request.Waitall(requests)
