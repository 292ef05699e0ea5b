"""The cells of a mesh under inspection: their facets, their geometry, and how a message points at them."""

from functools import cached_property

import numpy as np

from .arrays import row_keys


def position(point: np.ndarray) -> str:
    return "(" + ", ".join(f"{x:.12g}" for x in point) + ")"


class Simplices:
    """Triangles or tetrahedra with sorted vertices, and the number that the file gives each.

    Side `i` of a cell lies opposite its vertex `i`, and has the number `cell * (dimension + 1) + i`.
    """

    def __init__(self, points: np.ndarray, cells: np.ndarray, labels: np.ndarray) -> None:
        self.points = points
        self.cells = np.sort(cells, axis=1)
        self.labels = labels
        self.dimension = points.shape[1]
        # How far the rounding of its coordinates may have moved a point.
        self.round_off = 4 * np.finfo(float).eps * np.abs(points).max()

        self._side_vertices = np.array([np.delete(np.arange(self.dimension + 1), i) for i in range(self.dimension + 1)])
        keys = row_keys(self.cells[:, self._side_vertices].reshape(-1, self.dimension))
        self.sides_by_facet = np.argsort(keys)
        # For each facet, where its sides start in `sides_by_facet`, and how many they are.
        self.facet_starts = np.flatnonzero(np.diff(keys[self.sides_by_facet], prepend=-1))
        self.facet_counts = np.diff(self.facet_starts, append=len(keys))
        self.boundary_sides = self.sides_by_facet[self.facet_starts[self.facet_counts == 1]]
        self.boundary = self.vertices_of(self.boundary_sides)

    def cell_of(self, sides: np.ndarray) -> np.ndarray:
        return sides // (self.dimension + 1)

    def vertices_of(self, sides: np.ndarray) -> np.ndarray:
        cells, local = np.divmod(sides, self.dimension + 1)
        return self.cells[cells[:, None], self._side_vertices[local]]

    def edges(self) -> np.ndarray:
        """`[edge, cell]`: the vectors from the first vertex of each cell to its others."""
        corners = self.points.take(self.cells.T, axis=0)
        return corners[1:] - corners[0]

    @cached_property
    def determinants(self) -> np.ndarray:
        edges = self.edges()
        if self.dimension == 2:
            return edges[0, :, 0] * edges[1, :, 1] - edges[0, :, 1] * edges[1, :, 0]
        return np.einsum("ci,ci->c", edges[0], np.cross(edges[1], edges[2]))

    @cached_property
    def sizes(self) -> np.ndarray:
        """The longest edge at the first vertex: at least half the diameter."""
        edges = self.edges()
        return np.sqrt(np.einsum("eci,eci->ec", edges, edges).max(axis=0))

    def centre(self, vertices: np.ndarray) -> str:
        return position(self.points[vertices].mean(axis=0))

    def describe(self, cell: int) -> str:
        return f"element {self.labels[cell]} at {self.centre(self.cells[cell])}"
