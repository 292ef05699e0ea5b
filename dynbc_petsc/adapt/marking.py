"""Chooses the cells to refine and to coarsen. The choice does not depend on the partition."""

from __future__ import annotations

import numpy as np

from ..mesh.forest.adaptor import Marks
from ..mesh.pair import MeshPair
from ..parallel.options import stage
from ..parallel.reductions import gathered, total
from .indicators import Estimate

_DIGITS = ((52, 2048), (42, 1024), (32, 1024))
"""Shifts and sizes of the digits of a double that are searched: the exponent and 20 bits. Closer indicators tie."""

_CLASSES, _PER_OCTAVE = 512, 8

import os
BOLDNESS = float(os.environ.get("BOLD",2.0))
"""One level aims no lower than this times the squared estimator that halving all cells would give."""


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


@stage("Mark")
def predicted(
    pair: MeshPair, estimate: Estimate, degrees: tuple[int, int], goal: float, growth: float
) -> tuple[Marks, Marks]:
    """The bisections that are expected to bring the estimator to its `goal` with the fewest cells. Collective.

    For elements of degree k in d dimensions, a bisection leaves 2^(−2k/d) of a squared indicator, shared by two cells.
    Cells are bisected until their parts are below one threshold, but to no less than half their size, since an
    indicator does not say where in its cell the error is. The cells grow by about the factor `growth` at most.
    """
    meshes = [(estimate.bulk, degrees[0], pair.bulk.dim), (estimate.surface, degrees[1], pair.surface.dim)]
    # Indicators fall into classes by their logarithm. Class 0 is the whole estimator.
    classes = [_classes(indicators / estimate.square) for indicators, _, _ in meshes]
    histograms = [
        [np.bincount(of_cells, weights, _CLASSES).astype(float) for weights in (indicators, None)]
        for of_cells, (indicators, _, _) in zip(classes, meshes, strict=True)
    ]
    sums, counts = total(pair.comm, histograms).swapaxes(0, 1)
    times, left, cells = [], np.zeros(_CLASSES), np.zeros(_CLASSES)
    for mesh, (_, degree, dim) in enumerate(meshes):
        rate, above = 2 * degree / dim, np.arange(_CLASSES) / _PER_OCTAVE
        times.append(np.minimum(np.floor(above / (1 + rate)) + 1, dim).astype(np.int64))
        left += sums[mesh].sum() + np.convolve(sums[mesh], 2.0 ** (-rate * times[-1]) - 1)[:_CLASSES]
        cells += counts[mesh].sum() + np.convolve(counts[mesh], 2.0 ** times[-1] - 1)[:_CLASSES]
    wanted = max(goal**2, min(BOLDNESS * left[-1], 0.75 * estimate.square))
    is_enough = (left <= wanted) | (cells >= growth * counts.sum())
    is_enough[-1] = True
    threshold = max(np.argmax(is_enough), np.argmax(sums.any(axis=0)))
    marks = []
    for of_cells, by_distance, (indicators, _, _) in zip(classes, times, meshes, strict=True):
        marked = np.flatnonzero((of_cells <= threshold) & (indicators > 0))
        marks.append(Marks(marked, times=by_distance[threshold - of_cells[marked]]))
    return marks[0], marks[1]


def _classes(shares: np.ndarray) -> np.ndarray:
    """The offset keeps the borders off the powers of two, which a symmetric mesh would hit."""
    return np.minimum(0.37 - _PER_OCTAVE * np.log2(np.maximum(shares, 1e-300)), _CLASSES - 1).astype(np.int64)


def everything(pair: MeshPair) -> tuple[Marks, Marks]:
    bulk, surface = (Marks(np.arange(len(mesh)), times=mesh.dim) for mesh in (pair.bulk, pair.surface))
    return bulk, surface
