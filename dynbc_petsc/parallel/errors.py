"""The errors that users see, and the way an error on one rank reaches all ranks."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from mpi4py import MPI

T = TypeVar("T")


class DynbcError(Exception):
    """A failure with a message for the user. It is raised on all ranks; `status` is the exit status."""

    status = 1


class InputError(DynbcError):
    """The case, the mesh, an option or the output directory cannot be used."""

    status = 2


class SolverError(DynbcError):
    """A solver failed, or a requested tolerance was not reached. The results so far are kept."""

    status = 3


class Stopped(DynbcError):
    """The run stopped at a checkpoint and wants to be restarted."""

    status = 75


@contextmanager
def collective(comm: MPI.Intracomm) -> Iterator[None]:
    """Raise on all ranks what the block raises on any. Collective; the block itself must not communicate."""
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        if comm.size == 1:
            raise
        failure = error
    if comm.size == 1:
        return
    import numpy as np
    from mpi4py import MPI

    first = np.array([comm.size if failure is None else comm.rank])
    comm.Allreduce(MPI.IN_PLACE, first, MPI.MIN)
    culprit = int(first[0])
    if culprit == comm.size:
        return
    if isinstance(failure, DynbcError):
        description = type(failure), str(failure)
    else:
        description = DynbcError, f"{type(failure).__name__} on rank {comm.rank}: {failure}"
    kind, message = comm.bcast(description, root=culprit)
    raise kind(message) from failure


def on_first_rank(comm: MPI.Intracomm, task: Callable[[], T]) -> T:
    """Run `task` on rank 0 and give its result, or its error, to all ranks. Collective."""
    with collective(comm):
        result = task() if comm.rank == 0 else None
    return comm.bcast(result)
