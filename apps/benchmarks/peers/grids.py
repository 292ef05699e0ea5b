"""Meshes as arrays, for the peers to start from."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np
from scipy.spatial import Delaunay
from workloads import first_mesh


@dataclass(frozen=True)
class Grid:
    """Simplices, prisms, or quadrilaterals listed anticlockwise. Boundary facets are oriented outwards."""

    points: np.ndarray
    cells: np.ndarray
    facets: np.ndarray

    @property
    def cell_name(self) -> str:
        return {(2, 3): "triangle", (2, 4): "quadrilateral", (3, 4): "tetrahedron"}[
            self.points.shape[1], self.cells.shape[1]
        ]


def first_grid(shape: str) -> Grid:
    return simplex_grid(*map(np.array, first_mesh(shape)))


def simplex_grid(points: np.ndarray, cells: np.ndarray) -> Grid:
    flipped = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
    cells[flipped, :2] = cells[flipped, 1::-1]
    boundary: dict[frozenset[int], list[int]] = {}
    for cell in cells.tolist():
        for position, facet in enumerate(map(list, combinations(cell, len(cell) - 1))):
            if (len(cell) - 1 - position) % 2:
                facet[:2] = facet[1::-1]
            if boundary.pop(frozenset(facet), None) is None:
                boundary[frozenset(facet)] = facet
    return Grid(points, cells, np.array(list(boundary.values())))


def ball(shells: tuple[tuple[float, int], ...]) -> Grid:
    """The centre, and on each shell (radius, count) a Fibonacci lattice from pole to pole."""
    points = [np.zeros((1, 3))]
    for radius, count in shells:
        z = np.r_[-1, np.linspace(-1, 1, count + 4)[3:-3], 1]
        angle, ring = np.pi * (3 - 5**0.5) * np.arange(count), np.sqrt(1 - z**2)
        points.append(radius * np.column_stack([ring * np.cos(angle), ring * np.sin(angle), z]))
    vertices = np.vstack(points)
    return simplex_grid(vertices, Delaunay(vertices).simplices)


def box(dim: int, cells: int) -> Grid:
    """The unit square or cube with `cells` boxes a side, each cut into simplices around its diagonal."""
    number = np.arange((cells + 1) ** dim).reshape(dim * (cells + 1,))
    first_corners, strides = number[dim * (slice(-1),)].ravel(), (cells + 1) ** np.arange(dim)
    paths = np.array([np.cumsum([0, *order]) for order in permutations(strides)])
    points = np.indices(number.shape).reshape(dim, -1).T / cells
    return simplex_grid(points, (first_corners[:, None, None] + paths).reshape(-1, dim + 1))


def tensor_grid(xs: np.ndarray, ys: np.ndarray) -> Grid:
    number = np.arange(len(xs) * len(ys)).reshape(len(ys), len(xs))
    cells = np.stack([number[:-1, :-1], number[:-1, 1:], number[1:, 1:], number[1:, :-1]], axis=-1)
    ring = np.concatenate([number[0, :-1], number[:-1, -1], number[-1, :0:-1], number[:0:-1, 0]])
    points = np.stack(np.meshgrid(xs, ys), axis=-1)
    return Grid(points.reshape(-1, 2), cells.reshape(-1, 4), np.column_stack([ring, np.roll(ring, -1)]))


def bisected_square(bisections: int, scale: float) -> Grid:
    """The square's first mesh after an odd number of bisections: squares whose diagonals alternate."""
    side = 2 ** max(2, (bisections + 3) // 2 + round(np.log2(scale) / 2))
    squares = tensor_grid(*2 * [np.linspace(0, 1, side + 1)])
    rising = np.add.outer(np.arange(side), np.arange(side)).reshape(-1, 1) % 2 == 0
    cells = np.where(rising, squares.cells[:, [0, 1, 2, 2, 3, 0]], squares.cells[:, [1, 2, 3, 3, 0, 1]])
    return Grid(squares.points, cells.reshape(-1, 3), squares.facets)


def graded_lines(size: Callable[[np.ndarray], np.ndarray], scale: float) -> np.ndarray:
    """Points from 0 to 1 that are about size(x) / √scale apart."""
    x = np.linspace(0, 1, 2001)
    passed = np.concatenate([[0], np.cumsum(np.diff(x) / size((x[1:] + x[:-1]) / 2))])
    return np.interp(np.linspace(0, passed[-1], int(np.ceil(passed[-1] * scale**0.5)) + 1), passed, x)


# With order 4, the two gradings below are about the coarsest that reach the travelling source's error.


def towards_path(scale: float) -> Grid:
    """Resolves the source wherever it goes."""
    return tensor_grid(
        graded_lines(lambda x: 0.02 + 1.2 * np.maximum(abs(x - 0.5) - 0.42, 0), scale),
        graded_lines(lambda y: 0.02 + 1.2 * y, scale),
    )


def towards_end(scale: float) -> Grid:
    """Resolves the source only where it stops. That suffices because earlier errors diffuse away."""
    return tensor_grid(
        graded_lines(lambda x: 0.007 + 1.2 * abs(x - 0.9), scale), graded_lines(lambda y: 0.007 + 1.2 * y, scale)
    )
