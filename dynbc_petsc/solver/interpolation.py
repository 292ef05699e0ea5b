"""The interpolation between two P1 levels, as a matrix that stores only which two values each one is the mean of."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from ..parallel.star import Star
from . import _galerkin
from .matrices import lend
from .numbering import Numbering


class Means:
    """The context of a MATPYTHON. Its rows are multiplied by `scale`, if that is given. Collective.

    By field, the `pairs` lead from the `finer` level's vertices to the `coarser` one's, which `index` numbers.
    """

    def __init__(
        self,
        finer: Numbering,
        pairs: Sequence[np.ndarray],
        coarser: Numbering,
        index: Sequence[np.ndarray],
        scale: np.ndarray | None = None,
    ) -> None:
        self._comm, self._sizes = finer.comm, ((finer.count, finer.total), (coarser.count, coarser.total))
        self._pairs = np.empty((finer.count, 2), np.int32)
        self._weights = np.broadcast_to(0.5, finer.count) if scale is None else 0.5 * scale
        first, start, row = coarser.starts[self._comm.rank], 0, 0
        others: list[int] = []
        for of_field, numbers in zip(pairs, index, strict=True):
            owners = finer.owners[start : start + len(of_field)].view(np.uint8)
            row += _galerkin.own_pairs(of_field, owners, numbers, first, coarser.count, self._pairs[row:], others)
            start += len(of_field)
        foreign = np.array(others, np.int64)
        ranks = coarser.ranks_of(foreign)
        self._others = Star(self._comm, coarser.count, ranks, foreign - coarser.starts[ranks])

    def as_petsc(self, owner: object) -> PETSc.Mat:
        """It multiplies for as long as its `owner` lives."""
        matrix = PETSc.Mat().createPython(self._sizes, comm=self._comm)
        lend(owner, matrix, self)
        matrix.setUp()
        return matrix

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.zeroEntries()
        self.multAdd(matrix, x, y, y)

    def multAdd(self, matrix: PETSc.Mat, x: PETSc.Vec, start: PETSc.Vec, y: PETSc.Vec) -> None:
        if start.handle != y.handle:
            start.copy(y)
        coarse = x.array_r
        with y as fine:
            _galerkin.interpolate(self._pairs, self._weights, coarse, self._others.fetch(coarse), fine)

    def multTranspose(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        others = np.zeros(len(self._others.indices))
        with y as coarse:
            coarse.fill(0)
            _galerkin.restrict(self._pairs, self._weights, coarse, others, x.array_r)
            self._others.reduce(others, coarse)
