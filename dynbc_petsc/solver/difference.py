"""A large matrix minus one that has few rows, such as the penalty's on the surface."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from ..parallel.star import Star
from . import _merge
from .matrices import Block, local_sum, python_matrix
from .numbering import Numbering


class Difference:
    """The context of a MATPYTHON: `matrix` minus all ranks' symmetric `blocks`, whose rows and columns get the scales.

    Each rank multiplies with its own blocks. As a matrix of PETSc, their sum would cost time for each of its empty
    rows. Collective.
    """

    def __init__(
        self, matrix: PETSc.Mat, numbering: Numbering, blocks: Sequence[Block], row_scale: np.ndarray, scale: np.ndarray
    ) -> None:
        self._matrix, self._comm = matrix, numbering.comm
        touched = np.unique(np.concatenate([numbering.index[:0], *(block.row_index for block in blocks)]))
        touched = touched[touched >= 0]
        places = (np.where(block.row_index < 0, -1, np.searchsorted(touched, block.row_index)) for block in blocks)
        renumbered = [
            block._replace(row_index=own, column_index=own) for block, own in zip(blocks, places, strict=True)
        ]
        self._small = local_sum(renumbered, len(touched))
        ranks = numbering.ranks_of(touched)
        self._star = Star(numbering.comm, numbering.count, ranks, touched - numbering.starts[ranks])
        self._row_scale, self._scale = self._star.fetch(row_scale), self._star.fetch(scale)

    def as_petsc(self, owner: object) -> PETSc.Mat:
        """It multiplies for as long as its `owner` lives."""
        return python_matrix(self._comm, self._matrix.getSizes(), self, owner)

    def _subtract(self, x: PETSc.Vec, before: np.ndarray, after: np.ndarray, y: PETSc.Vec) -> None:
        product = _merge.rows_times(*self._small, before * self._star.fetch(x.array_r), None)
        with y as values:
            self._star.reduce(-after * product, values)

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._matrix.mult(x, y)
        self._subtract(x, self._scale, self._row_scale, y)

    def multAdd(self, matrix: PETSc.Mat, x: PETSc.Vec, start: PETSc.Vec, y: PETSc.Vec) -> None:
        self._matrix.multAdd(x, start, y)
        self._subtract(x, self._scale, self._row_scale, y)

    def multTranspose(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._matrix.multTranspose(x, y)
        self._subtract(x, self._row_scale, self._scale, y)

    def multTransposeAdd(self, matrix: PETSc.Mat, x: PETSc.Vec, start: PETSc.Vec, y: PETSc.Vec) -> None:
        self._matrix.multTransposeAdd(x, start, y)
        self._subtract(x, self._row_scale, self._scale, y)
