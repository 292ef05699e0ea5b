"""Meshes of the laser's cube, in millimetres, graded evenly along the whole track."""

from dataclasses import dataclass

import numpy as np
from grids import Grid
from laser import SIDE, SPEED, Laser
from scipy.spatial import Delaunay, KDTree

MM = 1e-3


@dataclass(frozen=True)
class Grading:
    """Rows of vertices run beside the track. Each is (its distance from the track, the spacing along it).

    `depths` are the planes between the layers of cells.
    """

    rows: tuple[tuple[float, float], ...]
    depths: tuple[float, ...]


def distances_to_track(workload: Laser, points: np.ndarray) -> np.ndarray:
    track = np.column_stack(workload.spot(np.linspace(0, workload.times[-1], 5000))) / MM
    return KDTree(track).query(points)[0]


def _face_points(workload: Laser, grading: Grading) -> np.ndarray:
    side, end = SIDE / MM, workload.times[-1]

    def track(times: np.ndarray) -> np.ndarray:
        return np.column_stack(workload.spot(times)) / MM

    steps = np.linspace(0, side, 5)
    points = [(x, y) for x in steps for y in steps if {x, y} & {0, side}]
    for distance, spacing in grading.rows:
        times = np.linspace(0, end, round(SPEED / MM * end / spacing) + 1)
        times = np.r_[-times[1], times, end + times[1]]
        tangents = track(times + 1e-6) - track(times)
        normals = tangents[:, ::-1] * [1, -1] / np.linalg.norm(tangents, axis=1, keepdims=True)
        row = np.vstack([track(times) + distance * normals, track(times) - distance * normals])
        inside = np.abs(row - side / 2).max(axis=1) < 0.47 * side
        wanted = inside & (distances_to_track(workload, row) >= 0.9 * distance)
        # Where two rows meet, as between the spiral's turns, one of them is enough.
        for point in row[wanted]:
            if np.linalg.norm(points - point, axis=1).min() > 0.5 * min(spacing, distance or spacing):
                points.append(point)
    return np.array(points)


def prisms(workload: Laser, grading: Grading) -> Grid:
    """Layers over a triangulation of the coated face. The facets are that face's triangles."""
    face = _face_points(workload, grading)
    triangles = Delaunay(face).simplices
    depths = [0, *grading.depths, SIDE / MM]
    points = np.vstack([np.column_stack([face, np.full(len(face), depth)]) for depth in depths])
    first_layer = np.hstack([triangles, triangles + len(face)])
    cells = np.vstack([first_layer + layer * len(face) for layer in range(len(depths) - 1)])
    return Grid(points, cells, triangles[:, ::-1])


def tetrahedra(workload: Laser, grading: Grading) -> Grid:
    """Each prism cut in three. Sorting its vertices makes neighbours cut their common side alike."""
    grid = prisms(workload, grading)
    cells = np.sort(grid.cells, axis=1)[:, [0, 1, 2, 3, 1, 2, 3, 4, 2, 3, 4, 5]].reshape(-1, 4)
    flipped = np.linalg.det(grid.points[cells[:, 1:]] - grid.points[cells[:, :1]]) < 0
    cells[flipped, :2] = cells[flipped, 1::-1]
    return Grid(grid.points, cells, grid.facets)
