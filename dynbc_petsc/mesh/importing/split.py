"""Quadrilaterals, pyramids, prisms and hexahedra cut into conforming simplices."""

import numpy as np

from .arrays import find_rows, join
from .raw import QUADRILATERAL, Block

_HALVES = np.array([[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]])  # for each of the two diagonals


class Splitter:
    """Cuts without new vertices where it can. A cell that this would fold gets its own and its faces' centres.

    `cells` and `faces` return the simplices and, for each, the row that it came from. An element that repeats a corner
    to stand for a simpler shape loses its collapsed pieces. `points` grows by centres, not all of which are used.
    """

    def __init__(self, points: np.ndarray, blocks: list[Block]) -> None:
        self.points = points
        self._centred, self._centres = np.empty((0, 4), np.int64), join([])  # faces by sorted corners, and vertices
        solids = [block for block in blocks if block.shape.corners > 4]
        while solids:  # the neighbours of a centred face are cut anew, and may fold in turn
            folded = [(block.shape, block.corners[self._folded(block)]) for block in solids]
            faces = [corners[:, face] for shape, corners in folded for face in shape.faces if len(face) == 4]
            centred = np.unique(np.sort(np.concatenate([self._centred, *faces]), axis=1), axis=0)
            if len(centred := centred[~_has_repeats(centred)]) == len(self._centred):
                break
            self._centred, self._centres = centred, self._add_centres(centred)

    def cells(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        shape, corners = block.shape, block.corners
        if shape.corners == shape.dimension + 1:
            return corners, np.arange(len(corners))
        if shape == QUADRILATERAL:
            return _without_collapsed(_halves(corners, _better_diagonal(self.points[corners])))
        # Cones from the lowest vertex over the faces. They cut the faces at that vertex just as `faces` does.
        triangles = np.concatenate([self._face_pieces(corners[:, face]) for face in shape.faces], axis=1)
        apex = corners.min(axis=1)
        centred = triangles.max(axis=(1, 2)) > corners.max(axis=1)
        apex[centred] = self._add_centres(corners[centred])
        return _without_collapsed(np.dstack([np.broadcast_to(apex[:, None], triangles.shape[:2]), triangles]))

    def faces(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        return _without_collapsed(self._face_pieces(block.corners))

    def _face_pieces(self, corners: np.ndarray) -> np.ndarray:
        """A quadrilateral face is cut at its lowest vertex or at its centre, so the cells on both sides agree."""
        if corners.shape[1] < 4:
            return corners[:, None, :]
        halves = _halves(corners, corners.argmin(axis=1) % 2)
        if not len(self._centred):
            return halves
        found = find_rows(self._centred, np.sort(corners, axis=1))
        quarters = np.dstack([corners, np.roll(corners, -1, axis=1), np.repeat(self._centres[found, None], 4, axis=1)])
        return np.where(found[:, None, None] >= 0, quarters, np.concatenate([halves, np.zeros_like(halves)], axis=1))

    def _add_centres(self, corners: np.ndarray) -> np.ndarray:
        self.points = np.concatenate([self.points, self.points[corners].mean(axis=1)])
        return np.arange(len(self.points) - len(corners), len(self.points))

    def _folded(self, block: Block) -> np.ndarray:
        """The cells with a piece that is flat, or turned against the whole."""
        simplices, origins = self.cells(block)
        first, second, third = (self.points[corner] - self.points[simplices[:, 0]] for corner in simplices.T[1:])
        volumes = np.einsum("ci,ci->c", first, np.cross(second, third))
        return origins[~(volumes / np.bincount(origins, volumes)[origins] > 1e-9)]


def _halves(corners: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    return corners[np.arange(len(corners))[:, None, None], _HALVES[diagonal]]


def _better_diagonal(quadrilaterals: np.ndarray) -> np.ndarray:
    """The diagonal whose worse half has the better shape. Of a dented quadrilateral, that is the inner one."""
    edges = quadrilaterals[:, _HALVES] - quadrilaterals[:, np.roll(_HALVES, 1, axis=2)]
    areas = edges[..., 0, 0] * edges[..., 1, 1] - edges[..., 0, 1] * edges[..., 1, 0]
    areas *= np.sign(areas[:, 0].sum(axis=1))[:, None, None]
    quality = areas / np.maximum((edges**2).sum(axis=(3, 4)), np.finfo(float).tiny)
    return quality.min(axis=2).argmax(axis=1)


def _has_repeats(rows: np.ndarray) -> np.ndarray:
    return (np.diff(np.sort(rows, axis=1), axis=1) == 0).any(axis=1)


def _without_collapsed(pieces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    simplices = pieces.reshape(-1, pieces.shape[2])
    kept = np.flatnonzero(~_has_repeats(simplices))
    return simplices[kept], kept // pieces.shape[1]
