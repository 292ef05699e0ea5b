"""Meshes for the higher solution, whose straight facets lie on the curved shapes on average.

A higher degree alone would share the lower solution's error from the geometry, and their difference would not show it.
"""

from __future__ import annotations

import numpy as np

from ..fem.gaps import mean_offsets
from ..fem.model import Model
from ..mesh.pair import Facets, MeshPair
from ..parallel.reductions import anywhere
from ..parallel.star import scatter

LEAST_VOLUME = 0.3
"""The share of its volume that a cell keeps when its vertices move."""


def with_centred_facets(pair: MeshPair, model: Model) -> MeshPair:
    """Each vertex on a curved part moves by the mean gap of its facets. Collective."""
    if not model.curves:
        return pair
    bulk, curved = pair.bulk, model.shape_bits > 0
    sharing = bulk.entities(0).sharing
    sums = np.zeros((len(bulk.points), bulk.dim + 1))
    for far in (False, True) if (curved & model.cut).any() else (False,):
        facets = Facets(pair.bulk_tree, curved, far)
        offsets, areas = mean_offsets(facets.mesh, model.shape_bits, model.curves), facets.mesh.volumes[:, None]
        vertices = bulk.cells[facets.cells][np.arange(bulk.dim + 1) != facets.opposite[:, None]].reshape(-1, bulk.dim)
        scatter(sums, vertices, np.hstack([offsets * areas, areas])[:, None])
    sharing.combine(sums)
    moves = sums[:, :-1] / np.where(sums[:, -1:] > 0, sums[:, -1:], np.inf)
    while True:
        moved = bulk.moved(bulk.points + moves)
        squeezed = (moved.negative != bulk.negative) | (moved.volumes < LEAST_VOLUME * bulk.volumes)
        if not anywhere(pair.comm, squeezed.any()):
            return pair.moved(moved)
        halved = scatter(np.zeros(len(moves), np.int32), bulk.cells, squeezed[:, None], "max")
        moves[sharing.combine(halved, "max") > 0] /= 2
