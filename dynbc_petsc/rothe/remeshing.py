"""Changes the meshes within a time step: it refines, coarsens and looks ahead in one go."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..adapt.foresight import Outlook
from ..adapt.indicators import Estimate
from ..adapt.weighing import forget_weighing
from ..fem.discretisation import Discretisation
from ..mesh.forest.adaptor import Marks
from ..parallel.limits import return_free_memory
from ..problem import Adapt
from .coarsening import Coarsening
from .control import Interval

NEARLY_MET = 4.0
"""An estimator up to this times the tolerance shows what the sources will need."""

WEIGHTED_SLACK = {2: 1.0, 3: 2.5}
"""By dimension: a weighted estimator falls faster with the cells' size, so looking ahead may aim this much higher.

In 2D the spare cells cost little, and keep the solution from ringing between the probes.
"""

LARGE = 30_000
"""From this many unknowns on, meshes that have been replaced give up what memory they can."""


class Remeshing:
    """For one attempt at a step. Those to come are about `step_size` long, up to the time `end`. Collective."""

    def __init__(
        self, interval: Interval, settings: Adapt, coarsening: Coarsening, step_size: float, end: float, weighted: bool
    ) -> None:
        self._interval, self._settings, self._coarsening = interval, settings, coarsening
        self._step_size, self._end, self._weighted = step_size, end, weighted
        self._may_coarsen = not interval.grace
        self._may_look_ahead = settings.predicts and not interval.grace

    def changed(self, discretisation: Discretisation, estimate: Estimate, marks: Sequence[Marks]) -> Discretisation:
        if self._may_coarsen:
            marks, self._may_coarsen = self._coarsening.along_with(marks, discretisation, estimate), False
        retire(discretisation)  # Its matrices make room for the new meshes, and afterwards its own meshes do.
        pair, tolerance = discretisation.pair.adapted(*marks), self._settings.tolerance
        if self._may_look_ahead and tolerance is not None and estimate.value <= NEARLY_MET * tolerance:
            self._may_look_ahead = False
            slack = WEIGHTED_SLACK[pair.bulk.dim] if self._weighted else 1.0
            outlook = Outlook(discretisation, estimate, self._interval.latest, slack * tolerance)
            if plan := outlook.marks(pair, self._step_size, self._end, self._settings.max_dofs or math.inf):
                marks, self._coarsening.not_before = plan
                pair = pair.adapted(*marks)
        retire(discretisation)
        return discretisation.with_meshes(pair)


def retire(discretisation: Discretisation) -> None:
    """The last state keeps its discretisation alive through the next step, but needs little of it. Collective."""
    if discretisation.unknowns < LARGE:
        return
    forget_weighing(discretisation)
    discretisation.forget()
    return_free_memory()
