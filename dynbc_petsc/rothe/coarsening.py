"""Chooses the cells to merge between time steps."""

from __future__ import annotations

import numpy as np

from ..adapt.estimator import Estimate
from ..fem.discretisation import Discretisation
from ..fem.transfer import Overlap
from ..mesh.adaptor import Marks
from ..mesh.forest import Leaves, levels
from ..parallel.options import stage

BUDGET = 0.25
"""A merged cell's predicted squared indicator is at most this share of tolerance² / number of cells."""

MEMORY = 0.5
"""The share of a cell's remembered indicator that is left after a step."""

WORTHWHILE = 0.1
"""A mesh is left alone, and with it the matrices, unless it can lose this share of its cells."""

DEEPEST = 6


class Coarsening:
    """Judges a cell by the peak of its recent indicators, to which a new cell brings its parent's.

    So a cell that was just needed is not merged again at once. Methods are collective.
    """

    def __init__(self, which: str) -> None:
        self._allowed = which == "both", which != "none"
        self._peaks: list[tuple[Leaves, np.ndarray]] = []

    def observe(self, on: Discretisation, estimate: Estimate, new_step: bool) -> None:
        if not any(self._allowed):
            return
        leaves = on.pair.bulk_tree.leaves, on.pair.surface_tree.leaves
        peaks = [estimate.bulk, estimate.surface]
        for field, (old_leaves, old) in enumerate(self._peaks):
            remembered = old if old_leaves is leaves[field] else Overlap(old_leaves, leaves[field]).summed(old)
            peaks[field] = np.maximum(peaks[field], remembered * (MEMORY if new_step else 1))
        self._peaks = list(zip(leaves, peaks, strict=True))

    @stage("Mark")
    def marks(self, on: Discretisation, tolerance: float) -> tuple[Marks, Marks] | None:
        if not self._peaks:
            return None
        threshold = BUDGET * tolerance**2 / sum(equation.mesh.global_count for equation in on.equations)
        marks = [Marks(), Marks()]
        for field, (equation, (leaves, peaks)) in enumerate(zip(on.equations, self._peaks, strict=True)):
            if not self._allowed[field] or threshold == 0:
                continue
            growth = 1 + 2 * equation.degree / equation.mesh.dim  # Bits that a squared indicator gains per merge.
            room = np.log2(threshold / np.maximum(peaks, threshold * 2.0 ** (-growth * (DEEPEST + 1)))) / growth
            allowance = np.clip(room, 0, np.minimum(levels(leaves.keys), DEEPEST)).astype(np.uint8)
            cells = np.flatnonzero(allowance)
            marks[field] = Marks(coarsen=cells, allowance=allowance[cells], least_gain=WORTHWHILE)
        return marks[0], marks[1]
