"""Refinement of triangles by PETSc's own `refine_sbr`.

PETSc's triangles are no descendants by newest-vertex bisection, so they become the roots of a new forest. Boundary
edges are halved just as the surface's cells are, so they keep their places in the surface's forest.
"""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ...parallel import capi
from ...parallel.errors import InputError, collective
from ...parallel.options import default_options, option
from ...parallel.reductions import anywhere, ownership
from ..plex import REFINE, interpolated, set_label
from ..simplices import Simplices, entity_corners
from . import _keys
from .forest import FAR_SIDE, Forest, Leaves, Rerooting, Roots, child_keys
from .tree import Tree

_SIDES = entity_corners(2, 1)


def refined_by_petsc(tree: Tree, prefix: str, cells: np.ndarray, times: np.ndarray | int) -> Forest | None:
    """Split the `cells`' longest edges, or with `times` ≥ 2 all their edges; None without any cell. Collective."""
    mesh, comm = tree.mesh, tree.mesh.comm
    if not anywhere(comm, len(cells)):
        return None
    coarse = interpolated(mesh, prefix)
    sides, edges = _cones(coarse)
    marked = sides[cells]
    longest = np.arange(3) == _longest(mesh.points[edges[marked]])[:, None]
    marked = marked[longest + np.reshape(times, (-1, 1)) > 1]
    set_label(coarse, "adapt", {REFINE: len(mesh) + len(mesh.points) + np.unique(marked)})
    with default_options({f"{prefix}dm_plex_transform_type": "refine_sbr"}):
        fine = coarse.adaptLabel("adapt")
    with collective(comm):
        ends = _corner_ends(mesh, edges, fine, prefix)
    coarse.destroy()
    fine.destroy()

    parents, ends, corners = _in_parents(mesh, ends)
    names = mesh.names[ends]
    roots = Roots(
        ownership(comm, len(parents))[comm.rank] + np.arange(len(parents)),
        np.where(ends[..., 0] == ends[..., 1], names[..., 0], _midpoint_names(names)),
        mesh.points[ends].mean(axis=2),
        np.zeros(len(parents), np.uint8),
        mesh.labels[parents],
        *_boundary(tree, parents, corners),
        np.zeros((len(parents), 1), np.uint32),
        np.zeros((len(parents), 1, 1)),
    )
    forest = Forest.from_roots(comm, roots)
    leaves = Leaves(comm, mesh.dim, forest.keys, roots.tags, forest.lineage)
    tree.forest.lineage.successor = Rerooting(tree.leaves, parents, corners, leaves)
    return forest


def _cones(plex: PETSc.DMPlex) -> tuple[np.ndarray, np.ndarray]:
    """Each triangle's edges and each edge's vertices, both counted from 0."""
    cones = capi.cones(plex).astype(np.int64)
    if not len(cones):
        return cones.reshape(0, 3), cones.reshape(0, 2)
    (first_vertex, _), (first_edge, _), (_, cells) = (plex.getDepthStratum(depth) for depth in range(3))
    return cones[: 3 * cells].reshape(-1, 3) - first_edge, cones[3 * cells :].reshape(-1, 2) - first_vertex


def _longest(segments: np.ndarray) -> np.ndarray:
    """Which of each cell's `segments[cell, side, end]` is the longest."""
    return ((segments[:, :, 0] - segments[:, :, 1]) ** 2).sum(axis=2).argmax(axis=1)


def _midpoint_names(end_names: np.ndarray) -> np.ndarray:
    return _keys.scrambled(end_names.sum(axis=-1).ravel()).reshape(end_names.shape[:-1])


def _corner_ends(mesh: Simplices, edges: np.ndarray, fine: PETSc.DMPlex, prefix: str) -> np.ndarray:
    """`[cell, corner]`: the two old vertices that a corner of PETSc's new cells lies between; one twice if it is old.

    PETSc numbers the old vertices first, then the midpoints in the order of their edges. Coordinates only confirm
    this, since they cannot tell the two sides of a slit apart.
    """
    if not len(mesh):
        return np.zeros((0, 3, 2), np.int64)
    points = fine.getCoordinatesLocal().array_r.reshape(-1, 2)
    if len(capi.cones(fine)) == 3 * fine.getDepthStratum(2)[1] + 2 * fine.getStratumSize("depth", 1):
        sides, fine_edges = _cones(fine)
        old_codes, new_codes = (np.sort(some, axis=1) @ [len(points), 1] for some in (edges, fine_edges))
        kept = np.repeat(np.arange(len(mesh.points)), 2).reshape(-1, 2)
        ends = np.concatenate([kept, edges[~np.isin(old_codes, new_codes)]])
        if np.array_equal(points, mesh.points[ends].mean(axis=1)):
            return ends[np.sort(fine_edges[sides].reshape(-1, 6), axis=1)[:, ::2]]
    key = f"{prefix}dm_plex_transform_type"
    raise InputError(f"-{key} {option(key) or 'refine_sbr'} does not cut triangles at the midpoints of their edges")


def _in_parents(mesh: Simplices, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The new cells' parents, `ends`, and barycentric corners, in an order that no partition changes.

    Each cell starts with its longest edge, so that a restart may go on with bisection.
    """
    spanned = np.sort(ends.reshape(-1, 6), axis=1)
    wanted = (mesh.names[spanned] * (np.diff(spanned, axis=1, prepend=-1) > 0)).sum(axis=1)
    cell_names = mesh.names[mesh.cells].sum(axis=1)
    by_name = np.argsort(cell_names)
    parents = by_name[np.searchsorted(cell_names[by_name], wanted)]
    halves = (ends[..., None] == mesh.cells[parents][:, None, None, :]).sum(axis=2)

    places, rows = halves @ 3 ** np.arange(3), np.arange(len(ends))[:, None]
    order = np.argsort(places, axis=1)
    apex = _longest(mesh.points[ends[rows, order]].mean(axis=2)[:, _SIDES])
    order = order[rows, np.column_stack([_SIDES[apex], apex])]
    cells = np.lexsort(((1 << places).sum(axis=1), parents))
    return parents[cells], ends[rows, order][cells], halves[rows, order][cells] / 2


def _boundary(tree: Tree, parents: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `facet_parts`, `facet_keys` and `facet_orders` of the new roots."""
    old = tree.boundary
    facet_at = np.full(tree.mesh.cells.shape, -1)
    facet_at[old.cells, old.opposite] = np.arange(len(old.cells))
    # A side lies on the parent's facet j if barycentric coordinate j vanishes at both its ends.
    on_facet = (corners == 0)[:, _SIDES].all(axis=2) & (facet_at[parents] >= 0)[:, None]
    cell, side, opposite = np.nonzero(on_facet)
    facet = facet_at[parents[cell], opposite]
    last = (tree.mesh.cells[parents[cell]] == old.vertices[facet, 1:]).argmax(axis=1)
    along = corners[cell[:, None], _SIDES[side], last[:, None]]  # from 0 to 1 along the old facet

    parts = np.full((len(parents), 3), -1, np.int32)
    keys, orders = np.zeros((len(parents), 3, 2), np.uint64), np.zeros((len(parents), 3, 2), np.uint8)
    whole = np.ptp(along, axis=1) == 1
    parts[cell, side] = old.parts[facet] | FAR_SIDE * old.far[facet]
    keys[cell, side] = np.where(whole[:, None], old.keys[facet], child_keys(old.keys[facet], along.min(axis=1) > 0))
    orders[cell, side] = np.take_along_axis(_SIDES[side], np.argsort(along, axis=1), axis=1)
    return parts, keys, orders
