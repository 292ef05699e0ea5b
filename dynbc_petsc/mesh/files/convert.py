"""From the elements of a file to a checked mesh of simplices."""

from __future__ import annotations

import numpy as np

from ...parallel.errors import InputError
from ..first import FirstMesh
from .arrays import join, row_keys
from .checks import check
from .groups import Pieces, find_parts, find_regions
from .raw import Block, RawMesh
from .simplices import Simplices, position
from .split import split_cells

_LARGEST_COORDINATE = 1e50  # keeps products of lengths finite
_PLANE = 1e-6  # the slope that still counts as level
_SAVE_HINT = "in Gmsh, mesh with -{} and put every {} into a physical group"


def convert(raw: RawMesh) -> FirstMesh:
    if raw.dimension < 2:
        content = "only points and lines" if raw.blocks else "no elements"
        raise InputError(f"the file holds {content}, but cells are needed; {_SAVE_HINT.format('2 or -3', 'body')}")
    notes = list(raw.notes)
    blocks = [block for block in raw.blocks if block.shape.dimension == raw.dimension]
    used = np.zeros(len(raw.points), bool)
    for block in blocks:
        used[block.corners] = True
    _check_coordinates(raw.points, blocks)
    points = _coordinates(raw, blocks, used, notes)
    if any(block.higher_order for block in blocks):
        notes.append("the cells are of higher order: only their corner vertices are used, so their sides are straight")

    cells, labels, pieces = _cells(raw, blocks, points, notes)
    renumbered = np.cumsum(used) - 1
    mesh = Simplices(points[used], renumbered[cells], labels)
    notes += check(mesh)
    parts, interfaces = find_parts(raw, mesh, used, notes)
    return FirstMesh(mesh.points, renumbered[cells], find_regions(raw, pieces), parts, notes, interfaces)


def _check_coordinates(points: np.ndarray, blocks: list[Block]) -> None:
    unusable = ~(np.abs(points) < _LARGEST_COORDINATE).all(axis=1)
    for block in blocks:
        bad = unusable[block.corners]
        if bad.any():
            raise InputError(
                f"element {block.labels[bad.any(axis=1)][0]} has a vertex at {position(points[block.corners[bad][0]])};"
                f" coordinates must be finite numbers below {_LARGEST_COORDINATE:g}"
            )


def _coordinates(raw: RawMesh, blocks: list[Block], used: np.ndarray, notes: list[str]) -> np.ndarray:
    """The points with as many coordinates as the cells have dimensions."""
    points = raw.points.astype(np.float64)
    if points.shape[1] < raw.dimension:
        raise InputError(f"the file has {blocks[0].shape.plural}, but its points have only two coordinates")
    if points.shape[1] == raw.dimension:
        return points
    heights = points[used, 2]
    for block in blocks if np.ptp(heights) > 0 else ():
        extents = np.ptp(points[block.corners], axis=1)
        tilted = np.flatnonzero(extents[:, 2] > _PLANE * extents.max(axis=1) + 4 * np.spacing(np.abs(heights).max()))
        if len(tilted):
            raise InputError(
                f"this is a surface in space with no volume cells: element {block.labels[tilted[0]]} at "
                f"{position(points[block.corners[tilted[0]]].mean(axis=0))} is not parallel to the x-y plane, as a 2D "
                f"mesh must be; for a 3D model {_SAVE_HINT.format(3, 'volume')}"
            )
    negligible = _PLANE * np.ptp(points[used, :2], axis=0).max()
    if np.ptp(heights) > negligible + 4 * np.spacing(np.abs(heights).max()):
        raise InputError(
            f"this is a surface in space with no volume cells: it lies in several planes, from z = {heights.min():g} "
            f"to z = {heights.max():g}; for a 3D model {_SAVE_HINT.format(3, 'volume')}"
        )
    if abs(heights[0]) > negligible:
        notes.append(f"the mesh lies in the plane z = {heights[0]:g} and is read as 2D")
    return points[:, :2]


def _cells(
    raw: RawMesh, blocks: list[Block], points: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, np.ndarray, Pieces]:
    """The simplices, the file's number for each, and the simplices of each element."""
    cells: list[np.ndarray] = []
    cell_labels, pieces = [], Pieces.none(raw.element_count)
    for shape in dict.fromkeys(block.shape for block in blocks):
        alike = [block for block in blocks if block.shape == shape]
        corners = np.concatenate([block.corners for block in alike])
        kept, rows = _distinct(corners)
        if len(kept) < len(corners):
            notes.append(f"{len(corners) - len(kept)} {shape.plural} repeat others, and each cell is used once")
        corners, labels = corners[kept], join([block.labels for block in alike])[kept]

        simplices, origins = split_cells(shape, corners, points)
        collapsed = np.flatnonzero(np.bincount(origins, minlength=len(corners)) == 0)
        if len(collapsed):
            centre = position(points[corners[collapsed[0]]].mean(axis=0))
            raise InputError(f"element {labels[collapsed[0]]} at {centre} is degenerate: it repeats its corners")
        if shape.corners > shape.dimension + 1:
            into = "triangles" if shape.dimension == 2 else "tetrahedra"
            notes.append(f"{len(corners)} {shape.plural} are split into {len(simplices)} {into}")
        pieces.record(join([block.elements for block in alike]), rows, origins, offset=sum(map(len, cells)))
        cells.append(simplices)
        cell_labels.append(labels[origins])
    return np.concatenate(cells), join(cell_labels), pieces


def _distinct(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that first have each set of corners, in the file's order, and which of them each row equals."""
    _, first, inverse = np.unique(row_keys(np.sort(corners, axis=1)), return_index=True, return_inverse=True)
    kept = np.sort(first)
    return kept, np.searchsorted(kept, first[inverse])
