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


def _by_rank(rows: np.ndarray, counts: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    ranks = np.flatnonzero(counts)
    ends = np.cumsum(counts[ranks]).tolist()
    return ((rank, rows[start:end]) for rank, start, end in zip(ranks.tolist(), [0, *ends], ends, strict=False))


class Route:
    """Carries row `rows[i]` of an array to rank `ranks[i]`; by default, row i. Everything is collective.

    Rows arrive ordered by their sender, and within that in the order given.
    """

    def __init__(self, comm: MPI.Intracomm, ranks: np.ndarray, rows: np.ndarray | None = None) -> None:
        self.comm = comm
        self._order = np.argsort(ranks, kind="stable")
        self._rows = self._order if rows is None else rows[self._order]
        self._sent = np.bincount(ranks, minlength=comm.size)
        self._received = np.empty_like(self._sent)
        comm.Alltoall(self._sent, self._received)

    @property
    def senders(self) -> np.ndarray:
        """The rank that each arriving row comes from."""
        return np.repeat(np.arange(self.comm.size), self._received)

    def send(self, array: np.ndarray) -> np.ndarray:
        return self._exchange(np.take(array, self._rows, axis=0), self._sent, self._received)

    def reply(self, answers: np.ndarray) -> np.ndarray:
        """Return one answer for each row that arrived, in the order of `ranks`."""
        arrived = self._exchange(np.ascontiguousarray(answers), self._received, self._sent)
        ordered = np.empty_like(arrived)
        ordered[self._order] = arrived
        return ordered

    def _exchange(self, rows: np.ndarray, sent: np.ndarray, received: np.ndarray) -> np.ndarray:
        if self.comm.size == 1:
            return rows
        arrived = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        unit = row_type(rows)
        if self.comm.size <= DENSE_UP_TO:
            self.comm.Alltoallv([rows, sent, unit], [arrived, received, unit])
        else:
            twin = _twin(self.comm)
            requests = [twin.Irecv([some, len(some), unit], rank) for rank, some in _by_rank(arrived, received)]
            requests += [twin.Isend([some, len(some), unit], rank) for rank, some in _by_rank(rows, sent)]
            MPI.Request.Waitall(requests)
        return arrived
