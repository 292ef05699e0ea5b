"""The facets of a body that a picture shows: its boundary, the part of it without a surface mesh, and a cut."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from ...problem.report import Piece


def _single(facets: np.ndarray) -> np.ndarray:
    """The numbers of the rows whose set of vertices occurs once."""
    facets = np.sort(facets, axis=1)
    order = np.lexsort(facets.T)
    differs = np.concatenate([[True], np.diff(facets[order], axis=0).any(axis=1), [True]])
    return order[differs[:-1] & differs[1:]] if len(facets) else order


def _joined(points: np.ndarray) -> np.ndarray:
    """One number for equal points: ranks repeat the points that they share."""
    return np.unique(points, axis=0, return_inverse=True)[1].ravel()


def _outer_facets(points: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The facets that belong to one cell only, and these cells."""
    corners = cells.shape[1]
    facets = cells[:, list(combinations(range(corners), corners - 1))].reshape(-1, corners - 1)
    outer = _single(_joined(points)[facets])
    return facets[outer], cells[outer // corners]


def faces_towards(eye: np.ndarray, points: np.ndarray, tetrahedra: np.ndarray) -> np.ndarray:
    """The outer faces that can be seen from the direction `eye`."""
    faces, cells = _outer_facets(points, tetrahedra)
    first, second, third = points[faces.T]
    normals = np.cross(second - first, third - first)
    return faces[(normals @ eye) * (normals * (points[cells].mean(axis=1) - first)).sum(axis=1) < 0]


def bare_facets(pieces: dict[str, Piece]) -> np.ndarray:
    """`[facet, corner, axis]` for the boundary that is not dynamic. The multiplier lives on the rest."""
    bulk = pieces["bulk"]
    corners = bulk.points[_outer_facets(bulk.points, bulk.cells[:, : bulk.dim + 1])[0]]
    if "multiplier" not in pieces:
        return corners
    both = np.concatenate([corners, pieces["multiplier"].points[pieces["multiplier"].cells[:, : bulk.dim]]])
    single = _single(_joined(both.reshape(-1, bulk.dim)).reshape(-1, bulk.dim))
    return corners[single[single < len(corners)]]


def cut_open(nodes: np.ndarray, tetrahedra: np.ndarray) -> np.ndarray:
    """The triangles around the half of a body with the lower x. Each row of `nodes` is (x, y, z, value)."""
    plane = nodes[:, 0].min() + 0.5001 * np.ptp(nodes[:, 0])  # Just beside the vertices of a symmetric mesh.

    def by_side(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells' corners by ascending x, and how many of them stay."""
        ordered = np.take_along_axis(cells, np.argsort(nodes[cells, 0], axis=1), axis=1)
        return nodes[ordered], (nodes[cells, 0] < plane).sum(axis=1)

    def triangles(corners: np.ndarray, *polygon: tuple[int, int]) -> np.ndarray:
        """The `polygon` lists where edges cross the plane; an edge from a corner to itself stands for that corner."""
        start, end = (corners[:, list(ends)] for ends in zip(*polygon, strict=True))
        run = (end - start)[..., :1]
        vertices = start + (end - start) * (plane - start[..., :1]) / np.where(run == 0, 1, run)
        return vertices[:, [[0, k, k + 1] for k in range(1, len(polygon) - 1)]].reshape(-1, 3, 4)

    (faces, on_face), (cells, in_cell) = by_side(_outer_facets(nodes[:, :3], tetrahedra)[0]), by_side(tetrahedra)
    return np.concatenate(
        [
            faces[on_face == 3],
            triangles(faces[on_face == 2], (0, 0), (1, 1), (1, 2), (0, 2)),
            triangles(faces[on_face == 1], (0, 0), (0, 1), (0, 2)),
            triangles(cells[in_cell == 1], (0, 1), (0, 2), (0, 3)),
            triangles(cells[in_cell == 2], (0, 2), (0, 3), (1, 3), (1, 2)),
            triangles(cells[in_cell == 3], (0, 3), (1, 3), (2, 3)),
        ]
    )
