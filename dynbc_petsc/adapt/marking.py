"""Chooses the cells to refine and to coarsen. The choice does not depend on the partition."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..fem.discretisation import Discretisation
from ..mesh.forest.adaptor import Marks
from ..mesh.pair import MeshPair
from ..parallel.options import stage
from ..parallel.reductions import gathered, total
from .indicators import Estimate

_DIGITS = ((52, 2048), (42, 1024), (32, 1024))
"""Shifts and sizes of the digits of a double that are searched: the exponent and 20 bits. Closer indicators tie."""

_CLASSES, _PER_OCTAVE = 512, 8

BOLDNESS = 2.0
"""One level aims no lower than this times the squared estimator that halving all cells would give."""

CHEAP_SHARE, CHEAP_UNKNOWNS, CHEAP_AIM = 0.03, 300, 0.3
"""Growth by this share or by so many unknowns costs less than a level, and may aim at this share of the goal."""


@stage("Mark")
def doerfler(pair: MeshPair, estimate: Estimate, fraction: float) -> tuple[Marks, Marks]:
    """A smallest set of cells of both meshes that holds `fraction` of the squared estimator. Collective.

    The threshold is found digit by digit from summed histograms, so no indicator leaves its rank.
    """
    indicators = np.concatenate([estimate.bulk, estimate.surface])
    marked, missing = np.zeros(len(indicators), bool), fraction * estimate.square
    undecided, values = None, indicators
    for shift, size in _DIGITS:
        digits = values.view(np.int64) >> shift & (size - 1)
        histogram = np.bincount(digits, values, size).astype(float)  # With no values, NumPy gives integers.
        from_top = np.cumsum(total(pair.comm, histogram)[::-1])
        position = int(np.searchsorted(from_top, min(missing, from_top[-1])))
        missing -= from_top[position - 1] if position else 0.0
        above, at = digits > size - 1 - position, np.flatnonzero(digits == size - 1 - position)
        marked[above if undecided is None else undecided[above]] = True
        undecided, values = at if undecided is None else undecided[at], values[at]
    assert undecided is not None
    # Ties go to the bulk first, and within a mesh in the order of the cells.
    in_bulk = undecided < len(estimate.bulk)
    sums = gathered(pair.comm, [values[in_bulk].sum(), values[~in_bulk].sum()])
    earlier = sums[: pair.comm.rank].sum(axis=0) + (0, sums[:, 0].sum())
    for tied, before in zip((in_bulk, ~in_bulk), earlier, strict=True):
        marked[undecided[tied][before + np.cumsum(values[tied]) - values[tied] < missing * (1 - 1e-6)]] = True
    bulk, surface = np.split(marked, [len(estimate.bulk)])
    return Marks(np.flatnonzero(bulk)), Marks(np.flatnonzero(surface))


class _Prospects:
    """For each class as the threshold: the squared estimator that would be `left`, and the `cells` there would be.

    `times[mesh][k]` are the bisections of a cell that is k classes above the threshold, up to some `halvings`.
    """

    def __init__(self, histograms: np.ndarray, degrees: Sequence[int], dims: Sequence[int], halvings: int) -> None:
        self.times, self.left, self.cells = [], np.zeros(_CLASSES), np.zeros(_CLASSES)
        octaves = np.arange(_CLASSES) / _PER_OCTAVE
        for histogram, degree, dim in zip(histograms, degrees, dims, strict=True):
            rate, (sums, counts) = 2 * degree / dim, histogram.cumsum(axis=1)
            times = np.minimum(np.floor(octaves / (1 + rate)) + 1, halvings * dim).astype(np.int64)
            self.left += sums[-1]
            self.cells += counts[-1]
            # The cells that are at least `above` classes above the threshold are bisected once more than `before`.
            for before, above in enumerate(np.searchsorted(times, np.arange(times[-1]), side="right").tolist()):
                self.left[above:] += 2 ** (-rate * before) * (2**-rate - 1) * sums[: _CLASSES - above]
                self.cells[above:] += 2**before * counts[: _CLASSES - above]
            self.times.append(times)

    def threshold(self, square: float, most_cells: float) -> int:
        """The first that meets either."""
        is_enough = (self.left <= square) | (self.cells >= most_cells)
        return int(np.argmax(is_enough)) if is_enough.any() else _CLASSES - 1


@stage("Mark")
def predicted(
    discretisation: Discretisation, estimate: Estimate, goal: float, most_unknowns: float
) -> tuple[Marks, Marks]:
    """The bisections that are expected to bring the estimator to its `goal` with the fewest cells. Collective.

    For elements of degree k in d dimensions, a bisection leaves 2^(−2k/d) of a squared indicator, shared by two cells.
    Cells are bisected until their parts are below one threshold, but as a rule to no less than half their size, since
    an indicator does not say where in its cell the error is. Cells that cost less than a level are spent more freely.
    """
    pair, meshes = discretisation.pair, (estimate.bulk, estimate.surface)
    degrees = [discretisation.model.highest_degree(in_bulk) for in_bulk in (True, False)]
    classes = [_classes(indicators / estimate.square) for indicators in meshes]
    mine = [
        [np.bincount(of_cells, weights, _CLASSES).astype(float) for weights in (indicators, None)]
        for of_cells, indicators in zip(classes, meshes, strict=True)
    ]
    histograms, dims = total(pair.comm, mine), (pair.bulk.dim, pair.surface.dim)
    cells = histograms[:, 1].sum()
    per_unknown = cells / discretisation.unknowns
    most_cells = (1.1 * cells + per_unknown * most_unknowns) / 2  # The closure about doubles what is marked.
    cheap_cells = min(cells + max(CHEAP_SHARE * cells, per_unknown * CHEAP_UNKNOWNS), most_cells)

    plan, deep = (_Prospects(histograms, degrees, dims, halvings) for halvings in (1, 2))
    threshold = plan.threshold(max(goal**2, min(BOLDNESS * plan.left[-1], 0.75 * estimate.square)), most_cells)
    cheap = deep.threshold((CHEAP_AIM * goal) ** 2, cheap_cells)
    if plan.cells[threshold] < cheap_cells and deep.left[cheap] < plan.left[threshold]:
        plan, threshold = deep, cheap
    threshold = max(threshold, int(np.argmax(histograms[:, 0].any(axis=0))))
    marks = []
    for of_cells, times, indicators in zip(classes, plan.times, meshes, strict=True):
        marked = np.flatnonzero((of_cells <= threshold) & (indicators > 0))
        marks.append(Marks(marked, times=times[threshold - of_cells[marked]]))
    return marks[0], marks[1]


def _classes(shares: np.ndarray) -> np.ndarray:
    """By the logarithm, from the largest down. The offset keeps the borders off the powers of two."""
    return np.minimum(0.37 - _PER_OCTAVE * np.log2(np.maximum(shares, 1e-300)), _CLASSES - 1).astype(np.int64)


def everything(pair: MeshPair) -> tuple[Marks, Marks]:
    bulk, surface = (Marks(np.arange(len(mesh)), times=mesh.dim) for mesh in (pair.bulk, pair.surface))
    return bulk, surface
