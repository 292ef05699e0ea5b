"""Quadrilaterals, pyramids, prisms and hexahedra cut into simplices, with no new vertex.

Each function returns the simplices and, for each, the row that it came from. An element that repeats a corner to
stand for a simpler shape loses its collapsed pieces.
"""

from __future__ import annotations

import numpy as np

from .arrays import has_repeats
from .raw import QUADRILATERAL, Shape

_HALVES = np.array([[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]])  # for each of the two diagonals


def split_cells(shape: Shape, corners: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if shape.corners == shape.dimension + 1:
        return corners, np.arange(len(corners))
    if shape == QUADRILATERAL:
        return _without_collapsed(_halves(corners, _better_diagonal(points[corners])))
    # Cones from the lowest vertex over the faces. They cut the faces at that vertex just as `split_faces` does.
    triangles = np.concatenate([_face_pieces(corners[:, face]) for face in shape.faces], axis=1)
    apex = np.broadcast_to(corners.min(axis=1)[:, None, None], (*triangles.shape[:2], 1))
    return _without_collapsed(np.concatenate([apex, triangles], axis=2))


def split_faces(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return _without_collapsed(_face_pieces(corners))


def _face_pieces(corners: np.ndarray) -> np.ndarray:
    """A quadrilateral face is cut at its lowest vertex, so the cells on both sides agree."""
    return _halves(corners, corners.argmin(axis=1) % 2) if corners.shape[1] == 4 else corners[:, None, :]


def _halves(corners: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    return corners[np.arange(len(corners))[:, None, None], _HALVES[diagonal]]


def _better_diagonal(quadrilaterals: np.ndarray) -> np.ndarray:
    """The diagonal whose worse half has the better shape. Of a dented quadrilateral, that is the inner one."""
    edges = quadrilaterals[:, _HALVES] - quadrilaterals[:, np.roll(_HALVES, 1, axis=2)]
    areas = edges[..., 0, 0] * edges[..., 1, 1] - edges[..., 0, 1] * edges[..., 1, 0]
    areas *= np.sign(areas[:, 0].sum(axis=1))[:, None, None]
    quality = areas / np.maximum((edges**2).sum(axis=(3, 4)), np.finfo(float).tiny)
    return quality.min(axis=2).argmax(axis=1)


def _without_collapsed(pieces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    simplices = pieces.reshape(-1, pieces.shape[2])
    kept = np.flatnonzero(~has_repeats(simplices))
    return simplices[kept], kept // pieces.shape[1]
