"""Lets a program free the communicator that it gave us, and with it our memory.

petsc4py sets dropped objects aside on their communicator, until its ranks destroy them together. Once that
communicator is freed nobody can, and a `Result` often outlives it. So we work on a duplicate that is never freed, one
for each group of ranks, and clear it when the caller's communicator is freed and in every later solve.
"""

from __future__ import annotations

import gc
from functools import cache
from typing import cast

from mpi4py import MPI
from petsc4py import PETSc

_duplicates: list[MPI.Intracomm] = []


def lasting_communicator(comm: MPI.Intracomm) -> MPI.Intracomm:
    """The communicator to solve on in place of `comm`: the same ranks, in the same order. Collective."""
    if comm in (MPI.COMM_WORLD, MPI.COMM_SELF, *_duplicates):
        return comm
    if (duplicate := comm.Get_attr(_key())) is None:
        duplicate = next((known for known in _duplicates if MPI.Comm.Compare(known, comm) == MPI.CONGRUENT), None)
        if duplicate is None:
            _duplicates.append(duplicate := cast(MPI.Intracomm, comm.Dup()))
        comm.Set_attr(_key(), duplicate)
    return cast(MPI.Intracomm, duplicate)


@cache
def _key() -> int:
    return MPI.Comm.Create_keyval(delete_fn=lambda comm, key, duplicate: _clear(duplicate))


def _clear(duplicate: MPI.Intracomm) -> None:
    """MPI calls this on all ranks, from within the caller's `Free`."""
    if not PETSc.Sys.isFinalized():
        gc.collect()
        PETSc.garbage_cleanup(duplicate)
        PETSc.garbage_cleanup(PETSc.COMM_SELF)
