"""The errors that users see, and the way an error on one rank reaches all ranks."""

from __future__ import annotations

import errno
import pickle
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from mpi4py import MPI

T = TypeVar("T")

OUT_OF_MEMORY = "out of memory; use more ranks or nodes, a lower adapt.max_dofs, or a looser accuracy"
_ALONE = nullcontext()
_PETSC_OUT_OF_MEMORY = 55
# Of PETSc, whose allocator gives a wrong error number in some releases; of HDF5; and of the dynamic loader.
_WORDS_FOR_NO_MEMORY = re.compile(
    r"PetscMallocAlign|Memory requested|memory allocation failed|failed to map segment|Cannot allocate memory"
)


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


def is_out_of_memory(error: BaseException) -> bool:
    """Whether an allocation failed, in whichever library, here or in the error's cause."""
    cause = error.__cause__ or error.__context__
    return (
        isinstance(error, MemoryError)
        or getattr(error, "errno", None) == errno.ENOMEM
        or getattr(error, "ierr", None) == _PETSC_OUT_OF_MEMORY
        or bool(_WORDS_FOR_NO_MEMORY.search(str(error)))
        or (cause is not None and is_out_of_memory(cause))
    )


def collective(comm: MPI.Intracomm) -> AbstractContextManager[None]:
    """Raise on all ranks what the block raises on any. Collective; the block itself must not communicate."""
    return _ALONE if comm.size == 1 else _together(comm)


@contextmanager
def _together(comm: MPI.Intracomm) -> Iterator[None]:
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    import numpy as np
    from mpi4py import MPI

    first = np.array([comm.size if failure is None else comm.rank])
    comm.Allreduce(MPI.IN_PLACE, first, MPI.MIN)
    culprit = int(first[0])
    if culprit == comm.size:
        return
    description: tuple[type[DynbcError], str]
    if isinstance(failure, DynbcError):
        description = type(failure), str(failure)
    elif failure is not None and is_out_of_memory(failure):
        description = SolverError, OUT_OF_MEMORY
    else:
        description = DynbcError, f"{type(failure).__name__} on rank {comm.rank}: {failure}"
    kind, message = comm.bcast(description, root=culprit)
    raise kind(message) from failure


def on_first_rank(comm: MPI.Intracomm, task: Callable[[], T]) -> T:
    """Run `task` on rank 0 and give its result, or its error, to all ranks. Collective."""
    with collective(comm):
        result = task() if comm.rank == 0 else None
    return comm.bcast(result)


class Observing:
    """Raises on all ranks, with its own type, what a user's code raises on any. Entering and leaving are collective.

    Unlike `collective`, it lets the block call collective functions, if they are wrapped by `guarded`:

        with Observing(comm) as observing:
            observer.report(replace(report, frame=observing.guarded(report.frame, "report.frame()")))

    The ranks meet before each such call and at the end, so a rank that has failed meets the others wherever they are.
    """

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm = comm
        self._names: list[str] = []
        self._failure: BaseException | None = None  # known to all ranks

    def __enter__(self) -> Observing:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self._failure is None:
            self._meet(place=0, error=error)
        if self._failure is not None and self._failure is not error:
            raise self._failure

    def guarded(self, function: Callable[[], T], name: str) -> Callable[[], T]:
        """All ranks must wrap the same functions in the same order."""
        self._names.append(name)
        place = len(self._names)

        def call() -> T:
            if self._failure is None:
                self._meet(place, error=None)
            if self._failure is not None:
                raise self._failure
            return function()

        return call

    def _meet(self, place: int, error: BaseException | None) -> None:
        comm = self._comm
        if comm.size == 1:
            return
        import numpy as np
        from mpi4py import MPI

        least = np.array([comm.size if error is None else comm.rank, place, -place])
        comm.Allreduce(MPI.IN_PLACE, least, MPI.MIN)
        culprit, first_place, last_place = int(least[0]), int(least[1]), -int(least[2])
        if culprit < comm.size:
            packed = comm.bcast(_packed(error, comm.rank) if error is not None else None, root=culprit)
            self._failure = error if comm.rank == culprit else _unpacked(*packed)
        elif first_place != last_place:
            self._failure = InputError(
                f"an observer called {self._names[last_place - 1]} on some ranks only; all ranks must call it"
            )


def _packed(error: BaseException, rank: int) -> tuple[list[bytes], str]:
    """The exception, then plainer stand-ins for it: not all can be pickled, or be built again from their pickle."""
    text = f"{type(error).__name__} on rank {rank}: {error}"
    pickles = []
    for candidate in error, *type(error).__mro__:
        with suppress(Exception):
            pickles.append(pickle.dumps(candidate))
    return pickles, text


def _unpacked(pickles: list[bytes], text: str) -> BaseException:
    for pickled in pickles:
        with suppress(Exception):
            found = pickle.loads(pickled)
            if isinstance(found, BaseException):
                return found
            if issubclass(found, BaseException):
                return found.__new__(found, text)  # its __init__ may want other arguments
    return DynbcError(text)
