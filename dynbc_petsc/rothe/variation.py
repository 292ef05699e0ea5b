"""The scale of a solution that errors in time are measured against, whatever its offset and its unit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..fem.discretisation import State
from ..fem.equation import CellCoefficients
from ..parallel.reductions import total

ROUNDING = 1e-11
"""Relative to the solution's size, offset included: an error that the solvers' own may explain."""


class WeightedMeans:
    """Means over each group of fields, weighted by the capacities. Methods are collective.

    A field with no capacity of its own has the weight 1 if its time derivative is in another equation, and else 0.
    """

    def __init__(self, state: State, coefficients: Sequence[CellCoefficients]) -> None:
        self._discretisation = discretisation = state.discretisation
        self._weights = []
        for equation, data in zip(discretisation.equations, coefficients, strict=True):
            weight = data.mean_capacity
            if discretisation.model.has_cross_capacity:
                weight = equation.model.lives[equation.mesh.labels] * (
                    equation.name in discretisation.model.differential
                )
            self._weights.append(weight * equation.mesh.volumes)

    def _by_group(self, by_field: np.ndarray) -> np.ndarray:
        """Each row holds one field's weighted sums, and the last column the sum of its weights."""
        sums = total(self._discretisation.comm, by_field)
        grouped = np.array([sums[group].sum(axis=0) for group in self._discretisation.model.groups])
        return grouped[:, :-1] / np.where(grouped[:, -1:] > 0, grouped[:, -1:], np.inf)

    def means(self, state: State) -> np.ndarray:
        rows = [
            [cellwise[:, 0] @ weights, weights.sum()]
            for cellwise, weights in zip(state.cellwise(), self._weights, strict=True)
        ]
        return self._by_group(np.array(rows))[:, 0]

    def root_mean_squares(self, states: Sequence[State], offsets: np.ndarray | None = None) -> np.ndarray:
        """`[group, state]`, of each state minus its group's offset."""
        rows = np.empty((len(self._weights), len(states) + 1))
        rows[:, -1] = [weights.sum() for weights in self._weights]
        for column, state in enumerate(states):
            parts, equations = state.parts, state.discretisation.equations
            for position, group in enumerate(self._discretisation.model.groups):
                offset = 0.0 if offsets is None else offsets[position]
                for number in group:
                    space = equations[number].space
                    rows[number, column] = space.weighted_square(parts[number], self._weights[number], offset)
        return np.sqrt(self._by_group(rows))


class Variation:
    """By group of fields, the `largest` root mean square distance so far from the initial mean, the `offsets`."""

    def __init__(self, offsets: Sequence[float], largest: Sequence[float]) -> None:
        self.offsets, self.largest = np.array(offsets, float), np.array(largest, float)

    @classmethod
    def at_start(cls, state: State, means: WeightedMeans) -> Variation:
        offsets = means.means(state)
        return cls(offsets.tolist(), means.root_mean_squares([state], offsets)[:, 0].tolist())

    def include(self, state: State, means: WeightedMeans) -> None:
        """Also of a step that is rejected: from rest, only a longer step shows what a short one is small against."""
        self.largest = np.maximum(self.largest, means.root_mean_squares([state], self.offsets)[:, 0])

    def relative(self, errors: np.ndarray) -> float:
        """The largest share that an error, given by group, has of the variation."""
        beyond_rounding = np.maximum(errors - ROUNDING * (np.abs(self.offsets) + self.largest), 0)
        return float((beyond_rounding / np.where(self.largest > 0, self.largest, np.inf)).max())

    def as_lists(self) -> list[list[float]]:
        return [self.offsets.tolist(), self.largest.tolist()]
