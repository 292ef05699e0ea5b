"""The Krylov solver of the saddle-point system, with a fieldsplit Schur preconditioner. Options change all of it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from ..parallel.errors import SolverError
from ..parallel.limits import return_free_memory
from ..parallel.options import default_options, option, stage
from ..parallel.star import release_garbage
from .blocks import Layout, SaddleBlocks
from .choices import FIELDS, MULTIPLIER, Choices
from .multigrid import factor_instead, set_levels
from .stages import Linearisation

MOST_ITERATIONS = 1000
SLOW, PATIENCE = 35, 60
"""If multigrid is slow, as on stretched cells, a factorisation does later solves; past the patience, this one too."""
LARGEST_FALLBACK = {2: 200_000, 3: 20_000}
LARGE = 1_000_000
"""Unknowns on a rank from which memory counts for more than the time to touch fresh pages."""


def _split(ksp: PETSc.KSP, names: Sequence[str], splits: Sequence[PETSc.IS]) -> list[PETSc.KSP]:
    ksp.getPC().setFieldSplitIS(*zip(names, splits, strict=True))
    ksp.getPC().setUp()  # Not the Krylov method yet: some apply the preconditioner when they are set up.
    return ksp.getPC().getFieldSplitSubKSP()


class SaddleSolver:
    """Solves the system of `SaddleBlocks` with FGMRES, which restarts after `restart` iterations. Collective.

    With a -pc_type other than fieldsplit, the preconditioner gets the whole system as one AIJ matrix.
    """

    @stage("Solver set-up")
    def __init__(self, layout: Layout, shifts: np.ndarray, jacobian: Linearisation, restart: int) -> None:
        self.discretisation, self.comm, self.stages = layout.discretisation, layout.discretisation.comm, len(shifts)
        self.fields, self.multiplier = layout.unknowns.fields, layout.unknowns.multiplier
        self.field_sizes = 0.0 if jacobian.sizes is None else jacobian.sizes
        model, self._dim = self.discretisation.model, self.discretisation.pair.bulk.dim
        self._split_names = [model.fields[group[0]].name for group in model.groups]
        is_small = self.fields.total <= LARGEST_FALLBACK[self._dim]
        direct = len(model.groups) > 1 and (is_small or model.has_cross_capacity)
        self._choices = choices = Choices(
            self.stages, self.multiplier.total > 0, self._split_names, direct, self.comm.size
        )
        self._blocks = SaddleBlocks(layout, shifts, jacobian, choices.algebraic, choices.explicit)
        self.scale = self._blocks.scale
        self.ksp = PETSc.KSP().create(self.comm)
        self._set_system(self._blocks.system)
        self._cycles: list[PETSc.KSP] = []
        self._may_factor = choices.untouched and is_small and not choices.monolithic
        most_iterations = PATIENCE if self._may_factor else MOST_ITERATIONS
        with default_options(choices.defaults(restart, most_iterations, self._blocks.schur_inverse is not None)):
            self.ksp.setFromOptions()
            if not choices.monolithic:
                self._set_splits()
            self.ksp.setUp()
        release_garbage(self.comm)
        if len(self.scale) > LARGE:
            return_free_memory()
        self.right_side, self.solution = (
            PETSc.Vec().createWithArray(np.zeros(len(self.scale)), comm=self.comm) for _ in range(2)
        )

    def _set_system(self, system: PETSc.Mat) -> None:
        if not self._choices.monolithic:
            self.ksp.setOperators(system, self._blocks.preconditioning)
        elif not self._blocks.constrained:
            self.ksp.setOperators(system)
        else:
            whole = system.convert("aij", PETSc.Mat())
            self.ksp.setOperators(whole, whole if self._choices.mumps else self._blocks.without_zero_pivots(whole))

    def set_matrix(self, jacobian: Linearisation) -> None:
        """Change the system. The preconditioner stays, unless it works on the whole system."""
        self._set_system(self._blocks.system_with(jacobian))

    def _set_splits(self) -> None:
        """Name the splits, and give each multigrid cycle that the options have left its levels."""
        cycles = [self.ksp]
        if self._blocks.constrained:
            *cycles, schur = _split(self.ksp, (FIELDS, MULTIPLIER), self._blocks.splits)
            if self._blocks.schur_inverse is not None and schur.getPC().getType() == "python":
                schur.getPC().setPythonContext(self._blocks.schur_inverse)
        if self.stages > 1:
            by_stage = cycles[0].getPC().getType() == "fieldsplit"
            cycles = _split(cycles[0], "0123"[: self.stages], self._blocks.stage_splits()) if by_stage else []
        groups = self.discretisation.model.groups
        for i, of_stage in enumerate(cycles):
            by_group = [of_stage]
            if len(groups) > 1:
                is_split = of_stage.getPC().getType() == "fieldsplit"
                by_group = _split(of_stage, self._split_names, self._blocks.group_splits()) if is_split else []
            for group, cycle in zip(groups, by_group, strict=False):
                if cycle.getPC().getType() == "mg":
                    set_levels(
                        cycle, self._dim, *self._blocks.levels(i, group, cycle.getOperators()[1]), outer=self.ksp
                    )
                    self._cycles.append(cycle)
                else:
                    cycle.setUp()  # Even if no solve follows: PETSc 3.18 cannot destroy an unused SuperLU_DIST factor.

    def _by_stage(self, array: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cut = self.stages * self.fields.count
        return array[:cut].reshape(self.stages, self.fields.count), array[cut:].reshape(
            self.stages, self.multiplier.count
        )

    def load(self, field_shares: Sequence[np.ndarray], multiplier_shares: Sequence[np.ndarray]) -> float:
        """Take the right-hand side from this rank's shares, stage by stage, and return its scaled norm."""
        with self.right_side as array:
            for numbering, shares, targets in zip(
                (self.fields, self.multiplier), (field_shares, multiplier_shares), self._by_stage(array), strict=True
            ):
                for share, target in zip(shares, targets, strict=True):
                    numbering.sum_shares(share, target)
            array *= self._blocks.row_scale
        return self.right_side.norm()

    @stage("Solve")
    def solve(self, reduction: float) -> int:
        """Solve for the loaded right-hand side, until its norm has shrunk by `reduction` or by -ksp_rtol."""
        ksp = self.ksp
        if option("ksp_rtol") is None:
            # Other methods watch a preconditioned residual, whose slight fall says little about the true one.
            ksp.setTolerances(rtol=reduction if ksp.getType() == "fgmres" else min(reduction, 1e-3))
        if ksp.getInitialGuessNonzero():  # The guess is in the right-hand side; the last correction is no second one.
            self.solution.zeroEntries()
        try:
            ksp.solve(self.right_side, self.solution)
        except PETSc.Error:
            ksp.incRef()  # It is left with transfers under way, so destroying it would fail too.
            raise
        reason, iterations = ksp.getConvergedReason(), ksp.getIterationNumber()
        if self._may_factor and (reason < 0 or iterations > SLOW):
            self._may_factor = False
            ksp.setTolerances(max_it=MOST_ITERATIONS)
            for cycle in self._cycles:
                factor_instead(cycle)
            if reason < 0:
                return iterations + self.solve(reduction)
        if reason < 0:
            name = next(name for name, code in vars(PETSc.KSP.ConvergedReason).items() if code == reason)
            raise SolverError(f"the linear solver failed with {name} after {iterations} iterations")
        if ksp.getType() != "fgmres" or reason == PETSc.KSP.ConvergedReason.CONVERGED_ITS:
            self._verify()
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
        if not self._blocks.constrained:
            return
        constraint, comm, cut = self._blocks.constraint, self.comm, self.stages * self.fields.count
        projected, change = constraint.createVecLeft(), constraint.createVecLeft()
        constraint.mult(PETSc.Vec().createWithArray(self.right_side.array[:cut], comm=comm), projected)
        ksp = PETSc.KSP().create(comm)
        ksp.setOperators(PETSc.Mat().createNormal(PETSc.Mat().createTranspose(constraint)))
        ksp.setType("cg")
        ksp.getPC().setType("none")
        ksp.setTolerances(max_it=2)
        ksp.solve(projected, change)
        with self.solution as array:
            array[cut:] += change.array_r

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
        """Add the solution to each stage's local vectors. This uses it up."""
        with self.solution as array:
            array *= self.scale
        for numbering, vectors, parts in zip(
            (self.fields, self.multiplier), (fields, multipliers), self._by_stage(self.solution.array_r), strict=True
        ):
            for vector, part in zip(vectors, parts, strict=True):
                numbering.add_to(vector, part)
