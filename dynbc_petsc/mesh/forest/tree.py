"""A forest written out as a mesh, together with the ancestry of its vertices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...parallel.errors import InputError, collective
from ...parallel.limits import require_room
from ...parallel.sharing import Sharing
from .. import _simplices
from ..curved.bending import Curve, bent
from ..first import place
from ..simplices import Simplices, rim_vertices
from . import _grow
from .bisection import rules
from .forest import FAR_SIDE, Forest, Leaves


@dataclass(frozen=True)
class BoundaryFacets:
    """Facet i lies opposite corner `opposite[i]` of cell `cells[i]`; it has `keys[i]` in the surface's forest.

    Covered facets between cells are among them: once, or on a cut twice, with one of the two on the `far` side.
    """

    keys: np.ndarray
    vertices: np.ndarray
    parts: np.ndarray
    cells: np.ndarray
    opposite: np.ndarray
    far: np.ndarray


class Tree:
    """The `mesh` of a forest's leaves. New vertices on curved edges move onto `curves`. Collective.

    Vertices are numbered with the mesh's first. After them come those that only ancestors of this rank's leaves have.
    `names`, `parents` (-1 for the first mesh's vertices) and `sharing` cover both kinds.
    """

    def __init__(self, forest: Forest, curves: Sequence[Curve] = ()) -> None:
        self.forest, self.curves = forest, curves
        comm, roots, dim = forest.comm, forest.roots, forest.dim
        require_room(comm, len(forest.keys) * (dim + 1), "cell corners")
        with collective(comm):
            root_cells, root_names, root_points = roots.indexed
            cells, tags, labels, numberings, vertices, facets = _grow.grow(
                forest.keys,
                root_cells,
                root_names,
                roots.tags,
                roots.facet_parts,
                roots.facet_keys,
                roots.facet_orders,
                roots.shapes,
                rules(dim),
                rules(dim - 1),
                roots.entities,
                np.ascontiguousarray(roots.labels, np.int32),
            )
            straight = _grow.place(vertices["parents"], root_points)
            points = bent(straight, vertices, roots, curves) if curves else straight
            if curves:
                _refuse_inverted(cells, straight, points)
            self.names, self.parents, points, at_cut, count = _grow.arrange(
                vertices, points, cells.reshape(-1), facets["vertices"][:, :dim]
            )
        self.leaves = Leaves(comm, dim, forest.keys, tags, forest.lineage)
        parts, far = facets["part"] & ~FAR_SIDE, facets["part"] >= FAR_SIDE
        self.boundary = BoundaryFacets(
            facets["key"], facets["vertices"][:, :dim], parts, facets["cell"], facets["opposite"], far
        )

        self.sharing = Sharing.none(len(points))
        if comm.size > 1:
            if dim < points.shape[1]:  # Sheets of a surface may meet where no rank sees a rim.
                candidates = np.arange(len(points))
            else:
                with collective(comm):
                    candidates = np.union1d(rim_vertices(cells, *numberings[dim - 1]), at_cut)
            self.sharing = Sharing.by_name(comm, len(points), candidates, self.names[candidates], candidates >= count)
        self.mesh = Simplices(comm, points[:count], cells, self.names[:count], labels, self.sharing.first(count))
        self.mesh.numberings.update(numberings)


def _refuse_inverted(cells: np.ndarray, straight: np.ndarray, moved: np.ndarray) -> None:
    inverted = _simplices.signed_volumes(moved, cells) / _simplices.signed_volumes(straight, cells) < 1e-6
    if inverted.any():
        raise InputError(
            f"moving new vertices onto the curved shape would invert the cell at "
            f"{place(moved[cells[inverted][0]].mean(axis=0))}; start from a mesh that is finer there"
        )
