"""The matrices of the saddle-point system of one or several stages, and of its preconditioner.

    system  [A  Bᵀ]      preconditioner  [Â  2Bᵀ]      Â = A + penalty
            [B  0 ]                      [0   Ŝ ]      Ŝ = −(mass matrix of λ) / penalty weight

This is the upper Schur factorisation of the augmented system, applied to the plain one: hence the factor 2. Both are
scaled to a unit diagonal of Â and Ŝ, so that the residual's norm does not depend on units, materials or cell sizes.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from ..fem.blocks import BlockMatrix
from ..parallel.limits import require_global_indices
from .cycles import Cycle
from .layout import Layout
from .matrices import Block, aij, lazy_sum
from .penalty import Penalty, SchurInverse
from .stages import Linearisation, lower_factor


def _scaled_to_unit_diagonal(matrix: PETSc.Mat, uniformly: bool = False) -> PETSc.Vec:
    """Scale rows and columns in place, and return the factors."""
    scale = matrix.getDiagonal()
    scale.abs()
    scale.array[scale.array_r == 0] = 1
    if uniformly:
        scale.set(scale.sum() / scale.size)
    scale.sqrtabs()
    scale.reciprocal()
    matrix.diagonalScale(scale, scale)
    return scale


class SaddleBlocks:
    """The matrices for the Jacobian of some stages. Collective.

    A rank's unknowns are those of the fields stage by stage, then those of the multipliers. The system's unknowns are
    the true ones over `scale`, and its rows the true ones times `row_scale`. The two differ if there are several
    groups of fields: each group then counts relative to its own size. Algebraic multigrid counts on constants being
    smooth, so for it the fields are scaled `uniformly`. Matrices that are not `explicit` may be sums and transposes
    that only multiply.
    """

    def __init__(self, layout: Layout, jacobian: Linearisation, uniformly: bool, explicit: bool) -> None:
        self.layout, self.discretisation, self.comm = layout, layout.discretisation, layout.discretisation.comm
        self.stages, unknowns = len(jacobian.shifts), layout.unknowns
        self.fields, self.multiplier = unknowns.fields, unknowns.multiplier
        self.constrained, self._explicit = self.multiplier.total > 0, explicit
        require_global_indices(self.stages * (self.fields.total + self.multiplier.total))
        self._starts = self.stages * self.fields.starts

        lower = lower_factor(jacobian.shifts)
        self._lower_diagonals = [jacobian.block(lower, i, i) for i in range(self.stages)]
        self._penalties = [
            [Penalty(tie, lower[i, i], coefficients) for tie in self.discretisation.ties]
            for i, coefficients in enumerate(jacobian.coefficients)
        ]
        penalty = [
            each.of_fields(
                self._staged(unknowns.of_map(each.tie.u), i),
                self._staged(unknowns.of_field(each.tie.surface.number), i),
            )
            for i, penalties in enumerate(self._penalties)
            for each in penalties
        ]
        self.augmented = self._square([*self._field_blocks(lower, self._lower_diagonals, jacobian), *penalty])
        self._field_scale = self._field_row_scale = _scaled_to_unit_diagonal(self.augmented, uniformly)
        self.scale = self._field_scale.array_r
        self.schur_inverse: SchurInverse | None = None
        if self.constrained:
            self._build_constraint()
        self.row_scale = self.scale
        if jacobian.sizes is not None:
            self._weigh_groups(jacobian.sizes)
        if self.stages > 1 or explicit:
            self.system = self.system_with(jacobian)
        elif self.constrained:  # This saves storing the large block twice.
            removal = self._square([block._replace(entries=-block.entries) for block in penalty])
            removal.diagonalScale(self._field_row_scale, self._field_scale)
            self.system = self._with_constraint(lazy_sum(self.augmented, removal))
        else:
            self.system = self.augmented

    def _staged(self, index: np.ndarray, stage: int) -> np.ndarray:
        return self.fields.staged(index, stage, self.stages)

    def _square(self, blocks: Sequence[Block]) -> PETSc.Mat:
        return aij(self.comm, blocks, self._starts, self._starts)

    def _field_blocks(self, shifts: np.ndarray, diagonals: list[BlockMatrix], jacobian: Linearisation) -> list[Block]:
        blocks = []
        for (i, j), shift in np.ndenumerate(shifts):
            if i == j or shift:
                for each in self.layout.blocks_of(diagonals[i] if i == j else jacobian.block(shifts, i, j)):
                    rows, columns = self._staged(each.row_index, i), self._staged(each.column_index, j)
                    blocks.append(each._replace(row_index=rows, column_index=columns))
        return blocks

    def _weigh_groups(self, sizes: np.ndarray) -> None:
        count = self.stages * self.fields.count
        weights = self.layout.group_weights(self.scale[:count], sizes, self.stages)
        self.augmented.diagonalScale(self._vector(1 / weights[:count]), self._vector(weights[:count]))
        self.scale, self.row_scale = self.scale * weights, self.scale / weights
        self._field_scale = self._vector(self.scale[:count])
        self._field_row_scale = self._vector(self.row_scale[:count])

    def _vector(self, array: np.ndarray) -> PETSc.Vec:
        return PETSc.Vec().createWithArray(array, comm=self.comm)

    def _build_constraint(self) -> None:
        comm, starts = self.comm, self.stages * self.multiplier.starts
        index = [self.multiplier.staged(self.multiplier.index, i, self.stages) for i in range(self.stages)]

        def on_multiplier(power: int) -> PETSc.Mat:
            by_stage = zip(self._penalties, index, strict=True)
            blocks = [each.on_multiplier(rows, power) for penalties, rows in by_stage for each in penalties]
            return aij(comm, blocks, starts, starts)

        self._schur = on_multiplier(-1)
        scale = _scaled_to_unit_diagonal(self._schur)
        if any(penalty.jumps for penalty in self._penalties[0]):
            self.schur_inverse = SchurInverse(on_multiplier(0), on_multiplier(1), scale)
        self.constraint = self.layout.constraint(self.stages)
        self.constraint.diagonalScale(scale, self._field_scale)
        self.splits, count = self.layout.splits(self.stages), len(self.scale)
        self.scale = np.append(self.scale, scale.array_r)
        self._field_scale = self._field_row_scale = self._vector(self.scale[:count])

    def _transposed(self, matrix: PETSc.Mat) -> PETSc.Mat:
        return matrix.transpose(PETSc.Mat()) if self._explicit else PETSc.Mat().createTranspose(matrix)

    def _nest(self, blocks: list[list[PETSc.Mat | None]]) -> PETSc.Mat:
        return PETSc.Mat().createNest(blocks, self.splits, self.splits, self.comm)

    def _with_constraint(self, fields: PETSc.Mat) -> PETSc.Mat:
        if not self.constrained:
            return fields
        zero = self._schur.duplicate() if self._explicit else None  # A factorisation wants the diagonal stored.
        return self._nest([[fields, self._transposed(self.constraint)], [self.constraint, zero]])

    def system_with(self, jacobian: Linearisation) -> PETSc.Mat:
        """The system for other coefficients, in the same scaling."""
        diagonals = [jacobian.block(jacobian.shifts, i, i) for i in range(self.stages)]
        fields = self._square(self._field_blocks(jacobian.shifts, diagonals, jacobian))
        fields.diagonalScale(self._field_row_scale, self._field_scale)
        return self._with_constraint(fields)

    @cached_property
    def preconditioning(self) -> PETSc.Mat:
        if not self.constrained:
            return self.augmented
        doubled = self.constraint.copy()
        doubled.scale(2)
        return self._nest([[self.augmented, self._transposed(doubled)], [self.constraint, self._schur]])

    def without_zero_pivots(self, whole: PETSc.Mat) -> PETSc.Mat:
        """A copy of the `whole` system with a tiny negative diagonal for λ. Any order of elimination then works."""
        copy, shift = whole.copy(), whole.createVecLeft()
        shift.array[self.stages * self.fields.count :] = -1e-8
        copy.setDiagonal(shift, addv=True)
        return copy

    def stage_splits(self) -> list[PETSc.IS]:
        """The stages within the block of the fields."""
        first, count = self._starts[self.comm.rank], self.fields.count
        return [PETSc.IS().createStride(count, first + i * count, 1, self.comm) for i in range(self.stages)]

    def _rows_of(self, cycle: Cycle) -> np.ndarray:
        return np.flatnonzero(np.isin(self.layout.unknowns.field_of_unknown, cycle.fields))

    def field_splits(self, cycles: Sequence[Cycle]) -> list[PETSc.IS]:
        """The cycles' fields within one stage."""
        rows = (self.fields.starts[self.comm.rank] + self._rows_of(cycle) for cycle in cycles)
        return [PETSc.IS().createGeneral(each.astype(PETSc.IntType), self.comm) for each in rows]

    def levels(self, stage: int, cycle: Cycle, finest: PETSc.Mat) -> tuple[list[PETSc.Mat], list[PETSc.Mat]]:
        """The interpolations and the coarse matrices, from fine to coarse, for a cycle's `finest` block of Â."""
        hierarchy, matrix = self.layout.hierarchy(cycle), self._lower_diagonals[stage]
        of_stage = slice(stage * self.fields.count, (stage + 1) * self.fields.count)
        scale = self.scale[of_stage]
        if self.row_scale is not self.scale:
            scale = np.sqrt(scale * self.row_scale[of_stage])[self._rows_of(cycle)]
        top = hierarchy.top_interpolation()
        top.diagonalScale(self._vector(1 / scale))
        interpolations = [top, *hierarchy.lower_interpolations]
        if not any({each.row_map.field, each.column_map.field} <= {*cycle.fields} for each in matrix.couplings):
            return interpolations, hierarchy.operators(matrix.diagonal, self._penalties[stage])
        operators = [finest]  # Couplings join functions on different ranks, so no rank can coarsen its share alone.
        for interpolation in interpolations:
            operators.append(operators[-1].ptap(interpolation))
        return interpolations, operators[1:]
