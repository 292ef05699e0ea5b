"""Keeps the linear solver of some stage equations, and its preconditioner, for as long as they serve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..parallel.errors import SolverError
from ..parallel.options import stage as log_stage
from ..parallel.reductions import largest, total
from .blocks import Layout
from .saddle import SaddleSolver
from .stages import Linearisation, Stage, StageEquations

LARGEST_RESIDUAL = 1e120
"""Beyond this, the squares in norms and in the estimator are about to overflow."""
STALE_ITERATIONS = 30
"""A preconditioner from other coefficients or another Newton step is renewed once a solve takes more than this."""
SIZE_DRIFT = 300.0
"""The scaling of the fields is renewed once their sizes have moved against each other by this factor."""
INFLUENCE = 1e-4
"""A field counts as at least this share of what the other fields could make it, lest its rounding set the scale."""


class LinearSolver:
    """`iterations` are those of the latest solve. Everything is collective."""

    def __init__(self, layout: Layout, equations: StageEquations) -> None:
        self.layout, self.equations, self.discretisation = layout, equations, layout.discretisation
        self.iterations = 0
        self.saddle: SaddleSolver | None = None
        self._scaled_for: np.ndarray | None = None

    def set_matrix(
        self, jacobian: Linearisation, stages: Sequence[Stage], rough: bool, afresh: bool = False
    ) -> SaddleSolver:
        """`rough` says that only a few iterations will be asked for, and `afresh` renews the preconditioner."""
        if len(self.discretisation.model.groups) > 1:
            jacobian = replace(jacobian, sizes=self.field_sizes(stages, jacobian))
        if self.saddle is None or afresh or self.iterations > STALE_ITERATIONS or self._drifted(jacobian.sizes):
            self.saddle = None
            self.discretisation.pair.bulk.forget_metrics()  # Memory peaks in the solve.
            self.saddle = SaddleSolver(self.layout, self.equations.shifts, jacobian, restart=10 if rough else 60)
            self._scaled_for = jacobian.sizes
        else:
            with log_stage("Solver set-up"):
                self.saddle.set_matrix(jacobian)
        return self.saddle

    def _drifted(self, sizes: np.ndarray | None) -> bool:
        if sizes is None or self._scaled_for is None:
            return False
        changes = sizes / self._scaled_for
        return bool(changes.max() > SIZE_DRIFT * changes.min())

    def largest_values(self, joint_vectors: Sequence[np.ndarray]) -> np.ndarray:
        """By field; fields that are tied share theirs."""
        discretisation = self.discretisation
        mine = [max(np.abs(joint[part]).max(initial=0) for joint in joint_vectors) for part in discretisation.slices]
        values = largest(discretisation.comm, mine)
        for group in discretisation.model.groups:
            values[group] = values[group].max()
        return values

    def field_sizes(self, stages: Sequence[Stage], jacobian: Linearisation) -> np.ndarray:
        """The positive scale by which each field's tolerances go."""
        discretisation, matrix = self.discretisation, jacobian.diagonals[-1]
        sizes = self.largest_values([stage.state.values for stage in stages])
        count = len(sizes)
        sums = np.zeros((count, count + 1))  # The last column is for the loads.
        for number, (operator, load) in enumerate(
            zip(matrix.diagonal, discretisation.split(stages[-1].load), strict=True)
        ):
            sums[number, number] = 0 if operator is None else np.abs(operator.entries).sum()
            sums[number, count] = np.abs(load).sum()
        for coupling in matrix.couplings:
            sums[coupling.row_map.field, coupling.column_map.field] += np.abs(coupling.entries).sum()
        sums = total(discretisation.comm, sums)
        own = np.where(sums.diagonal() > 0, sums.diagonal(), np.inf)
        sizes = np.maximum(sizes, INFLUENCE * (sums @ np.append(sizes, 1)) / own)
        sizes[sizes == 0] = sizes[sizes > 0].min(initial=np.inf) if sizes.any() else 1.0
        for group in discretisation.model.groups:
            sizes[group] = sizes[group].max()
        return sizes

    def load_residual(self, stages: Sequence[Stage]) -> float:
        """Make the residual the solver's right-hand side, and return its norm."""
        assert self.saddle is not None
        constraints = [self.discretisation.constraint_residual(stage.state.values) for stage in stages]
        norm = self.saddle.load(self.equations.residuals(stages), constraints)
        if not norm < LARGEST_RESIDUAL:
            raise SolverError("the solution has grown beyond all bounds")
        return norm

    def floor(self, stages: Sequence[Stage]) -> float:
        """A residual so small against the data that a guess which has it needs no more work."""
        assert self.saddle is not None
        no_constraints = [np.zeros(self.discretisation.multiplier_size)] * len(stages)
        return 1e-12 * self.saddle.load([stage.load for stage in stages], no_constraints)
