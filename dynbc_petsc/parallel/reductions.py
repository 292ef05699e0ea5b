"""Collective reductions of numbers and small arrays."""

from __future__ import annotations

from typing import Any

import numpy as np
from mpi4py import MPI


def _reduce(comm: MPI.Intracomm, values: Any, operation: MPI.Op) -> Any:
    if comm.size == 1 and isinstance(values, (int, float)):
        return float(values) if isinstance(values, float) else values
    result = np.array(values, order="C")
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, result.reshape(-1), operation)
    return result if result.ndim else result.item()


def total(comm: MPI.Intracomm, values: Any) -> Any:
    return _reduce(comm, values, MPI.SUM)


def largest(comm: MPI.Intracomm, values: Any) -> Any:
    return _reduce(comm, values, MPI.MAX)


def smallest(comm: MPI.Intracomm, values: Any) -> Any:
    return _reduce(comm, values, MPI.MIN)


def anywhere(comm: MPI.Intracomm, flag: Any) -> bool:
    return bool(largest(comm, int(flag)))


def gathered(comm: MPI.Intracomm, values: Any) -> np.ndarray:
    """The values of all ranks, stacked along a new first axis."""
    mine = np.array(values)
    everyones = np.empty((comm.size, *mine.shape), mine.dtype)
    comm.Allgather(mine, everyones)
    return everyones


def ownership(comm: MPI.Intracomm, count: int) -> np.ndarray:
    """Where each rank's `count` items start in a global numbering, followed by their total."""
    return np.concatenate([[0], np.cumsum(gathered(comm, int(count)))])
