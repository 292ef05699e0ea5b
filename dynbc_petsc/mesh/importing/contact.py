"""Cells that meet without being neighbours: overlaps, hanging nodes and unmerged vertices.

In a mesh without folds, each of these shows at the boundary, as the connectivity defines it. So we take probes from
the boundary cells, and look for other cells that hold them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy.spatial import cKDTree

from ...parallel.errors import InputError
from .simplices import Simplices, position

_CLOSE = 1e-4  # of a cell's least height; allows for files with seven digits
_PAIRS_PER_CHUNK = 200_000
_REMEDY = "in Gmsh, join bodies with BooleanFragments or Coherence"
_VERTEX, _FACET, _CELL = range(3)


@dataclass(frozen=True)
class _Probes:
    """The boundary's vertices, the centres of its facets, and the centres of their cells, in this order."""

    points: np.ndarray
    kinds: np.ndarray
    owners: np.ndarray  # a cell that the probe belongs to
    vertices: np.ndarray  # of a vertex probe; else -1


def check_contact(mesh: Simplices, bodies: np.ndarray) -> list[str]:
    """Refuse overlaps and hanging nodes, and return a note on unmerged contacts. `bodies` has a number per vertex."""
    probes = _probes(mesh)
    probe, cell, at_corner = _touches(mesh, probes)
    if len(probe) == 0:
        return []
    same_body = bodies[mesh.cells[cell, 0]] == bodies[mesh.cells[probes.owners[probe], 0]]
    is_vertex = probes.kinds[probe] == _VERTEX

    hanging = np.flatnonzero(is_vertex & same_body & ~at_corner)
    if len(hanging):
        raise InputError(
            f"the mesh has a hanging node: the vertex at {position(probes.points[probe[hanging[0]]])} lies on "
            f"{mesh.describe(cell[hanging[0]])} but is not one of its corners; {_REMEDY}"
        )
    # The two sides of a slit touch as well, but they have vertices of their own.
    unmerged = probes.vertices[probe[is_vertex]]
    on_slit = np.isin(mesh.cells[probes.owners[probe]], unmerged).any(axis=1)
    crossed = np.flatnonzero(~is_vertex & same_body & ~on_slit)
    if len(crossed):
        raise InputError(
            f"the mesh is not conforming: {mesh.describe(probes.owners[probe[crossed[0]]])} and "
            f"{mesh.describe(cell[crossed[0]])} touch in faces that do not match"
        )
    return [
        f"cells touch without sharing their vertices, for example at {position(probes.points[probe.min()])}; "
        f"both sides count as boundary and nothing flows between them ({_REMEDY})"
    ]


def _probes(mesh: Simplices) -> _Probes:
    owners = mesh.cell_of(mesh.boundary_sides)
    vertices, first = np.unique(mesh.boundary.ravel(), return_index=True)
    cells = np.unique(owners)
    points = [mesh.points[vertices], mesh.points[mesh.boundary].mean(axis=1), mesh.points[mesh.cells[cells]].mean(1)]
    return _Probes(
        points=np.concatenate(points),
        kinds=np.repeat([_VERTEX, _FACET, _CELL], [len(vertices), len(owners), len(cells)]),
        owners=np.concatenate([owners[first // mesh.dimension], owners, cells]),
        vertices=np.concatenate([vertices, np.full(len(owners) + len(cells), -1)]),
    )


def _touches(mesh: Simplices, probes: _Probes) -> tuple[np.ndarray, ...]:
    """The probes that lie on a boundary facet of a foreign cell, those cells, and whether it is at a corner."""
    is_boundary = np.zeros(mesh.cells.shape, bool)
    is_boundary.ravel()[mesh.boundary_sides] = True
    own_height = _normals_and_heights(mesh, probes.owners)[1].min(axis=1)
    found = []
    for cells, local, probe in _near_pairs(mesh, probes.points):
        normals, heights = _normals_and_heights(mesh, cells)
        least = np.repeat(-2 * (_CLOSE * heights.min(axis=1, keepdims=True) + mesh.round_off), heights.shape[1], axis=1)
        least[:, 0] -= heights[:, 0]
        offsets = probes.points.take(probe, axis=0) - mesh.points[mesh.cells[cells, 0]].take(local, axis=0)
        kept = _within_sides(offsets, local, normals, least)
        local, probe = local[kept], probe[kept]
        cell = cells[local]
        foreign = (cell != probes.owners[probe]) & (mesh.cells[cell] != probes.vertices[probe, None]).all(axis=1)
        cell, local, probe = cell[foreign], local[foreign], probe[foreign]

        depths = np.einsum("psi,pi->ps", normals[local], probes.points[probe] - mesh.points[mesh.cells[cell, 0]])
        depths[:, 0] += heights[local, 0]  # the only side that does not pass through the first vertex
        tolerance = _CLOSE * np.minimum(heights.min(axis=1)[local], own_height[probe]) + mesh.round_off
        depth = depths.min(axis=1)

        inside = np.flatnonzero(depth > np.where(probes.kinds[probe] == _CELL, -tolerance, tolerance))
        if len(inside):
            raise InputError(
                f"cells overlap: {mesh.describe(probes.owners[probe[inside[0]]])} reaches into "
                f"{mesh.describe(cell[inside[0]])}; {_REMEDY}"
            )
        near = np.flatnonzero(depth > -tolerance)
        near = near[((depths[near] <= tolerance[near, None]) & is_boundary[cell[near]]).any(axis=1)]
        to_corners = np.linalg.norm(mesh.points[mesh.cells[cell[near]]] - probes.points[probe[near], None], axis=2)
        found.append((probe[near], cell[near], to_corners.min(axis=1) <= 100 * tolerance[near]))
    return tuple(np.concatenate(column) for column in zip(*found, strict=True))


def _near_pairs(mesh: Simplices, points: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Chunks of cells, with a position in the chunk and a point for each point within a cell's bounding ball."""
    # In units of the cells' usual extent along each axis, or the balls of a thin plate would hold far too many points.
    units = np.ptp(mesh.points[mesh.cells[:: len(mesh.cells) // 1000 + 1]], axis=1).mean(axis=0)
    vertices = mesh.points / units
    centres = np.mean([vertices[corner] for corner in mesh.cells.T], axis=0)
    squares = [((vertices[corner] - centres) ** 2).sum(axis=1) for corner in mesh.cells.T]
    radii = (1 + 10 * _CLOSE) * np.sqrt(np.max(squares, axis=0)) + mesh.round_off / units.min()
    tree = cKDTree(points / units)
    counts = tree.query_ball_point(centres, radii, return_length=True)
    near = np.flatnonzero(counts)
    chunks = np.cumsum(counts[near]) // _PAIRS_PER_CHUNK
    for cells in np.split(near, np.flatnonzero(np.diff(chunks)) + 1):
        lists = tree.query_ball_point(centres[cells], radii[cells], return_sorted=False)
        found = np.fromiter(chain.from_iterable(lists), np.int64, counts[cells].sum())
        yield cells, np.repeat(np.arange(len(cells)), counts[cells]), found


def _within_sides(offsets: np.ndarray, local: np.ndarray, normals: np.ndarray, least: np.ndarray) -> np.ndarray:
    """The pairs whose point is at `least` so deep under each side. Most fail early, above all in flat cells."""
    kept = np.arange(len(local))
    for side in range(normals.shape[1]):
        depths = np.einsum("pi,pi->p", normals[:, side].take(local, axis=0), offsets)
        passed = np.flatnonzero(depths >= least[:, side].take(local))
        kept, local, offsets = kept[passed], local[passed], offsets.take(passed, axis=0)
    return kept


def _normals_and_heights(mesh: Simplices, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inward unit normal of each side, and the cell's height above it."""
    gradients = np.linalg.inv(mesh.edges(cells)).transpose(0, 2, 1)
    gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
    heights = 1 / np.linalg.norm(gradients, axis=2)
    return gradients * heights[:, :, None], heights
