"""The laser's time loop for both peers: a backward difference formula with a constant step, from rest."""

from collections.abc import Callable
from dataclasses import dataclass
from math import comb

import numpy as np
from laser import INTERVAL, Laser
from track_grids import MM


@dataclass(frozen=True)
class Bdf:
    order: int
    steps_per_check: int

    @property
    def step(self) -> float:
        return INTERVAL / self.steps_per_check

    @property
    def weights(self) -> np.ndarray:
        """∂t u is their sum with the new state and the earlier ones, the latest first."""
        lags, powers = range(self.order + 1), range(1, self.order + 1)
        return np.array([sum((-1) ** lag * comb(power, lag) / power for power in powers) for lag in lags]) / self.step

    def march(
        self,
        workload: Laser,
        scale: float,
        size: int,
        advance: Callable[[np.ndarray, np.ndarray], np.ndarray],
        rise_at: Callable[[np.ndarray], float],
    ) -> list[float]:
        """`advance(past, spot)` solves (weights[0] M + K) u = M past + load, and `rise_at(spot)` evaluates that u."""
        earlier, weights, rises = np.zeros((self.order, size)), -self.weights[1:], []
        for number in range(len(workload.times_at(scale)) * self.steps_per_check):
            spot = np.divide(workload.spot((number + 1) * self.step), MM)
            lags = (number - 1 - np.arange(self.order)) % self.order  # `earlier` is a ring.
            earlier[number % self.order] = advance(weights[lags] @ earlier, spot)
            if (number + 1) % self.steps_per_check == 0:
                rises.append(rise_at(spot))
        return rises
