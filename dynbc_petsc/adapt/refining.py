"""Decides, level by level, whether and where to refine."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..fem.cellwise import squared_norms
from ..fem.discretisation import Discretisation, Fields
from ..mesh.forest.adaptor import Marks
from ..mesh.forest.tree import place
from ..parallel.reductions import total
from ..problem import Adapt
from ..solver.correcting import Accuracy
from .estimator import Estimate, in_energy_norm
from .marking import doerfler, everything

DEFAULT_DOFS = 10_000
"""The limit on the unknowns if nothing else would end the refinement."""

SMALL = 20_000
"""Up to this many unknowns, systems are solved to full accuracy, which costs little."""

ALGEBRAIC_SHARE = 0.04
"""The algebraic error that a larger system may keep, as a share of the estimated error in the energy norm."""

SMALLEST_CELL = 1e-13
"""Relative to the coordinates: below this size, rounding distorts a cell."""


class Refining:
    """The stopping rules of one solve. After `marks` has returned None, `shortfall` says why a tolerance is missed.

    `remark` says why the loop ended early even though no tolerance was asked for.
    """

    def __init__(self, settings: Adapt, transient: bool, t: float = 0.0) -> None:
        self.settings, self.max_dofs, self.t = settings, settings.max_dofs, t
        if self.max_dofs is None and settings.tolerance is None and (transient or settings.max_levels is None):
            self.max_dofs = DEFAULT_DOFS
        self.shortfall: str | None = None
        self.remark: str | None = None
        self._best = np.inf, 0, 0  # The estimator, unknowns and level at the last clear improvement.

    def marks(
        self, on: Discretisation, estimate: Estimate, level: int, fields: Fields | None = None
    ) -> Sequence[Marks] | None:
        """The cells to refine next, or None at the end. Collective."""
        settings, value, dofs = self.settings, estimate.value, sum(on.counts)
        if value <= (settings.tolerance or -1) or (value == 0 and settings.strategy == "doerfler"):
            return None
        if settings.strategy == "none":
            reason = 'adapt.strategy is "none"'
        elif self.max_dofs is not None and dofs >= self.max_dofs:
            reason = f"adapt.max_dofs = {self.max_dofs} is reached"
        elif settings.max_levels is not None and level >= settings.max_levels:
            reason = f"adapt.max_levels = {settings.max_levels} is reached"
        else:
            uniform = settings.strategy == "uniform"
            marks = everything(on) if uniform else doerfler(on, estimate, settings.fraction)
            if fields is not None and (settings.tolerance or not uniform) and self._stalls(fields, value, dofs, level):
                self.remark = f"the estimator stalls on round-off at {value:.3g}"
            else:
                self.remark = _too_small(on, marks)
            if self.remark is None:
                return marks
            reason = self.remark
        if settings.tolerance is not None:
            self.shortfall = f"the estimator is {value:.3g}, above adapt.tolerance = {settings.tolerance:g}: {reason}"
        return None

    def _stalls(self, fields: Fields, value: float, dofs: int, level: int) -> bool:
        best, best_dofs, best_level = self._best
        if value < 0.7 * best:
            self._best = value, dofs, level
        if value < 0.7 * best or (dofs < 4 * best_dofs and level < best_level + 15):
            return False
        # Unresolved data can stall the estimator too, but not this far below the solution's size.
        on, size = fields.on, 0.0
        for equation, cellwise in zip(on.equations, fields.cellwise(), strict=True):
            values, gradients = squared_norms(equation.mesh, cellwise)
            diffusion = np.abs(equation.diffusion.at(self.t).polynomial[:, 0]).max(initial=0)
            size += diffusion ** (1 if self.settings.weights == "robust" else 2) * (
                gradients + values / on.pair.bulk.diameter**2
            )
        return value < 1e-8 * np.sqrt(total(on.comm, size))


def _too_small(on: Discretisation, marks: Sequence[Marks]) -> str | None:
    found, diameter = [], on.pair.bulk.diameter
    for equation, some in zip(on.equations, marks, strict=True):
        if len(some.refine):
            cell = some.refine[np.argmin(equation.mesh.volumes[some.refine])]
            corner = equation.mesh.points[equation.mesh.cells[cell, 0]]
            size = equation.mesh.volumes[cell] ** (1 / equation.mesh.dim)
            if size < max(SMALLEST_CELL * np.abs(corner).max(), _FINEST[equation.mesh.dim] * diameter):
                found.append(f"a cell of size {size:.2g} at {place(corner)} is near the limits of floating point")
    if not total(on.comm, len(found)):
        return None
    return next(reason for reasons in on.comm.allgather(found) for reason in reasons)


_FINEST = {1: SMALLEST_CELL, 2: SMALLEST_CELL, 3: 2.0**-29}
"""By dimension, relative to the domain: a cell's key has room for 89 bisections."""


def enough_accuracy(
    on: Discretisation, expected_estimator: float | None, t: float, shift: float, settings: Adapt
) -> Accuracy:
    """How far to solve on a large mesh whose estimator is about known. Collective."""
    if expected_estimator is None or sum(on.counts) <= SMALL:
        return Accuracy()
    reduction = 0.1 if shift else 0.03  # The multiplier lags behind u and p, most of all on a new level.
    return Accuracy(reduction, ALGEBRAIC_SHARE * in_energy_norm(expected_estimator, on, t, shift, settings))
