"""Chooses the linear solver of some stage equations, keeps it for as long as it serves, and replaces it if it fails."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..parallel.errors import SolverError
from ..parallel.options import option
from ..parallel.options import stage as log_stage
from ..parallel.star import release_garbage
from .correcting import Corrector
from .factored import FactoredSolver
from .layout import Layout
from .methods import Methods
from .saddle import SaddleSolver, Stalled
from .sizes import field_sizes
from .stages import Linearisation, Stage
from .tolerance import FULL_REDUCTION, Tolerance

LARGEST_RESIDUAL = 1e120
"""Beyond this, the squares in norms and in the estimator are about to overflow."""
SIZE_DRIFT = 300.0
"""The scaling of the fields is renewed once their sizes have moved against each other by this factor."""


class Shares(NamedTuple):
    """A rank's shares of a right-hand side, stage by stage. Those of the `multipliers` may be left out if zero."""

    fields: Sequence[np.ndarray]
    multipliers: Sequence[np.ndarray] = ()


class LinearSolver:
    """For about so many `systems`. `iterations` are the latest solve's, failed attempts included. Collective."""

    def __init__(self, layout: Layout, systems: int = 1) -> None:
        self.layout, self.discretisation = layout, layout.discretisation
        self.iterations = 0
        self.jacobian: Linearisation | None = None
        self._methods = Methods(layout, systems)
        self._saddle: SaddleSolver | None = None
        self._corrector: Corrector | None = None
        self._loaded = Shares(())
        self._scaled_for: np.ndarray | None = None

    @property
    def saddle(self) -> SaddleSolver:
        assert self._saddle is not None
        return self._saddle

    @property
    def rounding(self) -> float:
        """The relative error of factors in single precision, or 0."""
        return self._saddle.rounding if isinstance(self._saddle, FactoredSolver) else 0.0

    def set_matrix(
        self, jacobian: Linearisation, stages: Sequence[Stage], rough: bool = False, afresh: bool = False
    ) -> None:
        """`rough` says that only a few iterations will be asked for, and `afresh` renews the preconditioner."""
        if len(self.discretisation.model.groups) > 1:
            jacobian = replace(jacobian, sizes=field_sizes(stages, jacobian))
        self.jacobian, self._corrector, self._methods.rough = jacobian, None, rough
        if afresh:
            self._methods.start_again()
        if self._saddle is None or afresh or self._drifted(jacobian.sizes) or not self._saddle.can_take(jacobian):
            self._renew()
        else:
            with log_stage("Solver set-up"):
                self._saddle.set_matrix(jacobian)

    def _renew(self) -> None:
        assert self.jacobian is not None
        if self._saddle is not None:
            self._saddle = self._corrector = None
            release_garbage(self.layout.comm)
        self._saddle, self._scaled_for = self._methods.solver_for(self.jacobian), self.jacobian.sizes

    def _drifted(self, sizes: np.ndarray | None) -> bool:
        if sizes is None or self._scaled_for is None:
            return False
        changes = sizes / self._scaled_for
        return bool(changes.max() > SIZE_DRIFT * changes.min())

    def reconsider(self) -> None:
        """Change to factors if the solves so far show that they pay. This changes the norm of residuals."""
        assert self.jacobian is not None
        if (better := self._methods.better_solver(self.saddle, self.jacobian)) is not None:
            self._saddle, self._corrector, self._scaled_for = better, None, self.jacobian.sizes

    def load(self, shares: Shares) -> float:
        """Take a right-hand side, and return its norm."""
        self._loaded, norm = shares, self.saddle.load(*shares)
        if not norm < LARGEST_RESIDUAL:
            raise SolverError("the solution has grown beyond all bounds")
        return norm

    def floor(self, stages: Sequence[Stage]) -> float:
        """A residual so small against the data that a guess which has it needs no more work. Call it before `load`."""
        return 1e-12 * self.saddle.load([stage.load for stage in stages], ())

    def solve(self, reduction: float) -> None:
        """For the loaded right-hand side, with no regard to conservation."""
        self._with_remedies(lambda: self.saddle.solve(reduction))

    def correct(self, tolerance: Tolerance, floor: float, recycle: bool) -> None:
        """For the loaded residual, but not below `floor`. `recycle` says that the next residual will be alike."""
        first = self.saddle

        def attempt() -> int:
            if self.saddle.is_direct and option("ksp_rtol") is None:
                return self.saddle.solve(FULL_REDUCTION if tolerance.is_full else min(tolerance.reduction, 1e-6))
            self._corrector = self._corrector or Corrector(self.saddle)
            return self._corrector.solve(tolerance, floor if self.saddle is first else 0.0, recycle)

        self._with_remedies(attempt)

    def _with_remedies(self, attempt: Callable[[], int]) -> None:
        self.iterations = 0
        while True:
            try:
                self.iterations += attempt()
                break
            except Stalled as stalled:
                self.iterations += stalled.iterations
                self._methods.recover(self.saddle, stalled)
            self._renew()
            self.saddle.load(*self._loaded)
        self._loaded = Shares(())
        self._methods.count(self.iterations)
