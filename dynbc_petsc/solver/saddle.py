"""The linear saddle-point system of one or several stages, as a MatNest with a fieldsplit Schur preconditioner.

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
from ..parallel.errors import SolverError
from ..parallel.options import default_options, option, stage
from .hierarchy import Hierarchy
from .matrices import Block, aij
from .multigrid import algebraic_defaults, set_levels
from .numbering import Unknowns
from .penalty import Penalty

FIELDS, MULTIPLIER = "up", "lambda"
_ALGEBRAIC = ("hypre", "gamg", "ml")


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


class SaddleSolver:
    """Block (i, j) of A is `shifts[i, j]` · mass(`times[i]`), except that block (i, i) is `diagonals[i]`.

    An entry of `diagonals` holds the operators of u and p, their shifted mass included. Everything is collective.
    """

    @stage("Solver set-up")
    def __init__(
        self,
        layout: Layout,
        shifts: np.ndarray,
        times: Sequence[float],
        diagonals: Sequence[list[Operator]],
        restart: int,
    ) -> None:
        self.layout, self.on, self.shifts, self.stages = layout, layout.on, shifts, len(shifts)
        self.fields, self.multiplier = layout.unknowns.fields, layout.unknowns.multiplier
        self._starts = self.stages * self.fields.starts, self.stages * self.multiplier.starts
        self._index = [self.fields.staged(self.fields.index, i, self.stages) for i in range(self.stages)]
        self._constrained = self.multiplier.total > 0
        prefix = f"fieldsplit_{FIELDS}_" if self._constrained else ""
        self._monolithic = (self._constrained or self.stages > 1) and option("pc_type") not in (None, "fieldsplit")
        self._cycle_prefixes = (
            [prefix] if self.stages == 1 else [f"{prefix}fieldsplit_{i}_" for i in range(self.stages)]
        )

        lower = _lower_factor(shifts)
        penalties = [Penalty(self.on, lower[i, i], t) for i, t in enumerate(times)]
        augmented = [
            penalty.added_to(self._shifted(diagonals[i], lower[i, i] - shifts[i, i], times[i]))
            for i, penalty in enumerate(penalties)
        ]
        geometric = [
            not self._monolithic
            and option(f"{each}pc_type") in (None, "mg")
            and (self.stages == 1 or option(f"{prefix}pc_type") in (None, "fieldsplit"))
            for each in self._cycle_prefixes
        ]
        self._coarse = [
            layout.hierarchy.operators(operators, penalty.cross) if wanted else None
            for operators, penalty, wanted in zip(augmented, penalties, geometric, strict=True)
        ]
        self._augmented = self._field_matrix(lower, times, augmented, self._cross_blocks(penalties))
        del augmented
        self._scale(
            penalties, uniformly=any(option(f"{each}pc_type") in _ALGEBRAIC for each in (prefix, *self._cycle_prefixes))
        )
        self.ksp = PETSc.KSP().create(self.on.comm)
        self.set_diagonals(times, diagonals)
        self._configure(prefix, restart)
        self._right_side, self._solution = (
            PETSc.Vec().createWithArray(np.zeros(len(self.scale)), comm=self.on.comm) for _ in range(2)
        )

    def _shifted(self, operators: list[Operator], by: float, t: float) -> list[Operator]:
        return [
            operator.plus(by, equation.mass(t)) if by else operator
            for operator, equation in zip(operators, self.on.equations, strict=True)
        ]

    def _field_matrix(
        self,
        shifts: np.ndarray,
        times: Sequence[float],
        diagonals: Sequence[list[Operator]],
        extra: Sequence[Block] = (),
    ) -> PETSc.Mat:
        blocks = []
        for (i, j), shift in np.ndenumerate(shifts):
            for field, equation in enumerate(self.on.equations):
                rows, columns = (self.on.split(self._index[k])[field] for k in (i, j))
                if i == j:
                    blocks.append(Block.of(diagonals[i][field], rows, columns))
                elif shift:
                    blocks.append(
                        Block(*equation.space.pattern, shift * equation.mass(times[i]).entries, rows, columns)
                    )
        return aij(self.on.comm, [*blocks, *extra], self._starts[0], self._starts[0])

    def _cross_blocks(self, penalties: list[Penalty]) -> list[Block]:
        blocks = []
        for i, penalty in enumerate(penalties):
            u, p = self.fields.staged(self.layout.unknowns.host_u, i, self.stages), self.on.split(self._index[i])[1]
            blocks += [Block.of(penalty.cross, u, p), Block.of(penalty.cross.T, p, u)]
        return blocks

    def _scale(self, penalties: list[Penalty], uniformly: bool) -> None:
        """Algebraic multigrid counts on constants being smooth, so for it all of u and p are scaled alike."""
        comm, (field_starts, multiplier_starts) = self.on.comm, self._starts
        self._field_scale = _inverse_root_diagonal(self._augmented, uniformly)
        self._augmented.diagonalScale(self._field_scale, self._field_scale)
        self.scale = self._field_scale.array_r.copy()
        if not self._constrained:
            return
        index = [self.multiplier.staged(self.multiplier.index, i, self.stages) for i in range(self.stages)]
        self._schur = aij(
            comm,
            [Block.of(penalty.schur, rows, rows) for penalty, rows in zip(penalties, index, strict=True)],
            multiplier_starts,
            multiplier_starts,
        )
        scale = _inverse_root_diagonal(self._schur, False)
        self._schur.diagonalScale(scale, scale)
        self._constraint = aij(
            comm,
            [Block.of(self.on.coupling.matrix, *both) for both in zip(index, self._index, strict=True)],
            multiplier_starts,
            field_starts,
        )
        self._constraint.diagonalScale(scale, self._field_scale)
        self._adjoint = self._constraint.transpose(PETSc.Mat())
        self.scale = np.append(self.scale, scale.array_r)
        first, sizes = (
            field_starts[comm.rank] + multiplier_starts[comm.rank],
            (self._field_scale.local_size, scale.local_size),
        )
        self._splits = [
            PETSc.IS().createStride(size, start, 1, comm)
            for size, start in zip(sizes, (first, first + sizes[0]), strict=True)
        ]

    def _nest(self, blocks: list[list[PETSc.Mat | None]]) -> PETSc.Mat:
        return PETSc.Mat().createNest(blocks, self._splits, self._splits, self.on.comm)

    @cached_property
    def _preconditioning(self) -> PETSc.Mat:
        if not self._constrained:
            return self._augmented
        doubled = self._adjoint.copy()
        doubled.scale(2)
        return self._nest([[self._augmented, doubled], [self._constraint, self._schur]])

    def set_diagonals(self, times: Sequence[float], diagonals: Sequence[list[Operator]]) -> None:
        """Change the system. The preconditioner stays, unless it works on the whole system."""
        system = self._field_matrix(self.shifts, times, diagonals)
        system.diagonalScale(self._field_scale, self._field_scale)
        if self._constrained and self._monolithic:
            system = self._nest([[system, self._adjoint], [self._constraint, self._schur.duplicate()]]).convert("aij")
        elif self._constrained:
            system = self._nest([[system, self._adjoint], [self._constraint, None]])
        self.ksp.setOperators(system, system if self._monolithic else self._preconditioning)

    def _configure(self, prefix: str, restart: int) -> None:
        ksp, comm = self.ksp, self.on.comm
        defaults: dict[str, object] = {"ksp_type": "fgmres", "ksp_gmres_restart": restart, "ksp_max_it": 1000}
        for each in {prefix, *self._cycle_prefixes}:
            defaults |= (
                {f"{each}pc_type": "mg"} | algebraic_defaults(each) | ({f"{each}ksp_type": "preonly"} if each else {})
            )
        if self.stages > 1:
            defaults |= {f"{prefix}pc_type": "fieldsplit", f"{prefix}pc_fieldsplit_type": "multiplicative"}
        if self._constrained:
            defaults |= {
                "pc_type": "fieldsplit",
                "pc_fieldsplit_type": "schur",
                "pc_fieldsplit_schur_fact_type": "upper",
                "pc_fieldsplit_schur_precondition": "a11",
                f"fieldsplit_{MULTIPLIER}_ksp_type": "preonly",
                f"fieldsplit_{MULTIPLIER}_pc_type": "sor",
            }
        with default_options(defaults):
            ksp.setFromOptions()
            if self._monolithic:
                return
            block = ksp
            if self._constrained:
                ksp.getPC().setFieldSplitIS((FIELDS, self._splits[0]), (MULTIPLIER, self._splits[1]))
                ksp.setUp()
                block = ksp.getPC().getFieldSplitSubKSP()[0]
            cycles = [block]
            if self.stages > 1 and block.getPC().getType() == "fieldsplit":
                first, count = self._starts[0][comm.rank], self.fields.count
                block.getPC().setFieldSplitIS(
                    *((str(i), PETSc.IS().createStride(count, first + i * count, 1, comm)) for i in range(self.stages))
                )
                block.setUp()
                cycles = block.getPC().getFieldSplitSubKSP()
            for i, (cycle, operators) in enumerate(zip(cycles, self._coarse, strict=False)):
                if operators is not None:
                    set_levels(cycle, self.on.pair.bulk.dim, self._interpolations(i), operators)

    def _interpolations(self, stage: int) -> list[PETSc.Mat]:
        top, *others = self.layout.hierarchy.interpolations
        top, unscale = top.copy(), top.createVecLeft()
        unscale.array[:] = 1 / self.scale[stage * self.fields.count : (stage + 1) * self.fields.count]
        top.diagonalScale(unscale)
        return [top, *others]

    def _by_stage(self, array: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cut = self.stages * self.fields.count
        return array[:cut].reshape(self.stages, self.fields.count), array[cut:].reshape(
            self.stages, self.multiplier.count
        )

    def load(self, field_shares: Sequence[np.ndarray], multiplier_shares: Sequence[np.ndarray]) -> float:
        """Take the right-hand side from this rank's shares, stage by stage, and return its scaled norm."""
        with self._right_side as array:
            for numbering, shares, targets in zip(
                (self.fields, self.multiplier), (field_shares, multiplier_shares), self._by_stage(array), strict=True
            ):
                for share, target in zip(shares, targets, strict=True):
                    numbering.sum_shares(share, target)
            array *= self.scale
        return self._right_side.norm()

    @stage("Solve")
    def solve(self, reduction: float) -> int:
        """Solve for the loaded right-hand side, until its norm has shrunk by `reduction` or by -ksp_rtol."""
        ksp = self.ksp
        if option("ksp_rtol") is None:
            ksp.setTolerances(rtol=reduction)
        ksp.solve(self._right_side, self._solution)
        reason = ksp.getConvergedReason()
        if reason < 0:
            name = next(name for name, code in vars(PETSc.KSP.ConvergedReason).items() if code == reason)
            raise SolverError(f"the linear solver failed with {name} after {ksp.getIterationNumber()} iterations")
        if ksp.getType() != "fgmres" or reason == PETSc.KSP.ConvergedReason.CONVERGED_ITS:
            self._verify()
        return ksp.getIterationNumber()

    def _verify(self) -> None:
        """Other methods watch a preconditioned residual, or none at all."""
        residual = self._right_side.duplicate()
        self.ksp.getOperators()[0].mult(self._solution, residual)
        residual.axpy(-1, self._right_side)
        rtol, atol = self.ksp.getTolerances()[:2]
        left, start = residual.norm(), self._right_side.norm()
        if not left <= max(min(1e3 * rtol, 0.5) * start, 1e-6 * start, 1e3 * atol):
            raise SolverError(
                f"the linear solver (-ksp_type {self.ksp.getType()}) left {left / start:.2g} of the residual"
            )

    def add_solution(
        self, fields: Sequence[np.ndarray], multipliers: Sequence[np.ndarray], factor: float = 1.0
    ) -> None:
        """Add `factor` times the solution to each stage's local vectors."""
        solution = self._solution.array_r * self.scale
        for numbering, vectors, parts in zip(
            (self.fields, self.multiplier),
            (fields, multipliers),
            self._by_stage(solution if factor == 1 else factor * solution),
            strict=True,
        ):
            for vector, part in zip(vectors, parts, strict=True):
                numbering.add_to(vector, part)


def _inverse_root_diagonal(matrix: PETSc.Mat, uniformly: bool) -> PETSc.Vec:
    diagonal = matrix.getDiagonal()
    diagonal.abs()
    if uniformly:
        diagonal.set(diagonal.sum() / diagonal.size)
    diagonal.sqrtabs()
    diagonal.reciprocal()
    return diagonal
