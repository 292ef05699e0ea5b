"""The limits of a run's size: indices that would overflow, and memory."""

from __future__ import annotations

import ctypes

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .errors import SolverError
from .reductions import largest

LOCAL_LIMIT = 2**31 - 1
GLOBAL_LIMIT = int(np.iinfo(PETSc.IntType).max)


def require_room(comm: MPI.Intracomm, count: int, what: str) -> None:
    """Indices within a rank have 32 bits. Collective."""
    if (most := largest(comm, count)) > LOCAL_LIMIT:
        raise SolverError(f"one rank would hold up to {most:,} {what}, more than {LOCAL_LIMIT:,}; use more ranks")


def return_free_memory() -> None:
    """glibc keeps freed arrays of up to 32 MB, and the holes that they leave add to the peak."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def require_global_indices(unknowns: int) -> None:
    if unknowns > GLOBAL_LIMIT:
        raise SolverError(
            f"{unknowns:,} unknowns are more than this PETSc can number ({GLOBAL_LIMIT:,}); "
            "use one configured --with-64-bit-indices"
        )
