"""Notices a step that is too long for a third stage to gain much on two.

The result's error is taken to be a share of the two solutions' difference. That fails where both are coarse in time, as
when a step ends on the flank of a pulse, or a spot passes a probe within it. The polynomial through the higher
solution's stages shows this: its Legendre coefficients then hardly fall with the degree.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial.legendre import legvander

from ..fem.discretisation import State
from ..rothe.stepper import Step
from ..rothe.tableaux import Tableau

SLOW_FALL = 0.3
"""From one degree to the next."""

OF_COEFFICIENT, OF_ESTIMATE = 2.0, 3.0
"""Such a step may add this multiple of the last coefficient to the error, but at most this one of the estimate."""

NOTICEABLE = 0.25
"""Of the allowed error. If the step adds less, a shorter one would not help."""


@cache
def _to_legendre(method: Tableau) -> np.ndarray:
    """`[degree, node]`, for the start of a step and its stages."""
    return np.linalg.inv(legvander(2 * np.append(0, method.c) - 1, method.stages))


def is_too_long(step: Step, norm: Callable[[State], np.ndarray], errors: np.ndarray, allowed: np.ndarray) -> bool:
    """For the higher solution's step, and the estimated `errors`. These and the `norm` go by field. Collective."""
    method, model = step.tableau, step.discretisation.model
    if not method.ends_on_stage or model.is_second_order:  # Gauss and waves keep a noise that no step resolves.
        return False
    if ((1 + OF_ESTIMATE) * errors <= allowed).all():
        return False
    states, weights = [step.previous.guess(step.discretisation), *step.states], _to_legendre(method)
    slope, last = (norm(State.combination(weights[degree], states)) for degree in (1, -1))
    hidden = np.minimum(OF_COEFFICIENT * last, OF_ESTIMATE * errors)
    falls_slowly = last > SLOW_FALL ** (method.stages - 1) * slope
    return bool((falls_slowly & (hidden > NOTICEABLE * allowed) & (errors + hidden > allowed)).any())
