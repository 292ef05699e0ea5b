"""The nodes of Lagrange simplices in VTK's order, as integer barycentric coordinates that sum to the degree."""

from __future__ import annotations

from functools import cache
from itertools import permutations, product

import numpy as np

from ..problem.report import Piece

_EDGES = {1: [(0, 1)], 2: [(0, 1), (1, 2), (2, 0)], 3: [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)]}
_TETRAHEDRON_FACES = [(0, 1, 3), (2, 3, 1), (0, 3, 2), (0, 2, 1)]
_BLOCK = 2**13


def vtk_cell_type(dim: int, degree: int) -> int:
    return ({1: 3, 2: 5, 3: 10} if degree == 1 else {1: 68, 2: 69, 3: 71})[dim]


@cache
def vtk_nodes(dim: int, degree: int) -> np.ndarray:
    """Corners, edges, faces, interior. The inner nodes of a face or cell are ordered like a cell of lower degree."""
    if degree <= 0:
        return np.zeros((int(degree == 0), dim + 1), dtype=int)
    corners = np.eye(dim + 1, dtype=int)
    along = np.arange(1, degree)[:, None]
    groups = [degree * corners, *((degree - along) * corners[a] + along * corners[b] for a, b in _EDGES[dim])]
    if dim == 3:
        groups += [(vtk_nodes(2, degree - 3) + 1) @ corners[list(face)] for face in _TETRAHEDRON_FACES]
    if dim > 1:
        groups.append(vtk_nodes(dim, degree - dim - 1) + 1)
    return np.concatenate(groups)


def _positions(wanted: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    position = {tuple(node): j for j, node in enumerate(nodes.tolist())}
    return np.array([position[tuple(node)] for node in wanted.tolist()])


def is_negative(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Which triangles of the plane, or tetrahedra, are in negative orientation. The corners come first in `cells`."""
    dim = points.shape[1]
    negative = np.empty(len(cells), dtype=bool)
    # Written out, on blocks that stay in the cache: several times as fast as np.linalg.det.
    for start in range(0, len(cells), _BLOCK):
        origin, *others = (points.take(cells[start : start + _BLOCK, j], axis=0) for j in range(dim + 1))
        a, b, *rest = ((corner - origin).T for corner in others)
        volumes = a[0] * b[1] - a[1] * b[0]
        for c in rest:
            volumes = volumes * c[2] + (a[1] * b[2] - a[2] * b[1]) * c[0] + (a[2] * b[0] - a[0] * b[2]) * c[1]
        negative[start : start + _BLOCK] = volumes < 0
    return negative


def vtk_cells(piece: Piece) -> np.ndarray:
    """`piece.cells` with the nodes in VTK's order. Bulk cells become positive, as VTK integrates signed volumes."""
    nodes = vtk_nodes(piece.dim, piece.degree)
    cells = piece.cells.take(_positions(nodes, piece.nodes), axis=1)
    if piece.dim == piece.points.shape[1]:
        mirror = _positions(nodes[:, [1, 0, *range(2, piece.dim + 1)]], nodes)
        negative = np.flatnonzero(is_negative(piece.points, cells))
        cells[negative] = cells.take(negative, axis=0).take(mirror, axis=1)
    return cells


def linear_cells(piece: Piece) -> np.ndarray:
    """Each cell cut into degree^dim straight simplices between its nodes (Freudenthal), oriented like the cell."""
    dim, degree = piece.dim, piece.degree
    steps = np.eye(dim, dtype=int)
    children = []
    # In the coordinates s_i = λ_i + … + λ_dim, the cell is the part of a cube's lattice where the s_i decrease.
    for origin, order in product(product(range(degree), repeat=dim), permutations(range(dim))):
        path = np.cumsum([origin, *steps[list(order)]], axis=0)
        corners = -np.diff(path, axis=1, prepend=degree, append=0)
        if corners.min() >= 0:
            if np.linalg.det(corners) < 0:
                corners[[0, 1]] = corners[[1, 0]]
            children.append(_positions(corners, piece.nodes))
    return piece.cells[:, np.array(children)].reshape(-1, dim + 1)
