"""From the elements of a file to a checked mesh of simplices. All formats pass through here."""

import numpy as np

from ...parallel.errors import InputError
from ..first import FirstMesh
from .arrays import join, row_keys
from .checks import check
from .groups import Pieces, find_groups
from .raw import Block, RawMesh, Shape
from .simplices import Simplices, position
from .split import Splitter

_LARGEST_COORDINATE = 1e50  # keeps products of lengths finite
_PLANE = 1e-6  # the slope that still counts as level
_SAVE_HINT = "in Gmsh, mesh with -{} and put every {} into a physical group"


def convert(raw: RawMesh) -> FirstMesh:
    if raw.dimension < 2:
        content = "only points and lines" if raw.blocks else "no elements"
        raise InputError(f"the file holds {content}, but cells are needed; {_SAVE_HINT.format('2 or -3', 'body')}")
    originals = np.arange(raw.element_count)
    shapes = dict.fromkeys(block.shape for block in raw.blocks_of(raw.dimension))
    blocks = [_distinct_cells(raw, shape, originals) for shape in shapes]
    if any(block.higher_order for block in blocks):
        raw.notes.append("the cells are of higher order: only their corner vertices are used, with straight sides")
    others = sum(len(block.corners) for block in raw.blocks if block.shape.dimension < raw.dimension - 1)
    if others and not raw.has_outline:
        raw.notes.append(f"{others} elements that are neither cells nor facets, such as springs, are ignored")

    splitter = Splitter(_coordinates(raw, blocks), blocks)
    cells, labels, elements = zip(*(_split(block, splitter, raw.notes) for block in blocks), strict=True)
    used = np.bincount(np.concatenate(cells).ravel(), minlength=len(splitter.points)) > 0
    renumbered = np.where(used, np.cumsum(used) - 1, len(used))
    simplices = renumbered[np.concatenate(cells)]
    mesh = Simplices(splitter.points[used], simplices, join(labels))
    raw.notes += check(mesh)
    regions, parts, interfaces = find_groups(raw, mesh, Pieces(join(elements), originals), splitter, renumbered)
    return FirstMesh(mesh.points, simplices, regions, parts, raw.notes, interfaces)


def _distinct_cells(raw: RawMesh, shape: Shape, originals: np.ndarray) -> Block:
    """All cells of a shape in the file's order, each once. `originals` is told which element each one repeats."""
    alike = [block for block in raw.blocks if block.shape == shape]
    corners, elements = np.concatenate([block.corners for block in alike]), join([block.elements for block in alike])
    _, first, inverse = np.unique(row_keys(np.sort(corners, axis=1)), return_index=True, return_inverse=True)
    originals[elements], kept = elements[first[inverse]], np.sort(first)
    if len(kept) < len(corners):
        raw.notes.append(f"{len(corners) - len(kept)} {shape.plural} repeat others, and each cell is used once")
    labels = join([block.labels for block in alike])
    return Block(shape, corners[kept], elements[kept], labels[kept], any(block.higher_order for block in alike))


def _coordinates(raw: RawMesh, blocks: list[Block]) -> np.ndarray:
    """The points with as many coordinates as the cells have dimensions."""
    points = raw.points.astype(np.float64)
    for block in blocks:
        if (bad := ~(np.abs(points) < _LARGEST_COORDINATE).all(axis=1)[block.corners]).any():
            raise InputError(
                f"element {block.labels[bad.any(axis=1)][0]} has a vertex at {position(points[block.corners[bad][0]])};"
                f" coordinates must be finite numbers below {_LARGEST_COORDINATE:g}"
            )
    if not raw.dimension <= points.shape[1] <= 3:
        raise InputError(f"the file has {blocks[0].shape.plural}, but its points have {points.shape[1]} coordinates")
    if points.shape[1] == raw.dimension:
        return points
    used = points[np.unique(join([block.corners.ravel() for block in blocks]))]
    heights, negligible = used[:, 2], _PLANE * np.ptp(used[:, :2], axis=0).max()
    round_off = 4 * np.spacing(np.abs(heights).max())
    surface = "this is a surface in space with no volume cells: {}; for a 3D model " + _SAVE_HINT.format(3, "volume")
    for block in blocks if np.ptp(heights) > 0 else ():
        extents = np.ptp(points[block.corners], axis=1)
        if len(tilted := np.flatnonzero(extents[:, 2] > _PLANE * extents.max(axis=1) + round_off)):
            cell = f"element {block.labels[tilted[0]]} at {position(points[block.corners[tilted[0]]].mean(axis=0))}"
            raise InputError(surface.format(f"{cell} is not parallel to the x-y plane, as a 2D mesh must be"))
    if np.ptp(heights) > negligible + round_off:
        raise InputError(surface.format(f"it lies in several planes, from z = {heights.min():g} to {heights.max():g}"))
    if abs(heights[0]) > negligible:
        raw.notes.append(f"the mesh lies in the plane z = {heights[0]:g} and is read as 2D")
    return points[:, :2]


def _split(block: Block, splitter: Splitter, notes: list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The simplices of a block, with the label and the element of each."""
    simplices, origins = splitter.cells(block)
    if len(collapsed := np.flatnonzero(np.bincount(origins, minlength=len(block.corners)) == 0)):
        centre = position(splitter.points[block.corners[collapsed[0]]].mean(axis=0))
        raise InputError(f"element {block.labels[collapsed[0]]} at {centre} is degenerate: it repeats its corners")
    if block.shape.corners > block.shape.dimension + 1:
        into = "triangles" if block.shape.dimension == 2 else "tetrahedra"
        notes.append(f"{len(block.corners)} {block.shape.plural} are split into {len(simplices)} {into}")
    return simplices, block.labels[origins], block.elements[origins]
