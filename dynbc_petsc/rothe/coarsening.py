"""Chooses the cells to merge in the time loop.

Cells are judged by a step's first estimate only, so none is merged before it has served a later step than the one it
was made for. Each merge multiplies a squared indicator by about 2^(1 + 2·degree/dim). Cells are merged while that
prediction stays below the indicators that refinement would pick, and the estimator's predicted growth within a budget.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..adapt.indicators import Estimate
from ..fem.discretisation import Discretisation
from ..mesh.forest.adaptor import MakeRoom, Marks
from ..mesh.forest.forest import levels
from ..mesh.pair import MeshPair
from ..parallel.options import stage
from ..parallel.reductions import total
from ..problem import Adapt

BUDGET, SMALL_BUDGET = 0.2, 0.05
"""The share of the squared tolerance that one coarsening may add, and the same with predictive marking."""

MARGIN = 0.5
"""A merged cell's predicted squared indicator is at most this share of a typical one at the tolerance."""

WORTHWHILE = 0.1
"""Unless it is refined anyway, a mesh is kept, and with it the matrices, until it can lose this share of its cells."""

LARGE_GAIN, NOT_WORTH_IT, PATIENCE = 0.4, 800, 4
"""With predictive marking it takes this share, more than so many unknowns, and so many steps since the last try."""

DEEPEST = 12
"""The most bisections that a cell loses at once."""


class Coarsening:
    """Coarsens "both" meshes, the "surface" or "none". Without a tolerance, the last estimator stands for one.

    The first `refine` uniform refinements stay. Cells that were made for later steps stay until the time `not_before`,
    unless the meshes change anyway. Methods are collective.
    """

    def __init__(self, settings: Adapt, refine: int) -> None:
        which = settings.coarsen if settings.strategy == "doerfler" else "none"
        self._meshes, self._refine = {"both": (0, 1), "surface": (1,), "none": ()}[which], refine
        self._is_reluctant = settings.predicts
        self.not_before = -np.inf
        self._square = self._typical = 0.0
        self._margin, self._waited = MARGIN, 0
        self._dofs_before: int | None = None

    def is_due(self, discretisation: Discretisation, t: float) -> bool:
        """Whether to try `alone` before the step from t."""
        if not self._is_reluctant:
            return bool(self._meshes)
        # A source that still moves soon calls for refinement, and that merges cells too.
        self._waited = self._waited + 1 if t >= self.not_before else 0
        return bool(self._meshes) and discretisation.unknowns > NOT_WORTH_IT and self._waited >= PATIENCE

    def accept(
        self, discretisation: Discretisation, estimate: Estimate | None, tolerance: float | None, refined: bool
    ) -> None:
        """Learn from an accepted step what a typical indicator is, and whether the last merges were undone."""
        if not self._meshes or estimate is None:
            return
        shares = [some / (estimate.square or 1) for some in (estimate.bulk, estimate.surface)]
        self._square = (tolerance or estimate.value) ** 2
        self._typical = self._square * (total(discretisation.comm, sum(some @ some for some in shares)) or 1)
        if refined:
            self._waited = 0
            undone = (
                self._dofs_before is not None and discretisation.unknowns > (1 - WORTHWHILE / 4) * self._dofs_before
            )
            self._margin = self._margin / 4 if undone else min(2 * self._margin, MARGIN)
        self._dofs_before = None

    def alone(self, discretisation: Discretisation, estimate: Estimate, make_room: MakeRoom | None = None) -> MeshPair:
        """Coarser meshes after a step that needed no refinement, if that is worthwhile."""
        gain, pair, self._waited = LARGE_GAIN if self._is_reluctant else WORTHWHILE, discretisation.pair, 0
        marks = self.along_with([Marks(least_gain=gain)] * 2, discretisation, estimate)
        allowances = [np.broadcast_to(each.allowance, each.coarsen.shape).astype(float) for each in marks]
        most_savings = total(pair.comm, [np.sum(1 - 0.5**allowance) for allowance in allowances])
        if most_savings[0] <= gain * pair.bulk.global_count and most_savings[1] <= gain * pair.surface.global_count:
            return pair
        coarser = pair.adapted(*marks, make_room=make_room)
        self._dofs_before = None if coarser is pair else discretisation.unknowns
        return coarser

    @stage("Mark")
    def along_with(self, marks: Sequence[Marks], discretisation: Discretisation, estimate: Estimate) -> Sequence[Marks]:
        """The `marks` for refinement, with the cells to merge added."""
        pair, threshold = discretisation.pair, self._margin * self._typical
        while threshold > 0:
            both, added = list(marks), 0.0
            for number in self._meshes:
                tree, indicators = ((pair.bulk_tree, estimate.bulk), (pair.surface_tree, estimate.surface))[number]
                growth = 2 * discretisation.model.highest_degree(in_bulk=number == 0) / tree.mesh.dim
                small = indicators < threshold / 2 ** (1 + growth)
                small[marks[number].refine] = False
                cells = np.flatnonzero(small)
                room = -np.log2(np.maximum(indicators[cells] / threshold, 1e-40)) / (1 + growth)
                spare = levels(tree.leaves.keys[cells]) - self._refine * tree.mesh.dim
                allowance = np.minimum(room, spare.clip(0, DEEPEST)).astype(np.uint8)
                both[number] = replace(marks[number], coarsen=cells, allowance=allowance)
                added += indicators[cells] @ (2 ** (growth * allowance.astype(float)) - 1)
            if total(discretisation.comm, added) <= (SMALL_BUDGET if self._is_reluctant else BUDGET) * self._square:
                return both
            threshold /= 2
        return marks
