"""Factors in single precision, where that is accurate enough. They take half the memory, and so half the time.

Factors that are computed in double precision and then rounded solve to about 10⁻⁷, almost whatever the matrix. Those
that are also computed in single precision lose its condition number, which only a short time step keeps small. Either
kind is tried on the constant function, the smoothest and so the worst case, before it is used.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..parallel.reductions import largest, smallest
from . import _merge, _substitution
from ._fronts import Fronts
from .factors import Factor, Substitution, WholeMatrix
from .matrices import Csr

ROUNDED_ERROR, COMPUTED_ERROR = 1e-7, 3e-6
"""About the relative errors of the two kinds, the second for a well-conditioned matrix."""
PRECONDITIONING_ERROR = 1e-3
"""Allowed for factors that only precondition. Larger errors are smooth, and would hide from the residual."""


class Balanced(Substitution):
    """Shifts each solution by the `constant` that makes the equations hold in their sum, so that no heat is lost.

    `sums` is the constant times the matrix. Both are in the order of the pivots.
    """

    def __init__(self, fronts: Fronts, strips: np.ndarray, constant: np.ndarray, sums: np.ndarray) -> None:
        super().__init__(fronts, strips)
        self._constant, self._sums, self._total = constant.astype(sums.dtype), sums, sums @ constant

    def solve(self, x: np.ndarray, transposed: bool = False) -> None:
        assert not transposed
        supplied = self._constant @ x
        super().solve(x)
        x += (supplied - self._sums @ x) / self._total * self._constant


class Factoriser:
    """Makes factors in the `fronts`, of the least precision that solves to a relative error that is `allowed`.

    `constant` has the unknowns of the function 1. `rounding` is the largest error of the factors so far, or 0 if they
    all have double precision. Collective.
    """

    def __init__(self, fronts: Fronts, constant: np.ndarray, allowed: float) -> None:
        self._fronts, self._constant, self._allowed, self.rounding = fronts, constant, allowed, 0.0
        self._comm = fronts.subtrees.comm
        self._ordered = np.zeros(fronts.subtrees.order.firsts[-1])
        self._ordered[fronts.subtrees.order.positions] = constant / fronts.ratios

    def __call__(self, matrices: Sequence[WholeMatrix], weights: Sequence[complex]) -> Substitution:
        image = sums = self._on_constant([each.rows for each in matrices], weights)
        if any(each.columns is not each.rows for each in matrices):
            sums = self._on_constant([each.columns for each in matrices], weights)
        lowest_eigenvalue = abs(sums @ self._ordered) / (self._constant @ self._constant)  # The diagonal is about 1.
        if smallest(self._comm, min(10 * lowest_eigenvalue, 1.0)) * self._allowed > COMPUTED_ERROR:
            strips = Factor(self._fronts, matrices, weights, single=True).strips
            if self._passes(strips, image):
                return Balanced(self._fronts, strips, self._ordered, sums)
            del strips
        factor = Factor(self._fronts, matrices, weights)
        strips = _substitution.rounded(factor.strips.view(float))
        if np.iscomplexobj(factor.strips):
            strips = strips.view(np.complex64)
        return Balanced(self._fronts, strips, self._ordered, sums) if self._passes(strips, image) else factor

    def preconditioner(self, matrices: Sequence[WholeMatrix], weights: Sequence[complex]) -> Substitution:
        """For an iteration that keeps the balances itself."""
        factor = Factor(self._fronts, matrices, weights, single=True)
        if self._passes(factor.strips, self._on_constant([each.rows for each in matrices], weights)):
            return factor
        del factor
        return Factor(self._fronts, matrices, weights)

    def _on_constant(self, matrices: Sequence[Csr], weights: Sequence[complex]) -> np.ndarray:
        images = np.array([_merge.rows_times(*each, self._constant, None) for each in matrices])
        return _substitution.collect(self._fronts, np.array(weights), images)

    def _passes(self, strips: np.ndarray, image: np.ndarray) -> bool:
        """Whether these factors find the constant from its `image`, at each node."""
        solution, nodal = image.copy(), self._ordered != 0
        Substitution(self._fronts, strips).solve(solution)
        errors = np.abs(solution[nodal] / self._ordered[nodal] - 1)
        error = largest(self._comm, np.nan_to_num(errors, nan=1.0).max(initial=ROUNDED_ERROR))
        if error > self._allowed:
            return False
        self.rounding = max(self.rounding, error)
        return True
