"""The rules of newest-vertex bisection for segments, triangles and tetrahedra, as tables.

Every cell is bisected at the edge between its first two vertices. Tetrahedra follow Arnold, Mukherjee and Pouly
(2000): each face has a marked edge, and a cell's tag says which they are. Faces then split exactly as triangles do,
which keeps the surface nested, and any conforming mesh can be marked.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from ..simplices import entity_corners


@dataclass(frozen=True)
class Rules:
    """`children[tag, side]` lists a child's vertices among the parent's; dim + 1 is the midpoint.

    Child 0 keeps the parent's vertex 0, and child 1 its vertex 1.
    """

    children: np.ndarray
    child_tags: np.ndarray

    @property
    def halves(self) -> np.ndarray:
        """`halves[tag, side]` has, row by row, the barycentric coordinates of a child's vertices in its parent."""
        corners = np.eye(self.children.shape[2])
        return np.vstack([corners, (corners[0] + corners[1]) / 2])[self.children]


def _side_edges(end: int) -> list[set[int]]:
    """The edges of the face that holds `end` (0 or 1) but not the refinement edge."""
    return [{end, 2}, {end, 3}, {2, 3}]


def _tag(first: np.ndarray | int, second: np.ndarray | int, flagged: bool) -> np.ndarray | int:
    return 6 * first + 2 * second + flagged


def _tetrahedron_child(tag: int, side: int) -> tuple[list[int], int]:
    choices, flagged = (tag // 6, tag // 2 % 3), bool(tag % 2)
    planar = choices[0] == choices[1] != 2
    marked = {  # The marked edge of each face of the child, by the vertex opposite it; 4 is the midpoint.
        4: _side_edges(side)[choices[side]],
        3: {side, 2},
        2: {side, 3},
        side: {4, 2 + choices[0]} if planar and flagged else {2, 3},
    }
    ends = sorted(marked[4], reverse=side == 1)
    vertices = [*ends, *sorted(set(marked) - set(ends))]
    first, second = (
        _side_edges(end).index({vertices.index(vertex) for vertex in marked[ends[1 - end]]}) for end in (0, 1)
    )
    return vertices, int(_tag(first, second, planar and not flagged))


@cache
def rules(dim: int) -> Rules:
    if dim < 3:  # These orders make the leaves follow a Sierpiński curve.
        children = [[[0], [0]], [[0, 2], [2, 1]], [[0, 2, 3], [2, 1, 3]]][dim]
        return Rules(np.array([children], np.uint8), np.zeros((1, 2), np.uint8))
    table = [[_tetrahedron_child(tag, side) for side in (0, 1)] for tag in range(18)]
    return Rules(*(np.array([[child[part] for child in pair] for pair in table], np.uint8) for part in (0, 1)))


@cache
def child_entities(dim: int, entity_dim: int) -> np.ndarray:
    """`[tag, side]` lists a child's edges or faces among the parent's, which are followed by those at the midpoint."""
    corners, middle = entity_corners(dim, entity_dim), dim + 1
    others = [[0], [1], [2], [3]] if entity_dim == 1 else [[0, 2], [1, 2], [0, 3], [1, 3], [2, 3]]
    known = [*map(set, corners.tolist()), *({*each, middle} for each in others)]
    of_children = rules(dim).children[:, :, corners]
    places = [known.index(set(each)) for each in of_children.reshape(-1, entity_dim + 1).tolist()]
    return np.array(places, np.uint8).reshape(of_children.shape[:3])


def _edge_priorities(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """`[cell, edge]` ranks the edges of `combinations`: by length, and among equal ones by vertex numbers."""
    i, j = np.array(list(combinations(range(cells.shape[1]), 2))).T
    low, high = np.minimum(cells[:, i], cells[:, j]), np.maximum(cells[:, i], cells[:, j])
    edges, inverse = np.unique((low.astype(np.int64) * len(points) + high).ravel(), return_inverse=True)
    starts, ends = np.divmod(edges, len(points))
    lengths = np.linalg.norm(points.take(starts, axis=0) - points.take(ends, axis=0), axis=1)
    # Lengths that differ by round-off count as equal, so that the choice survives a change of units.
    order = np.argsort(lengths)
    longer = np.diff(lengths[order], prepend=0) > 1e-9 * lengths[order]
    size_class = np.empty(len(edges), np.int64)
    size_class[order] = np.cumsum(longer)
    return (size_class[inverse] * len(edges) + inverse).reshape(-1, len(i))


def _starting_with_edges(corners: list[int]) -> list[list[int]]:
    """For each edge of a simplex, an order of its corners that starts with that edge's ends."""
    return [[*edge, *(corner for corner in corners if corner not in edge)] for edge in combinations(corners, 2)]


def _edge_numbers(corners: list[int], count: int) -> list[int]:
    """Where the edges between these corners stand among those of a cell with `count` corners."""
    edges = list(combinations(range(count), 2))
    return [edges.index((min(edge), max(edge))) for edge in combinations(corners, 2)]


def mark_first_mesh(points: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Make the longest edge of each cell and of each face its first refinement edge.

    Returns the reordered cells, their tags, and `[cell, j]`: the corners of the facet opposite corner j, in the order
    in which that facet is a cell of the surface.
    """
    priorities, count = _edge_priorities(points, cells), cells.shape[1]
    longest, orders = priorities.argmax(axis=1), _starting_with_edges(list(range(count)))
    cells = np.take_along_axis(cells, np.take(orders, longest, axis=0), axis=1)
    edge_orders = [_edge_numbers(order, count) for order in orders]
    priorities = np.take_along_axis(priorities, np.take(edge_orders, longest, axis=0), axis=1)
    facet_orders, marked = np.empty((len(cells), count, count - 1), np.uint8), []
    for j in range(count):
        facet = [corner for corner in range(count) if corner != j]
        marked.append(priorities.take(_edge_numbers(facet, count), axis=1).argmax(axis=1))
        facet_orders[:, j] = np.take(_starting_with_edges(facet), marked[j], axis=0)
    tags = np.zeros(len(cells), np.uint8)
    if count == 4:  # The face that holds corner 0 but not corner 1 lies opposite the latter.
        tags[:] = _tag(marked[1], marked[0], False)
    return cells, tags, facet_orders
