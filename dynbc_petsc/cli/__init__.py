"""The ``dynbc`` command. Modules here import NumPy, MPI and PETSc only when a command needs them."""

from __future__ import annotations

import gc
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module

from . import commands, console, memory
from .arguments import parse_arguments
from .ending import Ending

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def _load_for_good() -> None:
    """Modules are never garbage. Searching them for it, now and at the exit, would take a seventh of a small run."""
    import_module("..run.driver", __name__)
    gc.freeze()
    gc.enable()


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and give its exit status."""
    # The ranks fill the cores already. BLAS reads these variables once, when NumPy loads it.
    if "OMP_NUM_THREADS" not in os.environ:
        for variable in _THREAD_VARIABLES:
            os.environ.setdefault(variable, "1")
    # For the files that meshio opens. Many cluster file systems refuse HDF5's locks.
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    console.tolerate_any_encoding()
    ending = Ending()
    try:
        arguments = parse_arguments(sys.argv[1:] if argv is None else argv)
        ending.status_file = getattr(arguments, "status_file", None)
        if arguments.command in commands.PARALLEL:
            from ..parallel import runtime

            is_own_run = argv is None and arguments.command == "run"
            if is_own_run:
                gc.disable()
                # A request to stop must not kill a run that is starting or ending: it waits until the recorder
                # listens. MPI's threads inherit the mask.
                signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
            ending.connect(runtime.start_mpi())
            comm = runtime.start(arguments.petsc)
            memory.prepare()
            if is_own_run:
                _load_for_good()
            commands.PARALLEL[arguments.command](arguments, comm, ending)
        else:
            commands.SERIAL[arguments.command](arguments)
        return ending.succeed()
    except (Exception, KeyboardInterrupt) as error:
        return ending.fail(error)
    finally:
        console.drop_output_if_unread()
