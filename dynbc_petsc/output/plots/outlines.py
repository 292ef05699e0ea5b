"""The geometry that pictures show: a body's boundary and its sharp edges, layers inside it, and plane sections."""

from __future__ import annotations

from functools import cached_property
from itertools import combinations

import numpy as np

from ...problem.report import Piece
from ..lagrange import linear_cells

_SHARP = np.cos(np.radians(40))


def _joined(points: np.ndarray) -> np.ndarray:
    """One number for equal points: ranks repeat the points that they share, and so do the two sides of a layer."""
    size = np.abs(points).max(initial=0) or 1
    return np.unique((points / size * 2**36).round().astype(np.int64), axis=0, return_inverse=True)[1].ravel()


def _facets(cells: np.ndarray) -> np.ndarray:
    """Those of the first cell, then those of the second, and so on."""
    corners = cells.shape[1]
    return cells[:, list(combinations(range(corners), corners - 1))].reshape(-1, corners - 1)


def _matched(facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the rows whose set of vertices occurs once, and pairs of rows with the same set."""
    facets = np.sort(facets, axis=1)
    order = np.lexsort(facets.T)
    same = ~np.diff(facets[order], axis=0).any(axis=1)
    has_twin = np.append(same, False) | np.append(False, same)
    return order[~has_twin[: len(order)]], np.column_stack([order[:-1][same], order[1:][same]])


def normals_of(triangles: np.ndarray) -> np.ndarray:
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    return normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), np.finfo(float).tiny)


def edges_of(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    return points[_facets(triangles)]


def sharp_edges(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """`[edge, end, axis]` for the rims and creases of a surface in space."""
    edges = _facets(triangles)
    rims, pairs = _matched(_joined(points)[edges])
    one, other = normals_of(points[triangles])[pairs.T // 3]
    creases = pairs[np.abs((one * other).sum(axis=1)) < _SHARP, 0]
    return points[edges[np.concatenate([rims, creases])]]


class Body:
    """The bulk mesh, cut into straight `cells` between its nodes."""

    def __init__(self, piece: Piece) -> None:
        self.piece, self.points, self.cells = piece, piece.points, linear_cells(piece)
        self.low, self.high = piece.points.min(axis=0), piece.points.max(axis=0)
        self._numbers = _joined(piece.points)
        self.skin, self.skin_cells = self._outer_facets(self.cells)

    @cached_property
    def mesh_skin(self) -> np.ndarray:
        """The boundary's facets before they are cut."""
        return self._outer_facets(self.piece.cells[:, : self.piece.dim + 1])[0]

    @cached_property
    def outline(self) -> np.ndarray:
        """`[edge, end, axis]`: in the plane the boundary, and in space its sharp edges."""
        return self.points[self.skin] if self.piece.dim == 2 else sharp_edges(self.points, self.skin)

    def faces_towards(self, eye: np.ndarray) -> np.ndarray:
        """Which faces of the skin turn their outside to the direction `eye`."""
        corners = self.points[self.skin]
        inward = self.points[self.cells[self.skin_cells]].mean(axis=1) - corners[:, 0]
        normals = normals_of(corners)
        return (normals @ eye) * (normals * inward).sum(axis=1) < 0

    def has_on_skin(self, point: np.ndarray) -> bool:
        """Whether a point lies on the boundary, to the accuracy with which straight facets follow a curved one."""
        corners = self.points[self.skin]
        slack = 0.02 * (self.high - self.low)
        return bool(((corners.min(axis=1) - slack <= point) & (point <= corners.max(axis=1) + slack)).all(axis=1).any())

    def is_inside(self, surface: Piece) -> np.ndarray:
        """Which cells of a surface belong to layers between cells: to parts that have an inner vertex of the bulk."""
        numbers = _joined(np.concatenate([self.points, surface.points]))
        inner = np.setdiff1d(numbers[: len(self.points)], numbers[self.skin])
        touches = np.isin(numbers[len(self.points) :], inner)[surface.cells[:, : surface.dim + 1]].any(axis=1)
        parts = surface.cell_data.get("part", np.zeros(len(touches)))
        return np.isin(parts, parts[touches])

    def _outer_facets(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The facets that belong to one cell only, and the numbers of these cells."""
        facets = _facets(cells)
        outer = _matched(self._numbers[facets])[0]
        return facets[outer], outer // cells.shape[1]


def section(simplices: np.ndarray, axis: int, position: float) -> np.ndarray:
    """Where a plane cuts tetrahedra, as triangles, or triangles, as segments. Each corner is (x, y, z, …)."""
    corners = simplices.shape[1]
    below = (simplices[..., axis] < position).sum(axis=1)
    is_cut = (below > 0) & (below < corners)
    simplices, below = simplices[is_cut], below[is_cut]
    ordered = np.take_along_axis(simplices, np.argsort(simplices[..., axis], axis=1)[..., None], axis=1)
    pieces = []
    for count in range(1, corners):
        # The cut edges join a corner below to one above. Four of them make two triangles, in this order.
        edges = np.array([(low, high) for low in range(count) for high in range(count, corners)])
        start, end = (ordered[below == count][:, ends] for ends in edges.T)
        share = (position - start[..., axis]) / (end - start)[..., axis]
        vertices = start + share[..., None] * (end - start)
        pieces += [vertices[:, first : first + corners - 1] for first in range(len(edges) - corners + 2)]
    return np.concatenate(pieces)
