"""Bends the first mesh's cells, on one rank, so that a curved boundary can move into them.

Where the body is convex, new boundary vertices move outwards, which harms no cell. At a hole they move inwards, and
the cells must give way, as they must on one side of a curved face between cells. Such an edge gets a bulge, the way
from its middle to the shape, which bending.py blends into its cells. Where that squeezes a cell, the edges around it
bulge too.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from ...parallel.star import scatter
from ..forest.bisection import rules
from ..simplices import number_entities
from .bending import Curve, curved_middles

SQUEEZED = 0.6
"""Edges give way where a cell would locally keep less than this share of its volume."""

LAYERS = 2
"""How many layers of cells around a squeezed one may help."""


def edge_bulges(
    points: np.ndarray,
    cells: np.ndarray,
    tags: np.ndarray,
    labels: np.ndarray,
    facet_parts: np.ndarray,
    shapes: np.ndarray,
    curves: Sequence[Curve],
) -> np.ndarray | None:
    """`[cell, edge]`, with the edges in the order of `numpy.triu_indices`; None if no edge bulges.

    The arguments are as in `Roots`, but `facet_parts` has both sides of the interior facets that must keep their form.
    """
    i, j = np.triu_indices(cells.shape[1], 1)
    edges, uses = number_entities(cells, 1, len(points))
    edges = edges[:, ::-1] if cells.shape[1] == 3 else edges  # A triangle's edges are numbered as facets.
    ends, bits = np.empty((len(uses), 2), np.int64), np.empty(len(uses), np.uint32)
    ends[edges], bits[edges] = np.stack([cells[:, i], cells[:, j]], axis=2), shapes[:, 1 << i | 1 << j]
    middles, lengths = points[ends].mean(axis=1), np.linalg.norm(np.diff(points[ends], axis=1)[:, 0], axis=1)
    ways = curved_middles(middles, bits, lengths, curves) - middles

    cell, opposite = np.nonzero(facet_parts >= 0)
    normals = _unit(_gradients(points, cells[cell])[np.arange(len(cell)), opposite])
    inward = scatter(np.zeros_like(ways), _facet_edges(edges, cell, opposite), normals[:, None])
    concave = (ways * inward).sum(axis=1) > 1e-9 * lengths
    facets, sides = number_entities(cells, cells.shape[1] - 2, len(points))
    between = (sides[facets[cell, opposite]] == 2) & (shapes[cell, shapes.shape[1] - 1 - (1 << opposite)] > 0)
    inner = _facet_edges(edges, cell[between], opposite[between])
    concave[inner] = np.linalg.norm(ways[inner], axis=2) > 1e-9 * lengths[inner]
    if not concave.any():
        return None
    bulges = ways * concave[:, None]

    near = np.flatnonzero(concave[edges].any(axis=1))
    shares = _Jacobians(points, cells[near], tags[near]).determinants(bulges[edges[near]])
    patch = near[shares.min(axis=1) < SQUEEZED]
    if len(patch):
        for _ in range(LAYERS):
            patch = np.flatnonzero(np.isin(cells, cells[patch]).any(axis=1))
        free = np.flatnonzero(np.bincount(edges[patch].ravel(), minlength=len(uses)) == np.bincount(edges.ravel()))
        directions = _directions(points, cells, edges, labels, facet_parts)[free] * lengths[free, None, None]
        # A convex edge may go any share of its way, and a concave one has gone all of it.
        curved = bits[free] > 0
        directions[curved] = 0
        directions[curved, 0] = (ways - bulges)[free[curved]]
        _give_way(_Jacobians(points, cells[patch], tags[patch]), edges[patch], bulges, free, directions, curved)
    return bulges[edges]


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _gradients(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """`[cell, i]` = ∇λ_i."""
    inner = np.linalg.inv(points[cells[:, 1:]] - points[cells[:, :1]]).swapaxes(1, 2)
    return np.concatenate([-inner.sum(axis=1, keepdims=True), inner], axis=1)


def _facet_edges(edges: np.ndarray, cell: np.ndarray, opposite: np.ndarray) -> np.ndarray:
    corners = 3 if edges.shape[1] == 3 else 4
    i, j = np.triu_indices(corners, 1)
    within = np.array([np.flatnonzero((i != corner) & (j != corner)) for corner in range(corners)])
    return edges[cell[:, None], within[opposite]]


def _directions(
    points: np.ndarray, cells: np.ndarray, edges: np.ndarray, labels: np.ndarray, facet_parts: np.ndarray
) -> np.ndarray:
    """For each edge, the projector onto the bulges that keep the boundary, its parts and the regions as they are."""
    dim, count = points.shape[1], edges.max() + 1
    facets = number_entities(cells, dim - 1, len(points))[0]
    label_sums = np.bincount(facets.ravel(), np.repeat(labels, dim + 1))
    cell, opposite = np.nonzero((label_sums[facets] != 2 * labels[:, None]) | (facet_parts >= 0))
    walls, parts = _facet_edges(edges, cell, opposite), facet_parts[cell, opposite, None]
    normals = _unit(_gradients(points, cells[cell])[np.arange(len(cell)), opposite])
    normal = np.zeros((count, dim))
    normal[walls] = normals[:, None]
    first_part = np.zeros(count, np.int32)
    first_part[walls] = parts
    creased = (np.abs((normal[walls] * normals[:, None]).sum(axis=2)) < 1 - 1e-12) | (first_part[walls] != parts)
    projectors = np.eye(dim) - normal[:, :, None] * normal[:, None, :]
    projectors[walls[creased]] = 0
    return projectors


@cache
def _sampled_slopes(dim: int) -> np.ndarray:
    """`[tag, sample, edge, k]`: the derivative by λ_k of an edge's function 4 λ_i λ_j.

    The samples are the corners, where the deepest cells end up, and the straight cells of the first bisections.
    """
    corners, (i, j), table = np.eye(dim + 1), np.triu_indices(dim + 1, 1), rules(dim)
    tags = np.arange(len(table.children))[:, None]
    samples = [np.tile(4 * (corners[:, i, None] * corners[j] + corners[:, j, None] * corners[i]), (len(tags), 1, 1, 1))]
    cells = np.tile(corners, (len(tags), 1, 1, 1))
    for _ in range(dim + 1):
        cells = (table.halves[tags] @ cells[:, :, None]).reshape(len(tags), -1, dim + 1, dim + 1)
        tags = table.child_tags[tags].reshape(len(tags), -1)
        samples.append(np.linalg.solve(cells, 4 * cells[..., i] * cells[..., j]).swapaxes(2, 3))
    return np.concatenate(samples, axis=1)


class _Jacobians:
    """Samples of the derivative J of the map from straight cells to bulging ones."""

    def __init__(self, points: np.ndarray, cells: np.ndarray, tags: np.ndarray) -> None:
        self._slopes = _sampled_slopes(points.shape[1])[tags] @ _gradients(points, cells)[:, None]
        self._identity = np.eye(points.shape[1])

    def _strains(self, bulges: np.ndarray) -> np.ndarray:
        return bulges.swapaxes(1, 2)[:, None] @ self._slopes

    def determinants(self, bulges: np.ndarray) -> np.ndarray:
        return np.linalg.det(self._identity + self._strains(bulges))

    def penalty(self, bulges: np.ndarray) -> tuple[float, np.ndarray]:
        """Σ |J − I|² + 1000 (SQUEEZED − det J)₊², and its derivative by the `bulges[cell, edge]`."""
        strains = self._strains(bulges)
        jacobians = self._identity + strains
        if len(self._identity) == 2:
            cofactors = jacobians[..., ::-1, ::-1] * [[1, -1], [-1, 1]]
        else:
            cofactors = np.cross(np.roll(jacobians, -1, axis=2), np.roll(jacobians, -2, axis=2))
        lack = np.maximum(SQUEEZED - (jacobians[:, :, 0] * cofactors[:, :, 0]).sum(axis=2), 0)
        stresses = 2 * strains - 2000 * lack[..., None, None] * cofactors
        return (strains**2).sum() + 1000 * (lack**2).sum(), (self._slopes @ stresses.swapaxes(2, 3)).sum(axis=1)


def _give_way(
    jacobians: _Jacobians,
    edges: np.ndarray,
    bulges: np.ndarray,
    free: np.ndarray,
    directions: np.ndarray,
    bounded: np.ndarray,
) -> None:
    """Add to the `free` edges' bulges the best shares of their `directions`, none negative where `bounded`."""
    from scipy.optimize import Bounds, minimize

    start, shape = bulges[free], directions.shape[:2]

    def penalty(shares: np.ndarray) -> tuple[float, np.ndarray]:
        bulges[free] = start + np.einsum("ek,ekx->ex", shares.reshape(shape), directions)
        value, slopes = jacobians.penalty(bulges[edges])
        return value, np.einsum("ex,ekx->ek", scatter(np.zeros_like(bulges), edges, slopes)[free], directions).ravel()

    limits = Bounds(np.repeat(np.where(bounded, 0.0, -1.0), shape[1]), 1.0)
    best = minimize(penalty, np.zeros(shape).ravel(), jac=True, bounds=limits, options={"maxiter": 200, "ftol": 1e-5})
    penalty(best.x)
