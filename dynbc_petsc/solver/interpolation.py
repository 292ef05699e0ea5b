"""The interpolation between two P1 levels, as a matrix that stores only which two values each one is the mean of."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from ..parallel.star import Star
from . import _galerkin
from .matrices import python_matrix
from .numbering import Numbering


class Means:
    """The context of a MATPYTHON. Its rows are multiplied by `scale`, if that is given. Collective.

    By field, the `pairs` lead to the `finer` level's vertices from the `coarser` one's, which `index` numbers. They may
    count on through vertices that lie `between` the levels, and have pairs of their own.
    """

    def __init__(
        self,
        finer: Numbering,
        pairs: Sequence[np.ndarray],
        coarser: Numbering,
        index: Sequence[np.ndarray],
        scale: np.ndarray | None = None,
        between: Sequence[np.ndarray] | None = None,
    ) -> None:
        self._comm, self._sizes = finer.comm, ((finer.count, finer.total), (coarser.count, coarser.total))
        self._weights = np.broadcast_to(0.5, finer.count) if scale is None else 0.5 * scale
        numbers, first = np.concatenate(index), coarser.starts[self._comm.rank]
        foreign = np.flatnonzero((numbers >= first + coarser.count) | ((numbers >= 0) & (numbers < first)))
        ranks = coarser.ranks_of(numbers[foreign])
        self._foreign = Star(self._comm, coarser.count, ranks, numbers[foreign] - coarser.starts[ranks])
        # Values stand in the order: this rank's own, foreign ones, those between.
        places = np.maximum(numbers - first, -1).astype(np.int32)
        places[foreign] = coarser.count + np.arange(len(foreign))
        of_fine, of_between, start, end = [], [], 0, coarser.count + len(foreign)
        for field, own in enumerate(pairs):
            inner = own[:0] if between is None else between[field]
            later = np.arange(end, end + len(inner), dtype=np.int32)
            of_field = np.append(places[start : start + len(index[field])], later)
            of_fine.append(of_field.take(own))
            of_between.append(of_field.take(inner))
            start, end = start + len(index[field]), end + len(inner)
        self._pairs, self._between = np.concatenate(of_fine), np.concatenate(of_between)
        if finer.count < len(self._pairs):
            self._pairs = self._pairs.compress(finer.owners, axis=0)
        self._halves = np.broadcast_to(0.5, len(self._between))

    def as_petsc(self, owner: object) -> PETSc.Mat:
        """It multiplies for as long as its `owner` lives."""
        return python_matrix(self._comm, self._sizes, self, owner)

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.zeroEntries()
        self.multAdd(matrix, x, y, y)

    def multAdd(self, matrix: PETSc.Mat, x: PETSc.Vec, start: PETSc.Vec, y: PETSc.Vec) -> None:
        if start.handle != y.handle:
            start.copy(y)
        coarse = x.array_r
        others, between = self._room()
        others[: len(others) - len(between)] = self._foreign.fetch(coarse)
        if len(between):
            _galerkin.interpolate(self._between, self._halves, coarse, others, between)
        with y as fine:
            _galerkin.interpolate(self._pairs, self._weights, coarse, others, fine)

    def multTranspose(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        others, between = self._room()
        with y as coarse:
            coarse.fill(0)
            _galerkin.restrict(self._pairs, self._weights, coarse, others, x.array_r)
            if len(between):
                _galerkin.restrict(self._between, self._halves, coarse, others, between)
            self._foreign.reduce(others[: len(others) - len(between)], coarse)

    def _room(self) -> tuple[np.ndarray, np.ndarray]:
        """Zeros for all values that are not this rank's own, and the part of them that lies between the levels."""
        others = np.zeros(len(self._foreign.indices) + len(self._between))
        return others, others[len(self._foreign.indices) :]
