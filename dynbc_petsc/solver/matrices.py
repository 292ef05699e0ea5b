"""Builds PETSc matrices from the ranks' shares, without MatSetValues."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from ..fem.assembly import Operator
from ..parallel.limits import require_room
from ..parallel.route import Route
from . import _merge


class Block(NamedTuple):
    """A CSR matrix whose rows and columns have the global numbers `row_index` and `column_index`; -1 drops one."""

    starts: np.ndarray
    columns: np.ndarray
    entries: np.ndarray
    row_index: np.ndarray
    column_index: np.ndarray

    @classmethod
    def of(cls, matrix: sparse.spmatrix | Operator, row_index: np.ndarray, column_index: np.ndarray) -> Block:
        if isinstance(matrix, Operator):
            return cls(*matrix.space.pattern, matrix.entries, row_index, column_index)
        matrix = matrix.tocsr()
        starts, columns = (array.astype(np.int32, copy=False) for array in (matrix.indptr, matrix.indices))
        return cls(starts, columns, matrix.data, row_index, column_index)


_ENTRY = np.dtype([("row", np.int64), ("column", np.int64), ("value", float)])


def _from_other_ranks(comm: MPI.Intracomm, blocks: Sequence[Block], row_starts: np.ndarray) -> Block:
    """Send the rows that other ranks own to them, and return what they send."""
    first, stop = row_starts[comm.rank : comm.rank + 2]
    leaving = []
    for block in blocks:
        index = block.row_index[: len(block.starts) - 1]
        rows = np.flatnonzero((index >= stop) | ((index < first) & (index >= 0)))
        lengths = block.starts[rows + 1] - block.starts[rows]
        places = np.arange(lengths.sum()) + np.repeat(block.starts[rows] - (np.cumsum(lengths) - lengths), lengths)
        entries = np.empty(len(places), _ENTRY)
        entries["row"], entries["value"] = np.repeat(index[rows], lengths), block.entries[places]
        entries["column"] = block.column_index[block.columns[places]]
        leaving.append(entries)
    entries = np.concatenate(leaving)
    arrived = Route(comm, np.searchsorted(row_starts, entries["row"], side="right") - 1).send(entries)
    steps = np.arange(len(arrived) + 1, dtype=np.int32)
    return Block(steps, steps[:-1], arrived["value"].copy(), arrived["row"].copy(), arrived["column"].copy())


def aij(comm: MPI.Intracomm, blocks: Sequence[Block], row_starts: np.ndarray, column_starts: np.ndarray) -> PETSc.Mat:
    """The sum of all ranks' blocks. The starts say which rank owns which rows and columns. Collective."""
    blocks = [*blocks, _from_other_ranks(comm, blocks, row_starts)] if comm.size > 1 else list(blocks)
    room = sum(len(block.entries) for block in blocks) + 1
    require_room(comm, room, "matrix entries")
    (first_row, rows), (first_column, columns) = (
        (int(starts[comm.rank]), int(starts[comm.rank + 1] - starts[comm.rank]))
        for starts in (row_starts, column_starts)
    )
    starts = np.zeros((2, rows + 1), PETSc.IntType)
    near = np.empty(room, PETSc.IntType), np.empty(room)
    far = np.empty(room if comm.size > 1 else 1, PETSc.IntType), np.empty(room if comm.size > 1 else 1)
    _merge.merge(blocks, first_row, first_column, columns, starts, *near, *far)
    csr = (
        (starts[0], *(array[: starts[0, -1]] for array in near)),
        (starts[1], *(array[: starts[1, -1]].copy() for array in far)),
    )
    sizes = (rows, int(row_starts[-1])), (columns, int(column_starts[-1]))
    return PETSc.Mat().createAIJWithArrays(sizes, csr if comm.size > 1 else csr[0], comm=comm)
