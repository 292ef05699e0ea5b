"""The saddle-point solver with multigrid inside the fieldsplit. Options change all of it."""

from __future__ import annotations

from collections.abc import Sequence

from petsc4py import PETSc

from ..parallel.limits import return_free_memory
from ..parallel.options import default_options, option, stage
from ..parallel.star import release_garbage
from .blocks import SaddleBlocks
from .choices import FIELDS, MULTIPLIER, Choices
from .cycles import Cycle
from .layout import Layout
from .matrices import lend
from .multigrid import LARGEST_FACTORED, set_levels, set_up_cycle
from .patches import PatchSmoother
from .saddle import SaddleSolver
from .stages import Linearisation

STALE_ITERATIONS = 30
"""A preconditioner from other coefficients or another Newton step is renewed once a solve takes more than this."""
STEP_DRIFT = 1.7
"""It may serve a step that is longer or shorter than its own by this factor."""
LARGE = {2: 1_000_000, 3: 150_000}
"""By dimension, the unknowns on a rank from which memory counts for more than the time to touch fresh pages.

Without steps in time, a run holds only one pair of meshes, and the figure for 2D serves in 3D too.
"""


class MultigridSolver(SaddleSolver):
    """Solves the system of `SaddleBlocks` with FGMRES, which restarts after `restart` iterations. Collective.

    With a -pc_type other than fieldsplit, the preconditioner gets the whole system as one AIJ matrix.
    """

    @stage("Solver set-up")
    def __init__(
        self, layout: Layout, jacobian: Linearisation, cycles: list[Cycle], restart: int, most_iterations: int
    ) -> None:
        self._cycles, self._dim = cycles, layout.discretisation.pair.bulk.dim
        size = len(jacobian.shifts) * layout.unknowns.fields.count
        is_large = size > (LARGE[self._dim] if jacobian.shifts.any() else LARGE[2])
        if is_large:
            layout.discretisation.forget_edges()
            release_garbage(layout.comm)
            return_free_memory()
        self._split_names = [cycle.name for cycle in cycles]
        self._smoothers: list[PatchSmoother] = []
        self._choices = choices = Choices(len(jacobian.shifts), layout.unknowns.multiplier.total > 0, self._split_names)
        self._blocks = SaddleBlocks(layout, jacobian, choices)
        super().__init__(layout, jacobian, self._blocks.scale, self._blocks.row_scale)
        if self._blocks.constrained:
            self.constraint = self._blocks.constraint
        self._set_system(self._blocks.system)
        with default_options(choices.defaults(restart, most_iterations, self._blocks.schur_inverse is not None)):
            self.ksp.setFromOptions()
            if not choices.monolithic:
                self._set_splits()
            self.ksp.setUp()
        self._blocks.forget_sources()
        release_garbage(self.comm)
        if is_large:
            return_free_memory()

    def _set_system(self, system: PETSc.Mat) -> None:
        if not self._choices.monolithic:
            self.ksp.setOperators(system, self._blocks.preconditioning)
        elif not self._blocks.constrained:
            self.ksp.setOperators(system)
        else:
            whole = system.convert("aij", PETSc.Mat())
            self.ksp.setOperators(whole, whole if self._choices.mumps else self._blocks.without_zero_pivots(whole))

    def can_take(self, jacobian: Linearisation) -> bool:
        return self.drift(jacobian) < STEP_DRIFT and self.ksp.getIterationNumber() <= STALE_ITERATIONS

    def set_matrix(self, jacobian: Linearisation) -> None:
        """Change the system. The preconditioner stays, unless it works on the whole system."""
        self._set_system(self._blocks.system_with(jacobian))
        self.is_stale = not self._choices.monolithic

    def _set_splits(self) -> None:
        """Name the splits, and give each multigrid cycle that the options have left its levels."""
        of_stages = [self.ksp]
        if self._blocks.constrained:
            *of_stages, schur = self.split(self.ksp, (FIELDS, MULTIPLIER), self._blocks.splits)
            if self._blocks.schur_inverse is not None and schur.getPC().getType() == "python":
                lend(self, schur.getPC(), self._blocks.schur_inverse)
        if self.stages > 1:
            of_stages = self._inner(of_stages[0], "0123"[: self.stages], self._blocks.stage_splits)
        for i, of_stage in enumerate(of_stages):
            of_cycles = [of_stage]
            if len(self._cycles) > 1:
                of_cycles = self._inner(of_stage, self._split_names, self._blocks.field_splits(self._cycles))
            for cycle, ksp in zip(self._cycles, of_cycles, strict=False):
                if ksp.getPC().getType() == "mg":
                    self._set_cycle(i, cycle, ksp)
                else:
                    ksp.setUp()  # Even if no solve follows: PETSc 3.18 cannot destroy an unused SuperLU_DIST factor.

    def _inner(self, ksp: PETSc.KSP, names: Sequence[str], splits: list[PETSc.IS]) -> list[PETSc.KSP]:
        return self.split(ksp, names, splits) if ksp.getPC().getType() == "fieldsplit" else []

    def _set_cycle(self, stage: int, cycle: Cycle, ksp: PETSc.KSP) -> None:
        finest = ksp.getOperators()[1]
        interpolations, operators = self._blocks.levels(stage, cycle, finest)
        smoothers = set_levels(ksp, interpolations, operators)
        has_patches = cycle.patches and option(f"{ksp.getOptionsPrefix() or ''}mg_levels_pc_type") is None
        if has_patches:
            levels = zip(smoothers, [finest, *operators], self.layout.hierarchy(cycle).patches(), strict=False)
            for smoother, matrix, patches in levels:
                self._smoothers.append(PatchSmoother(self.comm, matrix, patches))
                smoother.setType("python")
                lend(self, smoother, self._smoothers[-1])
        coarsest = operators[len(smoothers) - 1].getSize()[0]
        factored = coarsest <= LARGEST_FACTORED[self._dim] and not cycle.algebraic
        set_up_cycle(ksp, self.ksp, "python" if has_patches else "sor", factored, cycle.algebraic)
