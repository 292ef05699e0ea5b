"""Limits the meshes while a jump of the data settles.

Right after a jump no mesh would do, so one long step to the settled state shows how many cells it takes.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Protocol

from ..adapt.indicators import Estimate
from ..adapt.stopping import DEFAULT_DOFS
from ..fem.discretisation import Discretisation
from ..problem import Adapt
from .control import Interval, StepControl

GROWTH, EXTRA = 3, 3000
"""The meshes may grow beyond the settled state's by this factor, and by so many unknowns."""
ROUGH_ALLOWANCE = 3
"""A step from a jump holds thin layers that the next one damps, so its estimator may be this times the tolerance."""
ROUGH_GROWTH = 1.5
"""A state is rough if a step of a tenth of the length has this times the estimator."""
BOLD = 0.6
"""The least fraction that is marked on the way to the settled state's meshes."""


class Stepping(Protocol):
    control: StepControl
    discretisation: Discretisation

    def try_out(self, interval: Interval, settings: Adapt) -> Estimate | None: ...


class Settling:
    """`limit` has the time at which the latest jump has settled, and the most unknowns until then, or 0. Collective."""

    def __init__(self) -> None:
        self.limit: tuple[float, int] | None = None

    def settings_for(self, interval: Interval, settings: Adapt, loop: Stepping) -> Adapt:
        """Those for this step. Finding them may refine the loop's meshes."""
        if not interval.grace or settings.tolerance is None or settings.strategy == "none":
            return settings
        lenient = replace(settings, tolerance=ROUGH_ALLOWANCE * settings.tolerance)
        if self.limit is None or not math.isclose(self.limit[0], interval.settled, rel_tol=1e-12):
            self._find_limit(interval, replace(lenient, fraction=max(settings.fraction, BOLD)), loop)
        if self.limit and (most := self.limit[1]):
            settings, most = (lenient, most) if loop.control.damps_jumps else (settings, max(most, DEFAULT_DOFS))
            settings = replace(settings, max_dofs=min(most, settings.max_dofs or most))
        return settings

    def _find_limit(self, interval: Interval, settings: Adapt, loop: Stepping) -> None:
        """There is none if a much shorter step would need no finer meshes. Then the data are smooth after all."""
        is_rough = True
        try:
            long = loop.try_out(loop.control.towards_settled(interval, 1.0), settings)
            if long is not None and not loop.control.damps_jumps:
                short = loop.try_out(loop.control.towards_settled(interval, 0.1), replace(settings, max_levels=0))
                is_rough = short is None or short.value > ROUGH_GROWTH * long.value
        finally:
            settled = loop.discretisation.unknowns
            self.limit = interval.settled, min(GROWTH * settled, settled + EXTRA) if is_rough else 0
