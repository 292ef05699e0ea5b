"""How far to solve: no further than the discretisation error calls for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..fem.discretisation import Discretisation

FULL_REDUCTION = 1e-10
SAFE_REDUCTION = 1e-8
"""Of an extrapolated guess's error, this leaves nothing that counts. Exact factors reach it in one application."""
NEWTON_REDUCTION = 1e-5
"""The same for several fields up to the order 3, where each further digit costs an evaluation of the reactions."""
STEP_REDUCTIONS = {1: 0.1, 2: 1e-3, 3: 1e-3}
"""By the order: the higher it is, the more a step gains on its guess. The multiplier needs these."""
SMALL = 20_000
"""Up to this many unknowns an early stop saves little, and results are better independent of the solver."""
ALGEBRAIC_SHARE = 0.04
"""The algebraic error that a larger system may keep, as a share of the estimated error in the energy norm."""


@dataclass(frozen=True)
class Tolerance:
    """A solve must cut the guess's residual by `reduction`, and the error's energy norm to `bound`.

    With `errors`, it is also enough to be that close to each field's values, in their own units.
    """

    reduction: float = FULL_REDUCTION
    bound: float = 0.0
    errors: np.ndarray | None = None

    @property
    def is_full(self) -> bool:
        return not self.bound and self.errors is None

    @classmethod
    def within(cls, errors: np.ndarray) -> Tolerance:
        """`errors` go by the fields' numbers. They hold for one solve, so a time loop must share them out."""
        return cls(0.03, 0.0, np.asarray(errors, float))

    @classmethod
    def for_level(cls, discretisation: Discretisation, error: float | None) -> Tolerance:
        """For a stationary solve from the last level's solution, with about this `error` in the energy norm."""
        if error is None or discretisation.unknowns <= SMALL:
            return cls()
        if len(discretisation.model.groups) > 1:  # The energies of different fields do not compare.
            return cls(1e-4, np.inf)
        return cls(0.03, ALGEBRAIC_SHARE * error)  # The multiplier lags behind u and p, most of all on a new level.

    @classmethod
    def for_step(cls, discretisation: Discretisation, order: int, error: float | None) -> Tolerance:
        """For a step of a method of this `order`, on meshes with about this `error` in the step's energy norm."""
        if discretisation.model.is_second_order:  # Nothing damps a wave's errors, and its energy must stay.
            return cls()
        is_system = len(discretisation.model.groups) > 1
        if error is not None and discretisation.unknowns > SMALL and not is_system:
            return cls(STEP_REDUCTIONS.get(order, 1e-4), ALGEBRAIC_SHARE * error)
        if order > 3 and not discretisation.is_linear:  # The error in time may be close to rounding.
            return cls()
        return cls(NEWTON_REDUCTION if is_system and order <= 3 else SAFE_REDUCTION, np.inf)


FULL = Tolerance()
