"""A multigrid smoother that solves exactly for the unknowns that may be strongly coupled.

These are the bulk's fields at each node, and all unknowns on the surface. The surface has one dimension less than the
bulk, so its factors cost little, and every rank makes them for itself.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..parallel.reductions import gathered
from . import _sweeps
from .factors import Analysis, Factor, WholeMatrix
from .matrices import all_rows, joined

_ONE = np.ones(1)


class Patches(NamedTuple):
    """For each of a rank's rows on one level: its node in the bulk or -1, and whether it is `on_surface`."""

    nodes: np.ndarray
    on_surface: np.ndarray


def _node_sweep(matrix: PETSc.Mat, nodes: np.ndarray) -> _sweeps.BlockSweep:
    starts, columns, entries = matrix.getDiagonalBlock().getValuesCSR()
    rows = np.argsort(nodes, kind="stable")[np.count_nonzero(nodes < 0) :]
    firsts = np.append(np.flatnonzero(np.diff(nodes[rows], prepend=-1)), len(rows))
    starts, columns, firsts, rows = (each.astype(np.int32, copy=False) for each in (starts, columns, firsts, rows))
    return _sweeps.BlockSweep(starts, columns, entries, firsts, rows)


class _SurfaceSolve:
    """For some of each rank's `rows`. Collective."""

    def __init__(self, comm: MPI.Intracomm, matrix: PETSc.Mat, rows: np.ndarray, counts: np.ndarray) -> None:
        self._comm, self._rows, self._counts = comm, rows, counts
        chosen = PETSc.IS().createGeneral((matrix.owner_range[0] + rows).astype(PETSc.IntType), comm)
        everything = PETSc.IS().createStride(matrix.local_size[0], matrix.owner_range[0], 1, comm)
        self._strip, square = matrix.createSubMatrix(chosen, everything), matrix.createSubMatrix(chosen, chosen)
        self._image = square.getDiagonal()
        sizes = np.abs(self._image.array_r)
        self._scale = self._image.array = np.where(sizes > 0, sizes, 1) ** -0.5
        square.diagonalScale(self._image, self._image)
        whole, count = WholeMatrix(all_rows(comm, square)), counts.sum()
        analysis = Analysis.of([whole], np.arange(count, dtype=np.int32), False, Analysis.unlimited())
        self._factor = Factor(analysis.fronts(np.ones(count)), [whole], [1.0])

    def improve(self, side: PETSc.Vec, x: PETSc.Vec) -> None:
        self._strip.mult(x, self._image)
        lacking = joined(self._comm, self._scale * (side.array_r[self._rows] - self._image.array_r), self._counts)
        change, first = np.zeros((1, len(lacking))), self._counts[: self._comm.rank].sum()
        self._factor.add_solution(_ONE, lacking[None], _ONE, change)
        with x as array:
            array[self._rows] += self._scale * change[0, first : first + len(self._rows)]


class PatchSmoother:
    """The context of a PCPYTHON. Collective."""

    def __init__(self, comm: MPI.Intracomm, matrix: PETSc.Mat, patches: Patches) -> None:
        self._sweep, rows = _node_sweep(matrix, patches.nodes), np.flatnonzero(patches.on_surface)
        counts = gathered(comm, len(rows))
        self._surface = _SurfaceSolve(comm, matrix, rows, counts) if counts.any() else None

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.zeroEntries()
        with y as array:
            self._sweep.improve(x.array_r, array)
        if self._surface is not None:
            self._surface.improve(x, y)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII("  Gauss-Seidel by nodes, then sparse factors on the surface\n")
