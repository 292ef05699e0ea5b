"""The system of some stages, kept as the few matrices of one stage that it is made of.

A new step size then changes only a few numbers, and s stages take 2s products and not s².
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..fem.blocks import BlockMatrix
from ..parallel.reductions import total
from .factors import WholeMatrix
from .layout import Layout
from .matrices import aij, all_rows, python_matrix
from .stages import Linearisation, are_same


class Part:
    """A matrix over the fields of one stage, as PETSc holds it. Collective."""

    def __init__(self, layout: Layout, source: BlockMatrix, symmetric: bool) -> None:
        self.source, self._symmetric, starts = source, symmetric, layout.unknowns.fields.starts
        self._comm: MPI.Intracomm = layout.comm
        self.matrix = aij(layout.comm, layout.blocks_of(source), starts, starts)

    @cached_property
    def whole(self) -> WholeMatrix:
        """Collective."""
        return WholeMatrix(all_rows(self._comm, self.matrix), self._symmetric)


class StageMatrix:
    """The fields' block of a Jacobian. Collective."""

    def __init__(self, layout: Layout, jacobian: Linearisation) -> None:
        self._layout, self.stages, self.count = layout, len(jacobian.shifts), layout.unknowns.fields.count
        self._parts: list[Part] = []
        self._collect(jacobian)
        self._input, self._output = self._parts[0].matrix.createVecs()

    def set_scales(self, row_scale: np.ndarray, scale: np.ndarray) -> None:
        """Once. Those of the first stage serve all stages, and all later Jacobians."""
        self._scales = self._vector(row_scale[: self.count]), self._vector(scale[: self.count])
        for part in self._parts:
            part.matrix.diagonalScale(*self._scales)

    def _vector(self, array: np.ndarray) -> PETSc.Vec:
        return PETSc.Vec().createWithArray(array, comm=self._layout.comm)

    def _collect(self, jacobian: Linearisation) -> list[Part]:
        """Take over the Jacobian, and return the parts that are new."""
        old = self._parts
        new: list[Part] = []

        def part_of(source: BlockMatrix) -> Part:
            for part in old + new:
                if are_same(part.source, source):
                    return part
            new.append(Part(self._layout, source, jacobian.symmetric))
            return new[-1]

        self.shifts, self.stiffness = jacobian.shifts, [part_of(each) for each in jacobian.stiffness]
        self.masses = [[part_of(each) for each in row] for row in jacobian.masses] if self.shifts.any() else []
        self._parts = list(dict.fromkeys(sum(self.masses, self.stiffness)))
        return new

    def set(self, jacobian: Linearisation) -> bool:
        """Returns whether more than the shifts has changed."""
        new = self._collect(jacobian)
        for part in new:
            part.matrix.diagonalScale(*self._scales)
        return bool(new)

    @property
    def is_uniform(self) -> bool:
        """Whether all stages have the same matrices."""
        return len({*self.stiffness}) == 1 and len({each for row in self.masses for each in row}) <= 1

    def as_petsc(self, owner: object) -> PETSc.Mat:
        """A matrix that multiplies by this one, for as long as its `owner` lives."""
        sizes = self.stages * self.count, self.stages * self._layout.unknowns.fields.total
        return python_matrix(self._layout.comm, (sizes, sizes), self, owner)

    def _product(self, part: Part, values: np.ndarray) -> np.ndarray:
        self._input.array = values
        part.matrix.mult(self._input, self._output)
        return self._output.array_r

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        values, images = x.array_r.reshape(self.stages, self.count), y.array.reshape(self.stages, self.count)
        for i, stiffness in enumerate(self.stiffness):
            images[i] = self._product(stiffness, values[i])
        if not self.masses:
            return
        if all(row == self.masses[0] for row in self.masses):
            images += self.shifts @ [self._product(*each).copy() for each in zip(self.masses[0], values, strict=True)]
            return
        for (i, j), shift in np.ndenumerate(self.shifts):
            images[i] += shift * self._product(self.masses[i][j], values[j])


class UnitSystem(StageMatrix):
    """With the `constraint` of one stage. Collective.

    The unknowns are the true ones over `scale`, and the rows the true ones times `row_scale`. These give the first
    Jacobian a unit diagonal, and the constraint's rows the length 1.
    """

    def __init__(self, layout: Layout, jacobian: Linearisation) -> None:
        super().__init__(layout, jacobian)
        scale, multiplier_scale = self._unit_scale(), np.zeros(0)
        self.constraint = None
        if layout.unknowns.multiplier.total:
            self.constraint, multiplier_scale = self._scaled_constraint(scale)
        self._plain_scales = np.tile(scale, self.stages), np.tile(multiplier_scale, self.stages)
        self.scale = self.row_scale = np.concatenate(self._plain_scales)
        if jacobian.sizes is not None:
            weights = layout.group_weights(self._plain_scales[0], jacobian.sizes, self.stages)
            self.scale, self.row_scale = self.scale * weights, self.scale / weights
        self.set_scales(self.row_scale, self.scale)

    def _unit_scale(self) -> np.ndarray:
        diagonal = np.abs(self.stiffness[-1].matrix.getDiagonal().array_r)
        if self.masses:
            diagonal += np.abs(self.shifts.diagonal()).mean() * np.abs(self.masses[-1][-1].matrix.getDiagonal().array_r)
        amount, count = total(self._layout.comm, [diagonal.sum(), np.count_nonzero(diagonal)])
        return np.where(diagonal > 0, diagonal, amount / count if count else 1.0) ** -0.5

    def _scaled_constraint(self, scale: np.ndarray) -> tuple[PETSc.Mat, np.ndarray]:
        constraint = self._layout.constraint(1)
        constraint.diagonalScale(None, self._vector(scale))
        starts, _, entries = constraint.getValuesCSR()
        lengths = np.sqrt(np.add.reduceat(np.append(entries**2, 0), starts[:-1]))
        multiplier_scale = 1 / np.where(lengths > 0, lengths, 1)
        constraint.diagonalScale(self._vector(multiplier_scale), None)
        return constraint, multiplier_scale

    def staged_constraint(self) -> PETSc.Mat:
        """The constraint of all stages."""
        if self.stages == 1:
            return self.constraint
        constraint = self._layout.constraint(self.stages)
        constraint.diagonalScale(*map(self._vector, self._plain_scales[::-1]))
        return constraint
