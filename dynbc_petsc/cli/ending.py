"""Ends all ranks with one message, whether all of them failed or only some."""

from __future__ import annotations

import operator
import signal
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ..parallel.errors import DynbcError, SolverError, Stopped
from ..parallel.runtime import direct_launch
from . import console, memory
from .diagnosis import diagnose, is_relayed

if TYPE_CHECKING:
    from mpi4py import MPI

# PETSc asks for these only while it shuts down, after our warning.
_READ_AT_EXIT = (
    "-log_",
    "-options_left",
    "-options_view",
    "-memory_view",
    "-malloc_",
    "-objects_dump",
    "-citations",
    "-get_total_flops",
    "-mpidump",
    "-x_virtual",
    "-mpi_linear_solver_server_view",
)
_NEIGHBOURS = 32


class Ending:
    def __init__(self) -> None:
        self.status_file: str | None = None
        self._comm: MPI.Comm | None = None
        self._user_options: list[str] = []
        self._expected_use: list[str] = []
        self._known_options: Callable[[], Iterable[str]] = list

    def connect(self, world: MPI.Intracomm) -> None:
        """A communicator of its own cannot be confused with calls that other ranks are stuck in. Collective."""
        self._comm = world.Dup() if world.size > 1 else None

    def watch_options(self, known: Callable[[], Iterable[str]], prefix: str = "-") -> None:
        """Remember the user's options, before the solver adds its own. Those with `prefix` ought to get used."""
        from petsc4py import PETSc

        from ..parallel.database import option_names

        self._user_options = [name for name in option_names() if name != "-no_signal_handler"]
        self._expected_use = [
            name
            for name in self._user_options
            if name.lower().startswith(prefix) and not name.lower().startswith(_READ_AT_EXIT)
        ]
        self._known_options = known
        if not PETSc.Options().hasName("options_left"):  # newer releases would add a warning of their own
            PETSc.Options().setValue("options_left", "false")

    def succeed(self) -> int:
        self._warn_of_unused_options()
        self._leave_status(0)
        return 0

    def fail(self, error: BaseException) -> int:
        """Report the error and give the exit status. If other ranks go on without this one, abort them all."""
        memory.release_reserve()
        if isinstance(error, KeyboardInterrupt):
            signal.signal(signal.SIGINT, signal.SIG_DFL)  # a second Ctrl-C ends the process at once
        if console.drop_output_if_unread() and "fflush" in str(error):  # PETSc's monitors fail on a closed pipe
            status, message = 128 + signal.SIGPIPE, "the output pipe was closed"
        else:
            status, message = diagnose(error, self._user_options)
        has_results = isinstance(error, SolverError | Stopped)
        # Our own errors are raised on all ranks, though some may still be closing files.
        patience = 60 if has_results else 5 if isinstance(error, DynbcError) else 2
        if self._comm is not None and not _within(patience, self._comm.Ibarrier().Test):
            self._leave_status(status, from_any_rank=True)
            _abort(self._comm, status, message)
        self._leave_status(status)
        if has_results:
            self._warn_of_unused_options()
        if self._comm is not None:
            if messages := self._comm.gather(None if is_relayed(error) else message):  # only rank 0 gets them
                console.warn(_at_first_hand(messages) or message)
        elif (launch := direct_launch()) and launch.rank > 0 and status == 2:
            time.sleep(2)  # the launcher kills copy 0, which has the same message, as soon as another one exits
        else:
            console.warn(message)
        return status

    def _leave_status(self, status: int, from_any_rank: bool = False) -> None:
        """Some launchers lose the ranks' exit status once they have passed on a signal."""
        if self.status_file and (from_any_rank or self._comm is None or self._comm.rank == 0):
            with suppress(OSError):  # a script takes the lack of a status for a failure
                Path(self.status_file).write_text(f"{status}\n")

    def _warn_of_unused_options(self) -> None:
        if not self._expected_use:
            return
        from ..parallel.database import unused_options
        from ..problem.checks import suggestion

        unused = set(unused_options()) & set(self._expected_use)
        if self._comm is not None:
            unused = self._comm.reduce(unused, op=operator.and_) or set()  # only rank 0 gets them
        if unused:
            known = list(self._known_options())
            names = [name + suggestion(name, known if name.startswith("-dynbc") else ()) for name in sorted(unused)]
            console.warn(f"warning: nothing used the option{'s' * (len(names) > 1)} {', '.join(names)}")


def _at_first_hand(messages: list[str | None]) -> str | None:
    """The first of the ranks' messages, with its rank if the others have none of their own."""
    for rank, message in enumerate(messages):
        if message is not None:
            return f"rank {rank}: {message}" if None in messages else message
    return None


def _within(seconds: float, happened: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + seconds
    while not happened():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.005)
    return True


def _abort(comm: MPI.Comm, status: int, message: str) -> None:
    """Of several failed ranks, the first to claim the message prints it; of simultaneous claims, the lowest wins."""
    claims = []
    speaks = not _within(0.05, comm.Iprobe)
    if speaks:
        nearby = range(max(0, comm.rank - _NEIGHBOURS), min(comm.size, comm.rank + _NEIGHBOURS))
        claims += [comm.Isend(b"!", rank) for rank in nearby if rank != comm.rank]
        speaks = not _within(0.3, lambda: any(comm.Iprobe(rank) for rank in nearby if rank < comm.rank))
    if speaks:
        console.warn(f"rank {comm.rank}: {message}")
        time.sleep(0.1)  # for the launcher to pass it on
    else:
        time.sleep(3)
    comm.Abort(status)
