"""Tells when extrapolated sources make a multistep formula unstable.

A source that is too stiff for the step overshoots. Each state then misses its extrapolation on the other side than the
last one did, and by more. That shows long before the solution is spoilt.
"""

from __future__ import annotations

import numpy as np

from ..parallel.reductions import total
from .step_errors import gap_to_extrapolation
from .stepper import Step

OPPOSITE = -0.5
"""The cosine below which two gaps are on opposite sides."""
ROUNDING = 1e-9
"""Of a field's size: a smaller gap may be the solver's."""
SWINGS = 2


class OscillationWatch:
    """Collective."""

    def __init__(self) -> None:
        self._last: list[np.ndarray] | None = None
        self._swings = 0

    def sees_growth(self, step: Step) -> bool:
        """To be asked of every step in turn."""
        if not step.formula.earlier or step.formula.earlier[-1].discretisation is not step.discretisation:
            self._last, self._swings = None, 0
            return False
        last, self._last = self._last, gap_to_extrapolation(step).parts
        if last is None:
            return False
        by_field = zip(last, self._last, step.states[-1].parts, strict=True)
        products = [[old @ old, old @ new, new @ new, values @ values] for old, new, values in by_field]
        before, mixed, now, size = total(step.discretisation.comm, products).T
        has_swung = (mixed < OPPOSITE * np.sqrt(before * now)) & (now >= before) & (now > ROUNDING**2 * size)
        self._swings = self._swings + 1 if has_swung.any() else 0
        return self._swings >= SWINGS
