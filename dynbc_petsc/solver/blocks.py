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

from .choices import Choices, is_left_to_us
from .cycles import Cycle
from .difference import Difference
from .lasting import Levels
from .layout import Layout
from .matrices import Block, aij, lazy_multiple
from .penalty import Penalty, SchurInverse
from .stage_matrix import StageMatrix
from .stages import Linearisation, lower_factor


def _unit_scale(matrix: PETSc.Mat, uniformly: bool = False) -> PETSc.Vec:
    """The factors for rows and columns that give a unit diagonal."""
    scale = matrix.getDiagonal()
    scale.abs()
    scale.array[scale.array_r == 0] = 1
    if uniformly:
        scale.set(scale.sum() / scale.size)
    scale.sqrtabs()
    scale.reciprocal()
    return scale


class SaddleBlocks:
    """The matrices for the Jacobian of some stages. Collective.

    The system's unknowns are the true ones over `scale`, and its rows the true ones times `row_scale`. The two differ
    if there are several groups of fields: each group then counts relative to its own size. Algebraic multigrid counts
    on constants being smooth, so if it gets Â itself, all fields are scaled alike.
    """

    def __init__(self, layout: Layout, jacobian: Linearisation, choices: Choices) -> None:
        self.layout, self.comm, self.stages = layout, layout.comm, len(jacobian.shifts)
        self.fields, self.multiplier = layout.unknowns.fields, layout.unknowns.multiplier
        self.constrained, self._explicit = self.multiplier.total > 0, choices.explicit
        self._is_tuned = not is_left_to_us()  # Such as by -pc_mg_galerkin, which needs the interpolations' entries.
        lower = lower_factor(jacobian.shifts)
        self._lower_diagonals = [jacobian.block(lower, i, i) for i in range(self.stages)]
        self._penalties = [
            [Penalty(tie, lower[i, i], coefficients) for tie in layout.discretisation.ties]
            for i, coefficients in enumerate(jacobian.coefficients)
        ]
        penalties = [self._penalty_blocks(of_stage) for of_stage in self._penalties]
        by_stage = zip(self._lower_diagonals, penalties, strict=True)
        diagonals = [layout.blocks_of(matrix) + penalty for matrix, penalty in by_stage]
        is_nested = choices.by_stage and not choices.explicit
        if is_nested:
            stored = [aij(self.comm, blocks, self.fields.starts, self.fields.starts) for blocks in diagonals]
        else:
            stored = [self._all_stages(lower, diagonals, jacobian)]
        scale = _unit_scale(stored[-1], choices.algebraic)
        self._set_scales(np.tile(scale.array_r, len(stored)), jacobian.sizes)
        for matrix in stored:
            matrix.diagonalScale(*self._field_scales(matrix))
        self._stage_matrix = StageMatrix(layout, jacobian) if is_nested else None
        self.augmented = self._nested_stages(lower, stored) if is_nested else stored[0]
        if self.stages > 1 or choices.explicit:
            self.system = self.system_with(jacobian)
        elif self.constrained:  # This saves storing the large block twice.
            plain = Difference(self.augmented, self.fields, penalties[0], self.row_scale, self.scale)
            self.system = self._with_constraint(plain.as_petsc(self))
        else:
            self.system = self.augmented

    def _penalty_blocks(self, penalties: list[Penalty]) -> list[Block]:
        unknowns, blocks = self.layout.unknowns, []
        for each in penalties:
            blocks += each.of_fields(unknowns.of_map(each.tie.u), unknowns.of_field(each.tie.surface.number))
        return blocks

    def _all_stages(self, shifts: np.ndarray, diagonals: list[list[Block]], jacobian: Linearisation) -> PETSc.Mat:
        """One matrix, with the given blocks for each stage and the Jacobian's masses between the stages."""
        blocks, starts = [], self.stages * self.fields.starts
        for (i, j), shift in np.ndenumerate(shifts):
            if i == j or shift:
                for each in diagonals[i] if i == j else self.layout.blocks_of(jacobian.block(shifts, i, j)):
                    rows = self.fields.staged(each.row_index, i, self.stages)
                    columns = self.fields.staged(each.column_index, j, self.stages)
                    blocks.append(each._replace(row_index=rows, column_index=columns))
        return aij(self.comm, blocks, starts, starts)

    def _nested_stages(self, lower: np.ndarray, diagonals: list[PETSc.Mat]) -> PETSc.Mat:
        """The blocks below the diagonal are multiples of the system's masses, and take no memory."""
        assert self._stage_matrix is not None
        self._stage_matrix.set_scales(self.row_scale, self.scale)
        self._multiplying = self._stage_matrix.as_petsc(self)
        blocks = [[None] * self.stages for _ in diagonals]
        for i, diagonal in enumerate(diagonals):
            blocks[i][i] = diagonal
            for j in range(i):
                blocks[i][j] = lazy_multiple(lower[i, j], self._stage_matrix.masses[i][j].matrix)
        return PETSc.Mat().createNest(blocks, self.stage_splits, self.stage_splits, self.comm)

    def _set_scales(self, field_scale: np.ndarray, sizes: np.ndarray | None) -> None:
        self.schur_inverse: SchurInverse | None = None
        self.scale = self.row_scale = field_scale
        if self.constrained:
            self.scale = self.row_scale = np.append(field_scale, self._build_constraint(field_scale))
        if sizes is not None:
            weights = self.layout.group_weights(field_scale, sizes, self.stages)
            self.scale, self.row_scale = self.scale * weights, self.scale / weights

    def _field_scales(self, matrix: PETSc.Mat) -> tuple[PETSc.Vec, PETSc.Vec]:
        count = matrix.local_size[0]
        return self._vector(self.row_scale[:count]), self._vector(self.scale[:count])

    def _vector(self, array: np.ndarray) -> PETSc.Vec:
        return PETSc.Vec().createWithArray(array, comm=self.comm)

    def _build_constraint(self, field_scale: np.ndarray) -> np.ndarray:
        """Returns the multipliers' scale."""
        comm, starts = self.comm, self.stages * self.multiplier.starts
        index = [self.multiplier.staged(self.multiplier.index, i, self.stages) for i in range(self.stages)]

        def on_multiplier(power: int) -> PETSc.Mat:
            by_stage = zip(self._penalties, index, strict=True)
            blocks = [each.on_multiplier(rows, power) for penalties, rows in by_stage for each in penalties]
            return aij(comm, blocks, starts, starts)

        self._schur = on_multiplier(-1)
        scale = _unit_scale(self._schur)
        self._schur.diagonalScale(scale, scale)
        if any(penalty.jumps for penalty in self._penalties[0]):
            self.schur_inverse = SchurInverse(on_multiplier(0), on_multiplier(1), scale)
        self.constraint = self.layout.constraint(self.stages)
        self.constraint.diagonalScale(scale, self._vector(field_scale))
        self.splits = self.layout.splits(self.stages)
        return scale.array_r.copy()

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
        if self._stage_matrix is not None:
            self._stage_matrix.set(jacobian)
            return self._with_constraint(self._multiplying)
        diagonals = [self.layout.blocks_of(jacobian.block(jacobian.shifts, i, i)) for i in range(self.stages)]
        fields = self._all_stages(jacobian.shifts, diagonals, jacobian)
        fields.diagonalScale(*self._field_scales(fields))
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

    @cached_property
    def stage_splits(self) -> list[PETSc.IS]:
        """The stages within the block of the fields."""
        first, count = self.stages * self.fields.starts[self.comm.rank], self.fields.count
        return [PETSc.IS().createStride(count, first + i * count, 1, self.comm) for i in range(self.stages)]

    def _rows_of(self, cycle: Cycle) -> np.ndarray:
        return np.flatnonzero(np.isin(self.layout.unknowns.field_of_unknown, cycle.fields))

    def field_splits(self, cycles: Sequence[Cycle]) -> list[PETSc.IS]:
        """The cycles' fields within one stage."""
        rows = (self.fields.starts[self.comm.rank] + self._rows_of(cycle) for cycle in cycles)
        return [PETSc.IS().createGeneral(each.astype(PETSc.IntType), self.comm) for each in rows]

    def forget_sources(self) -> None:
        """Free what only `levels` needs."""
        del self._lower_diagonals, self._penalties

    def levels(self, stage: int, cycle: Cycle, finest: PETSc.Mat) -> Levels:
        """For a cycle's `finest` block of Â."""
        matrix, discretisation, lasting = self._lower_diagonals[stage], self.layout.discretisation, self.layout.lasting
        of_stage = slice(stage * self.fields.count, (stage + 1) * self.fields.count)
        scale = self.scale[of_stage]
        if self.row_scale is not self.scale:
            scale = np.sqrt(scale * self.row_scale[of_stage])[self._rows_of(cycle)]
        is_coupled = any({each.row_map.field, each.column_map.field} <= {*cycle.fields} for each in matrix.couplings)
        is_stored = is_coupled or self._is_tuned
        if is_stored or cycle.patches or len(cycle.fields) < len(discretisation.equations):
            lasting = None
        if lasting is not None and (levels := lasting.reused(discretisation, self.fields, 1 / scale, self)):
            return levels
        hierarchy = self.layout.hierarchy(cycle)
        interpolations = hierarchy.interpolations(1 / scale, is_stored, self)
        if not is_coupled:
            levels = interpolations, hierarchy.operators(matrix.diagonal, self._penalties[stage])
            if lasting is not None:
                lasting.keep(discretisation, hierarchy, levels)
            return levels
        operators = [finest]  # Couplings join functions on different ranks, so no rank can coarsen its share alone.
        for interpolation in interpolations:
            operators.append(operators[-1].ptap(interpolation))
        return interpolations, operators[1:]
