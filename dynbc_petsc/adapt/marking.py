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


def everything(pair: MeshPair) -> tuple[Marks, Marks]:
    bulk, surface = (Marks(np.arange(len(mesh)), times=mesh.dim) for mesh in (pair.bulk, pair.surface))
    return bulk, surface
