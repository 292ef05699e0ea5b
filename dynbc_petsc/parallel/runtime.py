"""Starts MPI and PETSc, and checks that they, and the launcher, fit together."""

from __future__ import annotations

import ctypes
import os
import re
import sys
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from .errors import InputError, on_first_rank

if TYPE_CHECKING:
    from mpi4py import MPI

# The most specific first: mpirun may itself be started through srun. An sbatch script has no SLURM_STEP_NUM_TASKS.
_LAUNCHERS = (
    ("mpirun", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("mpirun", "PMI_SIZE", "PMI_RANK"),
    ("srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
_HOW_TO_INSTALL = (
    "Load your cluster's PETSc module, or run `make setup` in a checkout, or install petsc4py and mpi4py"
    " with apt (python3-petsc4py-real python3-mpi4py), conda (from conda-forge) or pip (needs mpicc)."
)


class Launch(NamedTuple):
    launcher: str
    size: int
    rank: int


def start(arguments: Sequence[str] = ()) -> MPI.Intracomm:
    """Start MPI, then PETSc with these command-line options, unless they run already. Gives all ranks. Collective."""
    world = start_mpi()
    try:
        import petsc4py.lib

        PETSc = sys.modules.get("petsc4py.PETSc") or petsc4py.lib.ImportPETSc()
    except ImportError as error:
        raise InputError(f"cannot import petsc4py ({error}). {_HOW_TO_INSTALL}") from None
    if not PETSc.Sys.isInitialized():
        _check_one_mpi(PETSc)  # with two MPI libraries, starting PETSc may crash
        command = ["dynbc", "-no_signal_handler", *arguments]
        if options := [*os.environ.get("PETSC_OPTIONS", "").split(), *arguments]:
            on_first_rank(world, lambda: _check_files(options))
            _start_petsc_quietly(PETSc, command)
        else:
            petsc4py.init(command)
    return world


def start_mpi() -> MPI.Intracomm:
    try:
        import mpi4py

        if "mpi4py.MPI" not in sys.modules:
            mpi4py.rc.thread_level = "funneled"  # the default, "multiple", makes MPI take locks
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(f"cannot import mpi4py ({error}). {_HOW_TO_INSTALL}") from None
    return MPI.COMM_WORLD


def check_runtime(comm: MPI.Intracomm | None = None) -> None:
    """Refuse an installation or a launch that would crash or give wrong results. Starts PETSc if need be.

    The checks concern the whole job, so they hold for any `comm` in it.
    """
    world = start()
    import numpy as np
    from petsc4py import PETSc

    _check_one_mpi(PETSc)
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise InputError(
            f"this PETSc computes with {np.dtype(PETSc.ScalarType)} numbers; use a build with real numbers"
            " in double precision (set PETSC_DIR and PETSC_ARCH to it)"
        )
    launch = direct_launch()
    if launch and launch.size > 1 and world.size == 1:
        cure = "Choose srun's --mpi option (see `srun --mpi=list`), or use" if launch.launcher == "srun" else "Use"
        raise InputError(
            f"{launch.launcher} started {launch.size} unconnected copies instead of one parallel run: it "
            f"does not fit this program's MPI library, {mpi_name()}. {cure} that library's mpirun. "
            "If you want independent copies, set DYNBC_INDEPENDENT_COPIES=1."
        )


def direct_launch() -> Launch | None:
    """What the launcher told this process. None if there is no launcher, or its variables are only inherited."""
    if os.environ.get("DYNBC_INDEPENDENT_COPIES"):
        return None
    for launcher, size, rank in _LAUNCHERS:
        if os.environ.get(size, "").isdecimal() and os.environ.get(rank, "").isdecimal():
            if _parent_has(size) and _parent_has(rank):
                return None
            return Launch(
                "srun" if "SLURM_STEP_NUM_TASKS" in os.environ and size == "PMI_SIZE" else launcher,
                int(os.environ[size]),
                int(os.environ[rank]),
            )
    return None


def under_launcher() -> bool:
    return any(size in os.environ for _, size, _ in _LAUNCHERS)


def mpi_name() -> str:
    from mpi4py import MPI

    return _headline(MPI.Get_library_version())


def _parent_has(variable: str) -> bool:
    try:
        entries = Path(f"/proc/{os.getppid()}/environ").read_bytes().split(b"\0")
    except OSError:  # the launcher's daemon may belong to root
        return False
    return f"{variable}={os.environ[variable]}".encode() in entries


def _check_one_mpi(PETSc: Any) -> None:
    """mpi4py has started its MPI library; ask the one that PETSc links whether that was itself."""
    library = ctypes.CDLL(PETSc.__file__)
    cure = "Rebuild both with the same mpicc, or take both from one source."
    if hasattr(library, "Petsc_MPI_Init"):
        raise InputError(f"this PETSc was built without MPI, while mpi4py uses {mpi_name()}. {cure}")
    if not hasattr(library, "MPI_Initialized"):
        return
    started = ctypes.c_int()
    library.MPI_Initialized(ctypes.byref(started))
    if not started.value:
        version = ctypes.create_string_buffer(16384)
        library.MPI_Get_library_version(version, ctypes.byref(ctypes.c_int()))
        raise InputError(
            f"PETSc and mpi4py do not share one MPI library: PETSc uses "
            f"{_headline(version.value.decode(errors='replace'))}, and mpi4py {mpi_name()}. {cure}"
        )


def _headline(library_version: str) -> str:
    return " ".join(re.split(r"[,\n\0]", library_version)[0].split())


def _check_files(options: Sequence[str]) -> None:
    for name, value in zip(map(str.lower, options), [*options[1:], ""], strict=True):
        if re.search(r"""^["'~]|\$|:(yaml|petsc)$""", value):  # PETSc expands these forms itself
            continue
        if name in ("-options_file", "-options_file_yaml"):
            if not value or value.startswith("-"):
                raise InputError(f"{name} needs the name of a file")
            if os.path.isdir(value) or not os.access(value, os.R_OK):
                reason = "cannot be read" if os.path.exists(value) else "does not exist"
                raise InputError(f"the options file '{value}' {reason}")
        elif name == "-log_view" and ":" in value:  # PETSc would find out only after the whole run
            folder = os.path.dirname(value.split(":")[1]) or "."
            if not os.path.isdir(folder):
                raise InputError(f"-log_view {value}: the folder '{folder}' does not exist")


def _start_petsc_quietly(PETSc: Any, command: list[str]) -> None:
    """Until PETSc has started, it prints its errors as a long trace. Keep only the line with the cause."""
    import tempfile

    import petsc4py

    with tempfile.TemporaryFile("w+", errors="replace") as capture:
        sys.stderr.flush()
        original = os.dup(2)
        os.dup2(capture.fileno(), 2)
        try:
            petsc4py.init(command)
            failed = False
        except PETSc.Error:
            failed = True
        finally:
            os.dup2(original, 2)
            os.close(original)
        capture.seek(0)
        printed = capture.read()
    if failed:
        # After a banner and perhaps a general headline comes the cause, and then general advice.
        lines = [line.partition("PETSC ERROR:")[2].strip() for line in printed.splitlines() if "PETSC ERROR:" in line]
        causes = list(takewhile(lambda line: not re.match(r"WARNING|See http|#", line), lines[1:]))
        raise InputError(f"PETSc cannot read its options: {causes[-1] if causes else 'no reason given'}")
    sys.stderr.write(printed)
