"""Cells that meet without being neighbours: overlaps, hanging nodes and unmerged vertices.

In a mesh without folds, each of these shows at the boundary, as the connectivity defines it. So we take probes from
the boundary cells, and look for other cells that hold them. A star-shaped mesh needs no such search.
"""

from dataclasses import dataclass

import numpy as np

from ...parallel.errors import InputError
from ._contact import Search
from .simplices import Simplices, position

_CLOSE = 1e-4  # of a cell's least height; allows for files with seven digits
_LEAST_SLANT = 0.02  # of a facet against the rays from a star's centre; far above the opening of a closed slit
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
    if _is_star_shaped(mesh):
        return []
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


def _is_star_shaped(mesh: Simplices) -> bool:
    """Whether the mesh's middle sees each boundary facet from within, and all of them fill its view only once."""
    middle = (mesh.points.min(axis=0) + mesh.points.max(axis=0)) / 2
    rays = mesh.points.take(mesh.boundary.T, axis=0) - middle  # [corner, facet, axis]
    edges, inner = rays[1:] - rays[0], mesh.points.take(mesh.cells.ravel()[mesh.boundary_sides], axis=0) - middle
    normals = edges[0, :, ::-1] * [1, -1] if mesh.dimension == 2 else np.cross(*edges)
    volumes = _dot(normals, rays[0]) * np.sign(_dot(normals, rays[0] - inner))  # the signed cones, up to a factor
    lengths = np.sqrt(_dot(rays, rays))
    if not (volumes > _LEAST_SLANT * np.sqrt(_dot(normals, normals)) * lengths.max(axis=0)).all():
        return False
    directions = rays / lengths[:, :, None]
    cosines = _dot(directions, np.roll(directions, 1, axis=0))
    # The angle of an edge, or half the solid angle of a triangle (Van Oosterom and Strackee). A full view is 2π.
    angles = np.arctan2(volumes / lengths.prod(axis=0), cosines[0] if mesh.dimension == 2 else 1 + cosines.sum(axis=0))
    return bool(angles.sum() < 3 * np.pi)


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", first, second)


def _probes(mesh: Simplices) -> _Probes:
    owners = mesh.cell_of(mesh.boundary_sides)
    vertices, first = np.unique(mesh.boundary.ravel(), return_index=True)
    cells = np.unique(owners)
    centres = [mesh.points.take(corners.T, axis=0).mean(axis=0) for corners in (mesh.boundary, mesh.cells[cells])]
    return _Probes(
        points=np.concatenate([mesh.points[vertices], *centres]),
        kinds=np.repeat([_VERTEX, _FACET, _CELL], [len(vertices), len(owners), len(cells)]),
        owners=np.concatenate([owners[first // mesh.dimension], owners, cells]),
        vertices=np.concatenate([vertices, np.full(len(owners) + len(cells), -1)]),
    )


def _touches(mesh: Simplices, probes: _Probes) -> tuple[np.ndarray, ...]:
    """The probes that lie on a boundary facet of a foreign cell, those cells, and whether it is at a corner."""
    is_boundary = np.zeros(mesh.cells.shape, bool)
    is_boundary.ravel()[mesh.boundary_sides] = True
    search, start, found = Search(mesh, probes.points, probes.owners, probes.vertices, _CLOSE), 0, []
    while start < len(mesh.cells):
        start, probe, cell, tolerance, depths = search.pairs(start, _PAIRS_PER_CHUNK)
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
