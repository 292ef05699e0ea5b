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

from ..fem.assembly import Operator
from ..fem.discretisation import Discretisation
from ..parallel.limits import require_global_indices
from .hierarchy import Hierarchy
from .matrices import Block, aij, lazy_sum
from .numbering import Unknowns
from .penalty import Penalty, SchurInverse

Diagonals = Sequence[list[Operator]]
"""For each stage, the operators of u and p, their shifted mass included."""


class Layout:
    """What the solvers on one discretisation have in common."""

    def __init__(self, on: Discretisation) -> None:
        self.on, self.unknowns = on, Unknowns(on)

    @cached_property
    def hierarchy(self) -> Hierarchy:
        return Hierarchy(self.on, self.unknowns)


def _lower_factor(shifts: np.ndarray) -> np.ndarray:
    """L of shifts = L U with a unit diagonal in U. It lets the preconditioner take the stages one by one."""
    lower = shifts.copy()
    for k in range(len(lower) - 1):
        lower[:, k + 1 :] -= np.outer(lower[:, k], lower[k, k + 1 :] / lower[k, k])
    return np.tril(lower)


def _scaled_to_unit_diagonal(matrix: PETSc.Mat, uniformly: bool = False) -> PETSc.Vec:
    """Scale rows and columns in place, and return the factors."""
    scale = matrix.getDiagonal()
    scale.abs()
    if uniformly:
        scale.set(scale.sum() / scale.size)
    scale.sqrtabs()
    scale.reciprocal()
    matrix.diagonalScale(scale, scale)
    return scale


class SaddleBlocks:
    """Block (i, j) of A is `shifts[i, j]` · mass(`times[i]`), except that block (i, i) is `diagonals[i]`. Collective.

    A rank's unknowns are those of (u, p) stage by stage, then those of λ; `scale` holds their factors. Algebraic
    multigrid counts on constants being smooth, so for it u and p are scaled `uniformly`. Matrices that are
    not `explicit` may be sums and transposes that only multiply.
    """

    def __init__(
        self,
        layout: Layout,
        shifts: np.ndarray,
        times: Sequence[float],
        diagonals: Diagonals,
        uniformly: bool,
        explicit: bool,
    ) -> None:
        self.layout, self.on, self.shifts, self.stages = layout, layout.on, shifts, len(shifts)
        self.fields, self.multiplier = layout.unknowns.fields, layout.unknowns.multiplier
        self.constrained, self._explicit = self.multiplier.total > 0, explicit
        require_global_indices(self.stages * (self.fields.total + self.multiplier.total))
        self._starts = self.stages * self.fields.starts
        self._index = [self.fields.staged(self.fields.index, i, self.stages) for i in range(self.stages)]

        lower = _lower_factor(shifts)
        self._penalties = [Penalty(self.on, lower[i, i], t) for i, t in enumerate(times)]
        self._lower_diagonals = [
            [
                operator.plus(change, equation.mass(t)) if change else operator
                for operator, equation in zip(operators, self.on.equations, strict=True)
            ]
            for operators, change, t in zip(diagonals, (lower - shifts).diagonal(), times, strict=True)
        ]
        penalty = [
            each.of_fields(self.fields.staged(layout.unknowns.host_u, i, self.stages), self.on.split(self._index[i])[1])
            for i, each in enumerate(self._penalties)
        ]
        self.augmented = self._square([*self._field_blocks(lower, times, self._lower_diagonals), *penalty])
        self._field_scale = _scaled_to_unit_diagonal(self.augmented, uniformly)
        self.scale = self._field_scale.array_r
        self.schur_inverse: SchurInverse | None = None
        if self.constrained:
            self._build_constraint()
        if self.stages > 1 or explicit:
            self.system = self.system_with(times, diagonals)
        elif self.constrained:  # This saves storing the large block twice.
            removal = self._square([block._replace(entries=-block.entries) for block in penalty])
            removal.diagonalScale(self._field_scale, self._field_scale)
            self.system = self._with_constraint(lazy_sum(self.augmented, removal))
        else:
            self.system = self.augmented

    def _square(self, blocks: Sequence[Block]) -> PETSc.Mat:
        return aij(self.on.comm, blocks, self._starts, self._starts)

    def _field_blocks(self, shifts: np.ndarray, times: Sequence[float], diagonals: Diagonals) -> list[Block]:
        blocks = []
        for (i, j), shift in np.ndenumerate(shifts):
            for field, equation in enumerate(self.on.equations):
                rows, columns = (self.on.split(self._index[k])[field] for k in (i, j))
                if i == j:
                    blocks.append(Block.of(diagonals[i][field], rows, columns))
                elif shift:
                    entries = shift * equation.mass(times[i]).entries
                    blocks.append(Block(*equation.space.pattern, entries, rows, columns))
        return blocks

    def _build_constraint(self) -> None:
        comm, starts = self.on.comm, self.stages * self.multiplier.starts
        index = [self.multiplier.staged(self.multiplier.index, i, self.stages) for i in range(self.stages)]

        def on_multiplier(power: int) -> PETSc.Mat:
            blocks = [each.on_multiplier(rows, power) for each, rows in zip(self._penalties, index, strict=True)]
            return aij(comm, blocks, starts, starts)

        self._schur = on_multiplier(-1)
        scale = _scaled_to_unit_diagonal(self._schur)
        if self._penalties[0].jumps:
            self.schur_inverse = SchurInverse(on_multiplier(0), on_multiplier(1), scale)
        blocks = [
            Block.of_cells(cells, *both)
            for both in zip(index, self._index, strict=True)
            for cells in self.on.coupling.blocks
        ]
        self.constraint = aij(comm, blocks, starts, self._starts)
        self.constraint.diagonalScale(scale, self._field_scale)
        first, count = self._starts[comm.rank] + starts[comm.rank], len(self.scale)
        self.splits = [
            PETSc.IS().createStride(size, start, 1, comm)
            for size, start in ((count, first), (scale.local_size, first + count))
        ]
        self.scale = np.append(self.scale, scale.array_r)
        self._field_scale = PETSc.Vec().createWithArray(self.scale[:count], comm=comm)

    def _transposed(self, matrix: PETSc.Mat) -> PETSc.Mat:
        return matrix.transpose(PETSc.Mat()) if self._explicit else PETSc.Mat().createTranspose(matrix)

    def _nest(self, blocks: list[list[PETSc.Mat | None]]) -> PETSc.Mat:
        return PETSc.Mat().createNest(blocks, self.splits, self.splits, self.on.comm)

    def _with_constraint(self, fields: PETSc.Mat) -> PETSc.Mat:
        if not self.constrained:
            return fields
        zero = self._schur.duplicate() if self._explicit else None  # A factorisation wants the diagonal stored.
        return self._nest([[fields, self._transposed(self.constraint)], [self.constraint, zero]])

    def system_with(self, times: Sequence[float], diagonals: Diagonals) -> PETSc.Mat:
        """The system for other coefficients, in the same scaling."""
        fields = self._square(self._field_blocks(self.shifts, times, diagonals))
        fields.diagonalScale(self._field_scale, self._field_scale)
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
        """The stages within the block of (u, p)."""
        first, count = self._starts[self.on.comm.rank], self.fields.count
        return [PETSc.IS().createStride(count, first + i * count, 1, self.on.comm) for i in range(self.stages)]

    def levels(self, stage: int) -> tuple[list[PETSc.Mat], list[PETSc.Mat]]:
        """The interpolations and the coarse matrices for multigrid on one stage's block of Â, from fine to coarse."""
        hierarchy, count = self.layout.hierarchy, self.fields.count
        operators = hierarchy.operators(self._lower_diagonals[stage], self._penalties[stage])
        top = hierarchy.top_interpolation()
        unscale = 1 / self.scale[stage * count : (stage + 1) * count]
        top.diagonalScale(PETSc.Vec().createWithArray(unscale, comm=self.on.comm))
        return [top, *hierarchy.lower_interpolations], operators
