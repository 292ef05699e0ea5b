"""Decides, level by level, whether and where to refine."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..fem.cellwise import squared_norms
from ..fem.discretisation import Discretisation
from ..mesh.first import place
from ..mesh.forest.adaptor import Marks
from ..mesh.pair import MeshPair
from ..parallel.reductions import total
from ..problem import Adapt
from ..solver.stages import Stage
from .forecast import Forecast
from .indicators import Estimate
from .marking import doerfler, everything, predicted

DEFAULT_DOFS = 10_000
"""The limit on the unknowns if nothing else would end the refinement."""

STATIONARY_AIM = 0.85
"""The share of the tolerance that predictive marking aims at."""

SPARE_CELLS = 1.7
"""In time it aims at this times the cells that the tolerance needs, so that a mesh serves further steps."""

SMALLEST_CELL = 1e-13
"""Relative to the coordinates: below this size, rounding distorts a cell."""

_FINEST = {1: SMALLEST_CELL, 2: SMALLEST_CELL, 3: 2.0**-29}
"""By dimension, relative to the domain: a cell's key has room for 89 bisections."""


@dataclass(frozen=True, kw_only=True)
class DerivedAdapt(Adapt):
    """Settings whose `max_dofs` is derived from the user's `stated_dofs`, which messages quote."""

    stated_dofs: int | None


class _Improvement(NamedTuple):
    estimator: float
    unknowns: int
    level: int


class StoppingRules:
    """Those of one solve. Once `marks` gives None, `shortfall` says if a tolerance is missed, and `obstacle` why.

    `remark` says why the loop ended early even though no tolerance was asked for. The tolerance is `hopeless` if the
    memory would not do for it, with `copies` plain unknowns' worth for each unknown.
    """

    def __init__(self, settings: Adapt, transient: bool, copies: float = 1) -> None:
        self.settings, self.max_dofs = settings, settings.max_dofs
        if self.max_dofs is None and settings.tolerance is None and (transient or settings.max_levels is None):
            self.max_dofs = DEFAULT_DOFS
        self.shortfall: str | None = None
        self.remark: str | None = None
        self.obstacle: str | None = None
        self.hopeless = False
        self._last_improvement = _Improvement(math.inf, 0, 0)
        self._forecast = Forecast(copies)
        self._is_transient = transient

    def marks(
        self, discretisation: Discretisation, estimate: Estimate, level: int, solved: Stage | None = None
    ) -> Sequence[Marks] | None:
        """The cells to refine next, or None at the end. Collective."""
        settings, value, pair = self.settings, estimate.value, discretisation.pair
        if value <= (settings.tolerance or -1) or (value == 0 and settings.strategy == "doerfler"):
            return None
        reason = self.limit_reached(discretisation, level) or self._out_of_reach(discretisation, value)
        if reason is None:
            uniform = settings.strategy == "uniform"
            marks = everything(pair) if uniform else self._chosen(discretisation, estimate)
            if solved is not None and (settings.tolerance or not uniform) and self._stalls(solved, value, level):
                self.remark = f"the estimator stalls on round-off at {value:.3g}"
            else:
                self.remark = too_small(pair, marks)
            if self.remark is None:
                return marks
            reason = self.remark
        if settings.tolerance is not None:
            self.obstacle = reason
            self.shortfall = f"the estimator is {value:.3g}, above adapt.tolerance = {settings.tolerance:g}: {reason}"
            if self.hopeless:
                self.shortfall += ". The estimator is not in the solution's units; to ask for an error, give [accuracy]"
        return None

    def _chosen(self, discretisation: Discretisation, estimate: Estimate) -> Sequence[Marks]:
        if not self.settings.predicts:
            return doerfler(discretisation.pair, estimate, self.settings.fraction)
        rate = discretisation.model.highest_degree(in_bulk=True) / discretisation.pair.bulk.dim
        aim = min(SPARE_CELLS**-rate, STATIONARY_AIM) if self._is_transient else STATIONARY_AIM
        return predicted(discretisation, estimate, aim * (self.settings.tolerance or 0), self.max_dofs or math.inf)

    def limit_reached(self, discretisation: Discretisation, level: int) -> str | None:
        """Why the settings allow no further level, if they do not."""
        if self.settings.strategy == "none":
            return 'adapt.strategy is "none"'
        if self.max_dofs is not None and discretisation.unknowns >= self.max_dofs:
            stated = self.settings.stated_dofs if isinstance(self.settings, DerivedAdapt) else None
            return f"adapt.max_dofs = {stated or self.max_dofs} is reached"
        if self.settings.max_levels is not None and level >= self.settings.max_levels:
            return f"adapt.max_levels = {self.settings.max_levels} is reached"
        return None

    def _out_of_reach(self, discretisation: Discretisation, value: float) -> str | None:
        if self.settings.tolerance is None or self.settings.max_levels is not None:
            return None
        best_rate = discretisation.model.highest_degree(in_bulk=True) / discretisation.pair.bulk.dim
        reason = self._forecast.shortage(discretisation, value / self.settings.tolerance, best_rate, self.max_dofs)
        self.hopeless = reason is not None
        return reason

    def _stalls(self, solved: Stage, value: float, level: int) -> bool:
        discretisation, best = solved.state.discretisation, self._last_improvement
        if value < 0.7 * best.estimator:
            self._last_improvement = _Improvement(value, discretisation.unknowns, level)
            return False
        if discretisation.unknowns < 4 * best.unknowns and level < best.level + 15:
            return False
        # Unresolved data can stall the estimator too, but not this far below the solution's size.
        size, power = 0.0, 1 if self.settings.weights == "robust" else 2
        fields = zip(discretisation.equations, solved.coefficients, solved.state.cellwise(), strict=True)
        for equation, coefficients, cellwise in fields:
            values, gradients = squared_norms(equation.mesh, cellwise)
            size += coefficients.largest.diffusion**power * (gradients + values / discretisation.pair.bulk.diameter**2)
        return value < 1e-8 * np.sqrt(total(discretisation.comm, size))


def too_small(pair: MeshPair, marks: Sequence[Marks]) -> str | None:
    """Why some marked cell cannot be bisected, if one cannot. Collective."""
    found, diameter = [], pair.bulk.diameter
    for mesh, some in zip((pair.bulk, pair.surface), marks, strict=True):
        if len(some.refine):
            cell = some.refine[np.argmin(mesh.volumes[some.refine])]
            corner, size = mesh.points[mesh.cells[cell, 0]], mesh.volumes[cell] ** (1 / mesh.dim)
            if size < max(SMALLEST_CELL * np.abs(corner).max(), _FINEST[mesh.dim] * diameter):
                found.append(f"a cell of size {size:.2g} at {place(corner)} is near the limits of floating point")
    if not total(pair.comm, len(found)):
        return None
    return next(reason for reasons in pair.comm.allgather(found) for reason in reasons)
