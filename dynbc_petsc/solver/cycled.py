"""The saddle-point solver with multigrid inside the fieldsplit. Options change all of it."""

from __future__ import annotations

from petsc4py import PETSc

from ..parallel.limits import return_free_memory
from ..parallel.options import default_options, stage
from ..parallel.star import release_garbage
from .blocks import SaddleBlocks
from .choices import FIELDS, MULTIPLIER, Choices
from .layout import Layout
from .multigrid import set_levels
from .saddle import SaddleSolver
from .stages import Linearisation

STALE_ITERATIONS = 30
"""A preconditioner from other coefficients or another Newton step is renewed once a solve takes more than this."""
STEP_DRIFT = 1.7
"""It may serve a step that is longer or shorter than its own by this factor."""
LARGE = 1_000_000
"""Unknowns on a rank from which memory counts for more than the time to touch fresh pages."""


class MultigridSolver(SaddleSolver):
    """Solves the system of `SaddleBlocks` with FGMRES, which restarts after `restart` iterations. Collective.

    With a -pc_type other than fieldsplit, the preconditioner gets the whole system as one AIJ matrix.
    """

    @stage("Solver set-up")
    def __init__(self, layout: Layout, jacobian: Linearisation, restart: int, most_iterations: int) -> None:
        model, self._dim = layout.discretisation.model, layout.discretisation.pair.bulk.dim
        self._split_names = [model.fields[group[0]].name for group in model.groups]
        self._choices = choices = Choices(len(jacobian.shifts), layout.unknowns.multiplier.total > 0, self._split_names)
        self._blocks = SaddleBlocks(layout, jacobian, choices.algebraic, choices.explicit)
        super().__init__(layout, jacobian, self._blocks.scale, self._blocks.row_scale)
        if self._blocks.constrained:
            self.constraint = self._blocks.constraint
        self._set_system(self._blocks.system)
        with default_options(choices.defaults(restart, most_iterations, self._blocks.schur_inverse is not None)):
            self.ksp.setFromOptions()
            if not choices.monolithic:
                self._set_splits()
            self.ksp.setUp()
        release_garbage(self.comm)
        if len(self.scale) > LARGE:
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
        cycles = [self.ksp]
        if self._blocks.constrained:
            *cycles, schur = self.split(self.ksp, (FIELDS, MULTIPLIER), self._blocks.splits)
            if self._blocks.schur_inverse is not None and schur.getPC().getType() == "python":
                self.lend(schur.getPC(), self._blocks.schur_inverse)
        if self.stages > 1:
            by_stage = cycles[0].getPC().getType() == "fieldsplit"
            cycles = self.split(cycles[0], "0123"[: self.stages], self._blocks.stage_splits()) if by_stage else []
        groups = self.layout.discretisation.model.groups
        for i, of_stage in enumerate(cycles):
            by_group = [of_stage]
            if len(groups) > 1:
                is_split = of_stage.getPC().getType() == "fieldsplit"
                by_group = self.split(of_stage, self._split_names, self._blocks.group_splits()) if is_split else []
            for group, cycle in zip(groups, by_group, strict=False):
                if cycle.getPC().getType() == "mg":
                    set_levels(
                        cycle, self._dim, *self._blocks.levels(i, group, cycle.getOperators()[1]), outer=self.ksp
                    )
                else:
                    cycle.setUp()  # Even if no solve follows: PETSc 3.18 cannot destroy an unused SuperLU_DIST factor.
