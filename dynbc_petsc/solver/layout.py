"""What all solvers on one discretisation have in common: numberings, multigrid levels, and the order of elimination."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ..fem.blocks import BlockMatrix
from ..fem.discretisation import Discretisation
from ..parallel.reductions import total
from .cycles import Cycle
from .factors import Analysis
from .hierarchy import Hierarchy
from .lasting import LastingLevels
from .matrices import Block, aij
from .numbering import Unknowns

SHRUNK, MORE_ROOM = 0.9, 1.25
"""Factors that did not fit are tried again on meshes of less than this share, or with so many times the room."""


class Misfit(NamedTuple):
    """On meshes with so many `unknowns`, the factors turned out to have more `entries` and `operations` than these."""

    unknowns: int
    entries: float
    operations: float

    def bound_for(self, unknowns: int) -> Analysis | None:
        """What to expect on later meshes. Finding it out again would take as long as several solves."""
        if unknowns < SHRUNK * self.unknowns:
            return None
        factor = MORE_ROOM * unknowns / self.unknowns
        return Analysis(None, factor * self.entries, factor * self.operations)


class Layout:
    """A rank's unknowns are those of the fields stage by stage, then those of the multipliers. All is collective.

    The `lasting` levels and the `misfit` come from earlier meshes.
    """

    def __init__(
        self, discretisation: Discretisation, lasting: LastingLevels | None = None, misfit: Misfit | None = None
    ) -> None:
        self.lasting, self._misfit = lasting, misfit
        self.discretisation, self.comm, self.unknowns = discretisation, discretisation.comm, Unknowns(discretisation)
        self.analysis = self._expected = misfit.bound_for(self.unknowns.fields.total) if misfit else None
        self._hierarchies: dict[Cycle, Hierarchy] = {}

    @property
    def misfit(self) -> Misfit | None:
        """For the next meshes. Not collective."""
        if self.analysis is None or self.analysis is self._expected:
            return self._misfit
        if self.analysis.order is not None:
            return None
        return Misfit(self.unknowns.fields.total, self.analysis.entries, self.analysis.operations)

    def hierarchy(self, cycle: Cycle) -> Hierarchy:
        if cycle not in self._hierarchies:
            self._hierarchies[cycle] = Hierarchy(self.discretisation, self.unknowns, cycle)
        return self._hierarchies[cycle]

    def blocks_of(self, matrix: BlockMatrix) -> list[Block]:
        """In the numbering of one stage."""
        unknowns, blocks = self.unknowns, []
        for number, operator in enumerate(matrix.diagonal):
            if operator is not None:
                blocks.append(Block.of(operator, unknowns.of_field(number), unknowns.of_field(number)))
        for each in matrix.couplings:
            rows, columns = unknowns.of_map(each.row_map)[each.rows], unknowns.of_map(each.column_map)
            blocks.append(Block(each.starts, each.columns, each.entries, rows, columns))
        return blocks

    def constraint(self, stages: int) -> PETSc.Mat:
        """A new matrix that has B for each stage."""
        fields, multiplier = self.unknowns.fields, self.unknowns.multiplier
        blocks = [
            Block.of_cells(
                cells, multiplier.staged(multiplier.index, i, stages), fields.staged(fields.index, i, stages)
            )
            for i in range(stages)
            for cells in self.discretisation.constraint_blocks
        ]
        return aij(self.comm, blocks, stages * multiplier.starts, stages * fields.starts)

    def splits(self, stages: int) -> list[PETSc.IS]:
        """The fields and the multipliers."""
        fields, multiplier, rank = self.unknowns.fields, self.unknowns.multiplier, self.comm.rank
        first = stages * (fields.starts[rank] + multiplier.starts[rank])
        return [
            PETSc.IS().createStride(stages * fields.count, first, 1, self.comm),
            PETSc.IS().createStride(stages * multiplier.count, first + stages * fields.count, 1, self.comm),
        ]

    def group_weights(self, field_scale: np.ndarray, sizes: np.ndarray, stages: int) -> np.ndarray:
        """For each unknown, what makes its group count relative to the `sizes` of its fields.

        It multiplies the column and divides the row, so the blocks within a group stay as they are.
        """
        fields = np.tile(self.unknowns.field_of_unknown, stages)
        energies = total(self.comm, np.bincount(fields, field_scale**-2.0, len(sizes)).astype(float))
        for group in self.discretisation.model.groups:
            energies[group] = energies[group].sum() or 1.0
        return (sizes * np.sqrt(energies))[np.append(fields, np.tile(self.unknowns.field_of_multiplier, stages))]
