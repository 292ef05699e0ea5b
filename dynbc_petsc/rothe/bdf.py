"""Backward difference formulas, and the Runge–Kutta methods that start them.

    Σ_j (1/j) ∇^j z = τ z′,    j = 1 … order

is an Euler step of the length γτ from a combination of the last states. Each starter has that γ on its diagonal, so
one matrix and its factors serve the whole run.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from math import comb

import numpy as np

from ..fem.model import Model
from ..parallel.errors import InputError
from .tableaux import Tableau, singly_diagonal

_BELOW_THE_DIAGONAL = {
    2: [[1 / 3]],
    3: [[0.226376544404762], [1.75056501577476, -1.29601956122931]],
    4: [
        [-0.312757577168988],
        [0.197804119154186, 0.272195880845814],
        [0.587728388765592, 0.252655053171687, -0.320383441937279],
    ],
    5: [
        [-0.271822198904912],
        [-0.0996698100437826, 0.312627694741195],
        [0.119108144643726, -0.515567708414433, -0.00917700861508104],
        [0.0384054946170456, 0.923733913583975, -0.0998467222766089, -0.391016058680078],
        [-0.115526887122874, 0.258326838633686, 0.89440920326252, 0.0917137142657944, -0.56687907341869],
    ],
}
"""Of the starters, by the formula's order. They solve the order conditions up to one order less, which is enough for a
few steps. They are L-stable, have all stages within the step, and were chosen for small errors of the next order."""


@dataclass(frozen=True)
class Bdf:
    """Weights go with the last `order` states, the oldest first."""

    order: int

    @cached_property
    def diagonal(self) -> float:
        return 1 / sum(1 / power for power in range(1, self.order + 1))

    @cached_property
    def tableau(self) -> Tableau:
        """Of the step from the combined state."""
        return Tableau(np.array([[self.diagonal]]), np.ones(1), np.ones(1), self.order)

    @cached_property
    def starter(self) -> Tableau:
        return singly_diagonal(self.diagonal, _BELOW_THE_DIAGONAL[self.order], self.order - 1)

    @cached_property
    def weights(self) -> list[float]:
        """Of the combined state."""
        powers, lags = range(1, self.order + 1), range(self.order, 0, -1)
        return [-self.diagonal * sum((-1) ** lag * comb(power, lag) / power for power in powers) for lag in lags]

    @cached_property
    def extrapolation(self) -> list[float]:
        """To the end of the step."""
        return [-((-1) ** lag) * comb(self.order, lag) for lag in range(self.order, 0, -1)]


@cache
def bdf(method: str) -> Bdf | None:
    """None for a Runge–Kutta method."""
    family, _, order = method.partition("-")
    return Bdf(int(order)) if family == "bdf" else None


def require_stable_method(method: str, model: Model) -> None:
    """Beyond the order 2, these formulas amplify some undamped oscillations, and a wave on a mesh holds them all."""
    formula = bdf(method)
    if formula is not None and formula.order > 2 and model.is_second_order:
        raise InputError(f'time.method = "{method}" is unstable for waves; take "gauss-2", which keeps their energy')
