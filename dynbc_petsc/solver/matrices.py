"""Builds PETSc matrices from the ranks' shares, without MatSetValues."""

from __future__ import annotations

import weakref
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..fem.assembly import Operator
from ..fem.cell_matrices import CellMatrices
from ..parallel import _names, capi
from ..parallel.limits import require_room
from ..parallel.options import default_options
from ..parallel.reductions import gathered
from ..parallel.route import Route
from . import _merge

LONG_ROW = 16
"""Shorter rows, of P1 and P2, are never alike, so PETSc need not look for those that are."""


class Block(NamedTuple):
    """A CSR matrix whose rows and columns have the global numbers `row_index` and `column_index`; -1 drops one."""

    starts: np.ndarray
    columns: np.ndarray
    entries: np.ndarray
    row_index: np.ndarray
    column_index: np.ndarray

    @classmethod
    def of(cls, operator: Operator, row_index: np.ndarray, column_index: np.ndarray) -> Block:
        return cls(*operator.space.pattern, operator.entries, row_index, column_index)

    @classmethod
    def of_cells(cls, cells: CellMatrices, row_index: np.ndarray, column_index: np.ndarray) -> Block:
        return cls(*cells.csr(), row_index[cells.rows].reshape(-1), column_index)


Csr = tuple[np.ndarray, np.ndarray, np.ndarray]
_ENTRY = np.dtype([("row", np.int64), ("column", np.int64), ("value", float)])


def _from_other_ranks(comm: MPI.Intracomm, blocks: Sequence[Block], row_starts: np.ndarray) -> Block:
    """Send the rows that other ranks own to them, and return what they send."""
    entries = _merge.foreign(list(blocks), *row_starts[comm.rank : comm.rank + 2]).view(_ENTRY)
    arrived = Route(comm, np.searchsorted(row_starts, entries["row"], side="right") - 1).send(entries)
    steps = np.arange(len(arrived) + 1, dtype=np.int32)
    return Block(steps, steps[:-1], arrived["value"].copy(), arrived["row"].copy(), arrived["column"].copy())


def _merged(blocks: Sequence[Block], rows: range, columns: range, index_type: type) -> tuple[Csr, Csr]:
    """The given rows of the blocks' sum: the part within `columns`, counted from their start, and the rest."""
    room = sum(len(block.entries) for block in blocks) + 1
    starts: np.ndarray = np.zeros((2, len(rows) + 1), index_type)
    near: tuple[np.ndarray, np.ndarray] = np.empty(room, index_type), np.empty(room)
    far = _merge.merge(list(blocks), rows.start, columns.start, len(columns), starts, *near)
    for array in near:  # Entries that were summed leave room, which a slice would keep.
        array.resize(starts[0, -1], refcheck=False)
    return (starts[0], *near), (starts[1], far[0], far[1])


def local_sum(blocks: Sequence[Block], size: int) -> Csr:
    """The sum of square blocks that number their rows and columns from 0 to `size`."""
    return _merged(blocks, range(size), range(size), np.int32)[0]


def summed(cells: CellMatrices, index: np.ndarray) -> Block:
    """Square cell matrices, whose functions have the global numbers `index`, with one row for each number."""
    numbers = index[cells.rows].reshape(-1)
    firsts = _names.find(numbers.view(np.uint64), numbers.view(np.uint64))
    distinct = np.flatnonzero(firsts == np.arange(len(firsts)))
    local = np.empty(len(firsts), np.int64)
    local[distinct] = np.arange(len(distinct))
    places = firsts.reshape(cells.rows.shape)
    block = Block.of_cells(CellMatrices(places, cells.matrices, places), local, local)
    return Block(*local_sum([block], len(distinct)), numbers[distinct], numbers[distinct])


def aij(
    comm: MPI.Intracomm,
    blocks: Sequence[Block],
    row_starts: np.ndarray,
    column_starts: np.ndarray,
    own_rows: bool = False,
) -> PETSc.Mat:
    """The sum of all ranks' blocks. The starts say which rank owns which rows and columns. Collective.

    With `own_rows`, each rank's entries in other ranks' rows are left out.
    """
    if comm.size > 1 and not own_rows:
        blocks = [*blocks, _from_other_ranks(comm, blocks, row_starts)]
    require_room(comm, sum(len(block.entries) for block in blocks), "matrix entries")
    rows, columns = (range(*starts[comm.rank : comm.rank + 2]) for starts in (row_starts, column_starts))
    near, far = _merged(blocks, rows, columns, PETSc.IntType)
    sizes = (len(rows), int(row_starts[-1])), (len(columns), int(column_starts[-1]))
    with default_options({"mat_no_inode": True} if len(near[1]) < LONG_ROW * len(rows) else {}):
        matrix = PETSc.Mat().createAIJWithArrays(sizes, (near, far) if comm.size > 1 else near, comm=comm)
    matrix.setAttr("near", near)  # PETSc works in these very arrays.
    return matrix


def lazy_multiple(factor: float, matrix: PETSc.Mat) -> PETSc.Mat:
    """A multiple of the matrix that only multiplies, and stores nothing. Collective."""
    composite = PETSc.Mat().create(matrix.comm)
    composite.setSizes(matrix.getSizes())
    composite.setType("composite")
    composite.setUp()
    capi.add_to_composite(composite, matrix)
    composite.assemble()
    composite.scale(factor)
    return composite


def joined(comm: MPI.Intracomm, mine: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """All ranks' arrays, of the lengths `counts`, one after the other. Collective."""
    if comm.size == 1:
        return mine
    everyones = np.empty(counts.sum(), mine.dtype)
    comm.Allgatherv(mine, (everyones, counts))
    return everyones


def all_rows(comm: MPI.Intracomm, matrix: PETSc.Mat) -> Csr:
    """The whole matrix on every rank, to be read only. On a single rank it may be no copy. Collective."""
    own = matrix.getAttr("near") if comm.size == 1 else None
    starts, columns, entries = own or matrix.getValuesCSR()
    if comm.size > 1:
        counts = gathered(comm, len(entries))
        starts = np.append(0, np.cumsum(joined(comm, np.diff(starts), np.diff(matrix.getOwnershipRanges()))))
        columns, entries = joined(comm, columns, counts), joined(comm, entries, counts)
    return starts.astype(np.int32, copy=False), columns.astype(np.int32, copy=False), entries


def lend(owner: object, holder: PETSc.Mat | PETSc.PC, context: object) -> None:
    """Give a Mat or PC of the type python its context, and take that back when the `owner` or the program ends.

    PETSc destroys its objects later. It would then lose those that the context holds, or call Python after its end.
    """
    holder.setPythonContext(context)
    weakref.finalize(owner, _take_back, holder)


def _take_back(holder: PETSc.Mat | PETSc.PC) -> None:
    if not PETSc.Sys.isFinalized():
        holder.setType("shell")


def python_matrix(comm: MPI.Intracomm, sizes: tuple[tuple[int, int], ...], context: object, owner: object) -> PETSc.Mat:
    """A MATPYTHON whose `context` multiplies for as long as the `owner` lives."""
    matrix = PETSc.Mat().createPython(sizes, comm=comm)
    lend(owner, matrix, context)
    matrix.setUp()
    return matrix
