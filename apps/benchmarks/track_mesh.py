"""The product's fixed mesh of the laser's cube, in millimetres, graded evenly along the whole track."""

from typing import NamedTuple

import numpy as np
from grids import Grid, simplex_grid
from laser import SIDE, SPEED, Laser
from scipy.spatial import Delaunay, KDTree
from track_grids import MM, distances_to_track


class Row(NamedTuple):
    """Vertices `beside` the track on both sides, at a `depth`, and `apart` from each other along it.

    They are shifted along it by the share `stagger` of that distance.
    """

    beside: float
    depth: float
    apart: float
    stagger: float = 0.0


def _points_of(row: Row, workload: Laser) -> np.ndarray:
    def track(times: np.ndarray) -> np.ndarray:
        return np.column_stack(workload.spot(times)) / MM

    side, interval = SIDE / MM, row.apart * MM / SPEED
    times = (np.arange(-1, workload.times[-1] / interval + 1.5) + row.stagger) * interval
    tangents = track(times + 1e-6) - track(times)
    normals = tangents[:, ::-1] * [1, -1] / np.linalg.norm(tangents, axis=1, keepdims=True)
    points = np.vstack([track(times) + sign * row.beside * normals for sign in (1, -1)])
    is_inside = np.abs(points - side / 2).max(axis=1) < 0.47 * side
    points = points[is_inside & (distances_to_track(workload, points) >= 0.9 * row.beside - 0.02)]
    return np.column_stack([points, np.full(len(points), row.depth)])


def tetrahedra(workload: Laser, rows: tuple[Row, ...]) -> Grid:
    """The Delaunay mesh of the rows and the cube's corners. Its facets are those of the coated face."""
    side = SIDE / MM
    points = [(x, y, z) for x in (0, side) for y in (0, side) for z in (0, side)]
    for row in rows:
        # Where two rows meet, as between the spiral's turns, one of them is enough.
        least = 0.5 * min(row.apart, np.hypot(row.beside, row.depth) or row.apart)
        for point in _points_of(row, workload):
            if np.linalg.norm(points - point, axis=1).min() > least:
                points.append(point)
    vertices = np.array(points)
    # Points on one sphere would give flat cells, so they are all shaken a little, within the faces that they lie on.
    nearest = KDTree(vertices).query(vertices, 2)[0][:, 1:]
    vertices += np.random.default_rng(0).uniform(-0.02, 0.02, vertices.shape) * nearest * (vertices % side != 0)
    cells = Delaunay(vertices).simplices
    grid = simplex_grid(vertices, cells[np.abs(np.linalg.det(vertices[cells[:, 1:]] - vertices[cells[:, :1]])) > 1e-12])
    return Grid(grid.points, grid.cells, grid.facets[(vertices[grid.facets, 2] == 0).all(axis=1)])
