"""Tags of facets from a second file, which may number its points differently."""

from dataclasses import replace

import numpy as np

from ...parallel.errors import InputError
from ..importing.arrays import join
from ..importing.raw import RawMesh
from ..importing.simplices import position


def add_facet_tags(mesh: RawMesh, second: RawMesh) -> None:
    vertices, added = _same_points(mesh, second), np.full(second.element_count, -1)
    for block in second.blocks_of(mesh.dimension - 1):
        if (foreign := block.corners[vertices[block.corners] < 0]).size:
            raise InputError(f"the point {position(second.points[foreign[0]])} is no vertex of mesh.file")
        added[block.elements] = mesh.add(block.shape, vertices[block.corners], block.labels)
    # A set with no facet comes out empty, and so gets a note.
    sets = [replace(own, elements=np.setdiff1d(added[own.elements], -1)) for own in second.sets]
    if not any(len(own.elements) for own in sets):
        raise InputError(f"mesh.facets must hold tagged elements of dimension {mesh.dimension - 1}, but has none")
    mesh.sets += sets
    mesh.notes += second.notes


def _same_points(mesh: RawMesh, second: RawMesh) -> np.ndarray:
    """For each point of the second file, the cells' vertex at its place, or -1."""
    own, other = (np.nan_to_num(raw.points[:, : mesh.dimension]).clip(-1e99, 1e99) for raw in (mesh, second))
    if np.array_equal(own, other):  # this keeps the two sides of a slit apart
        return np.arange(len(own))
    if own.shape[1] != other.shape[1]:
        raise InputError(f"its points have {other.shape[1]} coordinates, but those of mesh.file have {own.shape[1]}")
    from scipy.spatial import cKDTree  # slow to import, and rarely needed

    used = np.unique(join([block.corners.ravel() for block in mesh.blocks_of(mesh.dimension)]))
    distances, nearest = cKDTree(own[used]).query(other)
    return np.where(distances <= 1e-6 * np.ptp(own[used], axis=0).max(), used[nearest], -1)
