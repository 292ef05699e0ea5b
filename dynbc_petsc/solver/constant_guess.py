"""A first guess whose residual takes no product with a matrix.

Exact factors gain only a few digits from a good guess, and its residual costs half as much as they do. But they need
some guess, so that an offset such as 293 K costs no digits.
"""

from __future__ import annotations

import numpy as np

from ..fem.blocks import BlockMatrix
from ..parallel.reductions import total
from .layout import Layout
from .linear import Shares
from .stages import Stage


class ConstantGuess:
    """For stages with these `shifts` that all have the matrices of the given `stage`. Collective."""

    def __init__(self, layout: Layout, shifts: np.ndarray, stage: Stage) -> None:
        discretisation, self._comm = layout.discretisation, layout.comm
        self._one = layout.unknowns.nodal.astype(float)

        def image(matrix: BlockMatrix) -> np.ndarray:
            parts = zip(matrix.diagonal, discretisation.split(self._one), strict=True)
            return np.concatenate([0 * part if operator is None else operator.on_one for operator, part in parts])

        of_stiffness, of_mass = image(stage.stiffness), image(discretisation.mass(stage.time))
        self._images = [of_stiffness + shift * of_mass for shift in shifts.sum(axis=1)]
        self._weights = np.abs(self._images[-1]) * self._one  # By capacity, so that a refined spot counts little.
        self._weights /= total(self._comm, self._weights.sum()) or 1.0

    def replace(self, stages: list[Stage]) -> Shares:
        """Put the mean of their values in place of the stages' guesses, and give the residual."""
        level = total(self._comm, stages[-1].state.values @ self._weights)
        for stage in stages:
            np.multiply(self._one, level, out=stage.state.values)
            stage.state.multiplier.fill(0)
        return Shares([stage.load - level * image for stage, image in zip(stages, self._images, strict=True)])
