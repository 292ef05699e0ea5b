"""Prepares for memory running out, so that the run can still end with its message."""

from __future__ import annotations

import mmap
import re
import resource
from contextlib import suppress
from pathlib import Path

RESERVE_BYTES = 2**24
_BLAS_BUFFER_BYTES = 2**27 + 2**20
_reserves: list[mmap.mmap] = []


def prepare() -> None:
    """Under a limit on the address space, set some aside, and let BLAS take its buffers while there is room.

    OpenBLAS asks for them at its first use, and if it is refused, exits, crashes or tries for ever. NumPy, SciPy and
    PETSc may each bring a copy of it.
    """
    if _limit() is None:
        return
    import numpy as np
    from petsc4py import PETSc
    from scipy.linalg.blas import dgemm

    _reserves.append(_mapped(RESERVE_BYTES))
    square = np.ones((256, 256))
    matrix = PETSc.Mat().createDense(square.shape, array=square, comm=PETSc.COMM_SELF)
    products = lambda: square @ square, lambda: dgemm(1.0, square, square), lambda: matrix.matMult(matrix).destroy()
    for number, multiply in enumerate(products):
        if number == 0 or not _one_blas():
            _mapped(_BLAS_BUFFER_BYTES).close()
        multiply()
    matrix.destroy()


def release_reserve() -> None:
    while _reserves:
        _reserves.pop().close()


def reached_limit() -> bool:
    """Whether the address space has been all but used up. Libraries then fail in ways that do not name the cause."""
    with suppress(OSError, TypeError):
        peak = re.search(r"VmPeak:\s*(\d+) kB", Path("/proc/self/status").read_text())
        if peak and (limit := _limit()):
            return int(peak[1]) * 1024 > limit - RESERVE_BYTES
    return False


def _mapped(size: int) -> mmap.mmap:
    return mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)


def _one_blas() -> bool:
    with suppress(OSError):
        return len(set(re.findall(r"/\S*/lib[^/\s]*openblas[^/\s]*", Path("/proc/self/maps").read_text()))) <= 1
    return False


def _limit() -> int | None:
    limits = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min((limit for limit in limits if limit != resource.RLIM_INFINITY), default=None)
