"""Judges Newton's iteration by each field's corrections.

A residual may hide an error, as it does behind a stiff reaction. But so may the corrections of an old Jacobian, and
then the residual tells.
"""

from __future__ import annotations

import numpy as np

from .tolerance import FULL_REDUCTION, Tolerance

LOOSEST = 1e-3
"""Without a tolerance in the fields' units, at most this share of the first guess's error is left."""
ROUNDING = 1e-12
"""An error of this share of a field's size is always allowed."""
SLOW = 0.3
"""A step that leaves more than this share calls for a new Jacobian."""
TIGHTEST, LOOSEST_LINEAR = 1e-5, 1e-2
"""Of the linear solves."""
SHORT, MOST_SHORT_STEPS = 1 / 64, 4


class Convergence:
    """The iteration is stuck if neither the residual nor the correction has halved within `patience` steps.

    It is slow at a rate at which it would need more than the `planned` steps.
    """

    def __init__(self, tolerance: Tolerance, patience: int, planned: int) -> None:
        self._tolerance, self._patience, self._planned = tolerance, patience, planned
        self._wanted = FULL_REDUCTION if tolerance.is_full else min(tolerance.reduction, LOOSEST)
        self._changes: np.ndarray | None = None
        self._before: np.ndarray | None = None
        self._history: list[tuple[float, np.ndarray, float]] = []
        self._residual, self.linear_reduction = 1.0, LOOSEST

    def is_negligible(self, sizes: np.ndarray, energy: float, scales: np.ndarray) -> bool:
        """Whether the states are good without the next correction, which has these `sizes` and this `energy`."""
        errors = self._tolerance.errors
        if self._changes is None and errors is None and energy > 0:
            self._wanted = max(min(self._wanted, self._tolerance.bound / energy), FULL_REDUCTION)
        self._sizes, self._changes = sizes, sizes if self._changes is None else np.maximum(self._changes, sizes)
        self._allowed = np.maximum(self._wanted * self._changes if errors is None else errors, ROUNDING * scales)
        self._excess = self._excess_of(sizes)
        self._rate = 1.0 if self._before is None else self._excess / (self._excess_of(self._before) or np.inf)
        return self._rate < 1 and self._excess <= 1 - self._rate

    def _excess_of(self, sizes: np.ndarray) -> float:
        return float((sizes / self._allowed).max())

    def take_step(self, fall: float, length: float) -> None:
        """The share `length` of that correction has cut the residual by the factor `fall`."""
        is_measured = self._before is not None
        rate, excess = max(self._rate, fall) if is_measured else fall, self._excess
        self.is_close = is_measured and length == 1 and rate < 1 and excess * rate <= 1 - rate
        self.is_slow = rate > SLOW or (is_measured and excess * rate**self._planned > 1)
        self.linear_reduction = min(max(1 / (3 * excess * rate or 1), rate / 10, TIGHTEST), LOOSEST_LINEAR)
        self._before, self._residual = self._sizes if length == 1 else None, self._residual * fall
        self._history.append((self._residual, self._sizes, length))

    def interrupt(self) -> None:
        """The next correction does not follow from the last."""
        self._before = None

    @property
    def is_stuck(self) -> bool:
        short = [length < SHORT for _, _, length in self._history[-self._patience :]]
        if sum(short) >= max(MOST_SHORT_STEPS, self._patience // 2):
            return True
        if len(self._history) <= self._patience:
            return False
        (old_residual, old_sizes, _), (residual, sizes, _) = self._history[-1 - self._patience], self._history[-1]
        return residual > old_residual / 2 and self._excess_of(sizes) > self._excess_of(old_sizes) / 2
