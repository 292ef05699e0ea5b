"""The Krylov solver of the saddle-point system, whichever preconditioner is inside its fieldsplit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from ..parallel.errors import SolverError
from ..parallel.options import option, stage
from ..parallel.reductions import largest
from .layout import Layout
from .stages import Linearisation


class Stalled(SolverError):
    """The Krylov method has failed after so many `iterations`. Another preconditioner might do."""

    iterations = 0


class SaddleSolver:
    """The system's unknowns are the true ones over `scale`, and its rows the true ones times `row_scale`. Collective.

    It `is_stale` if the preconditioner was built for another matrix. It `is_direct` if that is the inverse of this one,
    and `is_exact` once a single application has been seen to do.
    """

    def __init__(self, layout: Layout, jacobian: Linearisation, scale: np.ndarray, row_scale: np.ndarray) -> None:
        self.layout, self.comm, self.stages = layout, layout.comm, len(jacobian.shifts)
        self.fields, self.multiplier = layout.unknowns.fields, layout.unknowns.multiplier
        self.field_sizes = 0.0 if jacobian.sizes is None else jacobian.sizes
        self.scale, self.row_scale = scale, row_scale
        self.is_stale = self.is_direct = self.is_exact = False
        self._first_shifts = jacobian.shifts
        self.constraint: PETSc.Mat | None = None
        self.ksp = PETSc.KSP().create(self.comm)
        self.right_side = PETSc.Vec().createWithArray(np.zeros(len(scale)), comm=self.comm)
        self.solution = PETSc.Vec().createWithArray(np.zeros(len(scale)), comm=self.comm)

    @staticmethod
    def split(ksp: PETSc.KSP, names: Sequence[str], splits: Sequence[PETSc.IS]) -> list[PETSc.KSP]:
        ksp.getPC().setFieldSplitIS(*zip(names, splits, strict=True))
        ksp.getPC().setUp()  # Not the Krylov method yet: some apply the preconditioner when they are set up.
        return ksp.getPC().getFieldSplitSubKSP()

    def drift(self, jacobian: Linearisation) -> float:
        """The factor, of at least 1, by which the step differs from the first one; infinite for another method."""
        first, shifts = self._first_shifts, jacobian.shifts
        if shifts is first or not first.any():
            return 1.0
        ratio = float(shifts[0, 0] / first[0, 0])
        return max(ratio, 1 / ratio) if np.abs(shifts - ratio * first).max() < 1e-9 * shifts[0, 0] else np.inf

    def can_take(self, jacobian: Linearisation) -> bool:
        """Whether `set_matrix` is better than a new solver."""
        raise NotImplementedError

    def set_matrix(self, jacobian: Linearisation) -> None:
        """Change the system, in the same scaling."""
        raise NotImplementedError

    def _by_stage(self, array: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cut = self.stages * self.fields.count
        fields, multipliers = array[:cut], array[cut:]
        return fields.reshape(self.stages, self.fields.count), multipliers.reshape(self.stages, self.multiplier.count)

    def load(self, field_shares: Sequence[np.ndarray], multiplier_shares: Sequence[np.ndarray]) -> float:
        """Take the right-hand side from this rank's shares, stage by stage, and return its scaled norm.

        With no `multiplier_shares`, the constraints' part is zero.
        """
        with self.right_side as array:
            fields, multipliers = self._by_stage(array)
            for stage_number, share in enumerate(field_shares):
                self.fields.sum_shares(share, fields[stage_number])
            for stage_number, share in enumerate(multiplier_shares):
                self.multiplier.sum_shares(share, multipliers[stage_number])
            if not multiplier_shares:
                multipliers.fill(0)
            array *= self.row_scale
        return self.right_side.norm()

    @stage("Solve")
    def solve(self, reduction: float) -> int:
        """Solve for the loaded right-hand side, until its norm has shrunk by `reduction` or by -ksp_rtol."""
        # Other methods watch a preconditioned residual, whose slight fall says little about the true one.
        is_fgmres = self.ksp.getType() == "fgmres"
        iterations = self._iterate(self.ksp, reduction if is_fgmres else min(reduction, 1e-3))
        if not is_fgmres or self.ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.CONVERGED_ITS:
            self._verify()
        return iterations

    def _iterate(self, ksp: PETSc.KSP, reduction: float) -> int:
        if option("ksp_rtol") is None:
            ksp.setTolerances(rtol=reduction)
        if ksp.getInitialGuessNonzero():  # The guess is in the right-hand side; the last correction is no second one.
            self.solution.zeroEntries()
        try:
            ksp.solve(self.right_side, self.solution)
        except PETSc.Error:
            ksp.incRef()  # It is left with transfers under way, so destroying it would fail too.
            raise
        reason, iterations = ksp.getConvergedReason(), ksp.getIterationNumber()
        if reason < 0:
            name = next(name for name, code in vars(PETSc.KSP.ConvergedReason).items() if code == reason)
            stalled = Stalled(f"the linear solver failed with {name} after {iterations} iterations")
            stalled.iterations = iterations
            raise stalled
        return iterations

    def subtract_image(self) -> float:
        """Turn the right-hand side into the solution's residual, and return the solution's energy norm."""
        energy = self.right_side.dot(self.solution)
        self.right_side.scale(-1)  # A vector for the image would raise the peak of memory.
        self.ksp.getOperators()[0].multAdd(self.solution, self.right_side, self.right_side)
        self.right_side.scale(-1)
        return abs(energy - self.right_side.dot(self.solution)) ** 0.5

    def fit_multiplier(self) -> None:
        """Improve the solution's λ by least squares on the residual of u and p, which the right-hand side must hold.

        The preconditioner turns a slight gap between u and p into a smooth error of λ, which can be ten times theirs.
        Two steps of conjugate gradients on B Bᵀ remove it. More would fit λ to the errors of u next to the boundary.
        """
        if self.constraint is None:
            return
        constraint, comm, cut = self.constraint, self.comm, self.stages * self.fields.count
        projected, change = constraint.createVecLeft(), constraint.createVecLeft()
        residual = PETSc.Vec().createWithArray(self.right_side.array[:cut], comm=comm)
        constraint.mult(residual, projected)
        ksp = PETSc.KSP().create(comm)
        ksp.setOperators(PETSc.Mat().createNormal(PETSc.Mat().createTranspose(constraint)))
        ksp.setType("cg")
        ksp.getPC().setType("none")
        ksp.setTolerances(max_it=2)
        ksp.solve(projected, change)
        with self.solution as array:
            array[cut:] += change.array_r
        change.scale(-1)
        constraint.multTransposeAdd(change, residual, residual)

    def largest_changes(self) -> np.ndarray:
        """By field, the largest of the solution's true values."""
        sizes = np.abs(self._by_stage(self.solution.array_r * self.scale)[0]).max(axis=0)
        return largest(self.comm, [sizes[run].max(initial=0) for run in self.layout.unknowns.nodal_runs])

    def _verify(self) -> None:
        """Other methods watch a preconditioned residual, or none at all."""
        residual = self.right_side.duplicate()
        self.ksp.getOperators()[0].mult(self.solution, residual)
        residual.axpy(-1, self.right_side)
        rtol, atol = self.ksp.getTolerances()[:2]
        left, start = residual.norm(), self.right_side.norm()
        if not left <= max(min(1e3 * rtol, 0.5) * start, 1e-6 * start, 1e3 * atol):
            raise SolverError(
                f"the linear solver (-ksp_type {self.ksp.getType()}) left {left / start:.2g} of the residual"
            )

    def add_solution(self, fields: Sequence[np.ndarray], multipliers: Sequence[np.ndarray]) -> None:
        """Add the solution to each stage's local vectors."""
        of_fields, of_multipliers = self._by_stage(self.solution.array_r * self.scale)
        for stage_number in range(self.stages):
            self.fields.add_to(fields[stage_number], of_fields[stage_number])
            self.multiplier.add_to(multipliers[stage_number], of_multipliers[stage_number])
