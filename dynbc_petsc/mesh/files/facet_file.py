"""Tags of facets from a second file, which may number its points differently."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ...parallel.errors import InputError
from .raw import RawMesh
from .simplices import position


def add_facet_tags(mesh: RawMesh, second: RawMesh) -> None:
    blocks = second.blocks_of(mesh.dimension - 1)
    vertices = _same_points(mesh, second)
    added = np.full(second.element_count, -1)
    for block in blocks:
        if (foreign := block.corners[vertices[block.corners] < 0]).size:
            raise InputError(f"the point {position(second.points[foreign[0]])} is no vertex of mesh.file")
        added[block.elements] = mesh.add(block.shape, vertices[block.corners], block.labels)
    sets = [replace(own, elements=kept) for own in second.sets if len(kept := np.setdiff1d(added[own.elements], -1))]
    if not sets:
        raise InputError(f"mesh.facets must hold tagged elements of dimension {mesh.dimension - 1}, but has none")
    mesh.sets += sets
    mesh.notes += second.notes


def _same_points(mesh: RawMesh, second: RawMesh) -> np.ndarray:
    """For each point of the second file, the mesh's point at its place, or -1."""
    own, other = (np.nan_to_num(np.pad(m.points, ((0, 0), (0, 3 - m.points.shape[1])))) for m in (mesh, second))
    if np.array_equal(own, other):  # this keeps the two sides of a slit apart
        return np.arange(len(own))
    distances, nearest = cKDTree(own).query(other)
    return np.where(distances <= 1e-6 * np.ptp(own, axis=0).max(), nearest, -1)
