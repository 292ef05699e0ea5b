"""PetscSF for NumPy arrays."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from . import _scatter
from .route import row_type


def star_forest(
    comm: MPI.Intracomm, roots: int, ranks: np.ndarray, indices: np.ndarray, leaves: np.ndarray | None = None
) -> PETSc.SF:
    forest = PETSc.SF().create(comm)
    local = None if leaves is None else leaves.astype(PETSc.IntType)
    forest.setGraph(roots, local, np.column_stack([ranks, indices]).astype(PETSc.IntType).ravel())
    return forest


def release_garbage(comm: MPI.Intracomm) -> None:
    """Destroy the PETSc objects that all ranks have dropped; petsc4py only sets them aside. Collective."""
    PETSc.garbage_cleanup(comm)
    PETSc.garbage_cleanup(PETSc.COMM_SELF)


class Star:
    """Leaf i refers to row `indices[i]` among the `roots` rows of rank `ranks[i]`. Everything is collective."""

    def __init__(self, comm: MPI.Intracomm, roots: int, ranks: np.ndarray, indices: np.ndarray) -> None:
        self.roots = roots
        self.ranks, self.indices = ranks, np.ascontiguousarray(indices, np.int64)
        self._comm = comm

    @cached_property
    def _forest(self) -> PETSc.SF | None:
        """Many stars are never used."""
        return star_forest(self._comm, self.roots, self.ranks, self.indices) if self._comm.size > 1 else None

    def fetch(self, root_rows: np.ndarray) -> np.ndarray:
        """For each leaf, the row of its root."""
        if self._forest is None:
            return root_rows.take(self.indices, axis=0)
        root_rows = np.ascontiguousarray(root_rows)
        leaf_rows = np.empty((len(self.indices), *root_rows.shape[1:]), root_rows.dtype)
        transfer = row_type(root_rows), root_rows, leaf_rows, MPI.REPLACE
        self._forest.bcastBegin(*transfer)
        self._forest.bcastEnd(*transfer)
        return leaf_rows

    def reduce(self, leaf_values: np.ndarray, root_values: np.ndarray, operation: str = "sum") -> None:
        """Fold the leaves' values into their roots', in place, by "sum", "max" or "min".

        The values are float64 or int32, one or a row for each leaf.
        """
        leaf_values = np.ascontiguousarray(leaf_values, root_values.dtype)
        if self._forest is None:
            scatter(root_values, self.indices, leaf_values, operation)
            return
        width = math.prod(root_values.shape[1:])
        number = {"d": MPI.DOUBLE, "i": MPI.INT}[root_values.dtype.char]
        unit = number if width == 1 else number.Create_contiguous(width).Commit()
        transfer = unit, leaf_values, root_values, {"sum": MPI.SUM, "max": MPI.MAX, "min": MPI.MIN}[operation]
        self._forest.reduceBegin(*transfer)
        self._forest.reduceEnd(*transfer)
        if width > 1:
            unit.Free()


def scatter(target: np.ndarray, indices: np.ndarray, values: np.ndarray, operation: str = "sum") -> np.ndarray:
    """Fold `values[i]` into the row `target[indices[i]]`, in place, on this rank. Negative indices are skipped."""
    if indices.size:
        width = math.prod(target.shape[1:])
        shape = indices.shape + target.shape[1:]
        rows = np.ascontiguousarray(values if values.shape == shape else np.broadcast_to(values, shape), target.dtype)
        _scatter.fold(
            target.reshape(-1, width),
            np.ascontiguousarray(indices).reshape(-1),
            rows.reshape(-1, width),
            ("sum", "max", "min").index(operation),
        )
    return target
