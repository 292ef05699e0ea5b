"""Chooses the cells to merge in the time loop.

Cells are judged by a step's first estimate only, so none is merged before it has served a later step than the one it
was made for. Each merge multiplies a squared indicator by about 2^(1 + 2·degree/dim). Cells are merged while that
prediction stays below the indicators that refinement would pick, and the estimator's predicted growth within a budget.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..adapt.estimator import Estimate
from ..fem.discretisation import Discretisation
from ..mesh.forest.adaptor import Marks
from ..mesh.forest.forest import levels
from ..parallel.options import stage
from ..parallel.reductions import total

BUDGET = 0.2
"""The share of the squared tolerance that one coarsening may add."""

MARGIN = 0.5
"""A merged cell's predicted squared indicator is at most this share of a typical one at the tolerance."""

WORTHWHILE = 0.1
"""Unless it is refined anyway, a mesh is kept, and with it the matrices, until it can lose this share of its cells."""

DEEPEST = 12
"""The most bisections that a cell loses at once."""


class Coarsening:
    """Coarsens "both" meshes, the "surface" or "none". Without a `tolerance`, the last estimator stands for one.

    The first `refine` uniform refinements stay. Methods are collective.
    """

    def __init__(self, which: str, tolerance: float | None, refine: int) -> None:
        self._fields, self._tolerance = {"both": (0, 1), "surface": (1,), "none": ()}[which], tolerance
        self._refine = refine
        self._square = self._typical = 0.0
        self._margin = MARGIN
        self._dofs_before: int | None = None

    def accept(self, on: Discretisation, estimate: Estimate | None, refined: bool) -> None:
        """Learn from an accepted step what a typical indicator is, and whether the last merges were undone."""
        if not self._fields or estimate is None:
            return
        shares = [some / (estimate.terms.sum() or 1) for some in (estimate.bulk, estimate.surface)]
        self._square = (self._tolerance or estimate.value) ** 2
        self._typical = self._square * (total(on.comm, sum(some @ some for some in shares)) or 1)
        if refined:
            undone = self._dofs_before is not None and sum(on.counts) > (1 - WORTHWHILE / 4) * self._dofs_before
            self._margin = self._margin / 4 if undone else min(2 * self._margin, MARGIN)
        self._dofs_before = None

    def alone(self, on: Discretisation, estimate: Estimate | None) -> Discretisation:
        """Coarser meshes after a step that needed no refinement, if that is worthwhile."""
        if not self._fields or estimate is None:
            return on
        marks = self.along_with([Marks(least_gain=WORTHWHILE)] * 2, on, estimate)
        coarser = on.on(on.pair.adapted(*marks))
        self._dofs_before = None if coarser is on else sum(on.counts)
        return coarser

    @stage("Mark")
    def along_with(self, marks: Sequence[Marks], on: Discretisation, estimate: Estimate) -> Sequence[Marks]:
        """The `marks` for refinement, with the cells to merge added."""
        threshold = self._margin * self._typical
        while threshold > 0:
            both, added = list(marks), 0.0
            for field in self._fields:
                equation, tree = on.equations[field], (on.pair.bulk_tree, on.pair.surface_tree)[field]
                indicators, growth = (estimate.bulk, estimate.surface)[field], 2 * equation.degree / equation.mesh.dim
                small = indicators < threshold / 2 ** (1 + growth)
                small[marks[field].refine] = False
                cells = np.flatnonzero(small)
                room = np.log2(threshold / np.maximum(indicators[cells], 1e-40 * threshold)) / (1 + growth)
                spare = levels(tree.leaves.keys[cells]) - self._refine * equation.mesh.dim
                allowance = np.minimum(room, spare.clip(0, DEEPEST)).astype(np.uint8)
                both[field] = replace(marks[field], coarsen=cells, allowance=allowance)
                added += indicators[cells] @ (2 ** (growth * allowance.astype(float)) - 1)
            if total(on.comm, added) <= BUDGET * self._square:
                return both
            threshold /= 2
        return marks
