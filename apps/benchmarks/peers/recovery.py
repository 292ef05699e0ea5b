"""A gradient-recovery estimator for P1 in whole-array NumPy, and Dörfler marking.

It serves the L-shape and the Fichera corner, whose sides are parallel to the axes.
"""

from math import factorial

import numpy as np

CHUNK = 8192  # cells whose temporaries stay in the cache


def squared_indicators(points: np.ndarray, cells: np.ndarray, u: np.ndarray) -> np.ndarray:
    """‖∇u − its nodal average‖² on each cell, plus the same for ∇_Γ u on its boundary facets."""
    dim = points.shape[1]
    coordinates = np.ascontiguousarray(points.T)
    indicators = _recovery_errors(coordinates, cells, u)
    on_boundary = ((coordinates == 0) | (coordinates == 1)).any(axis=0) | (coordinates >= 0.5).all(axis=0)
    touching = np.flatnonzero(sum(on_boundary.view(np.int8)[corner] for corner in cells.T) >= dim)
    candidates = cells[touching]
    corners = points[candidates]
    in_notch = (corners >= 0.5).all(axis=2)
    # Each side by itself: ∇_Γ u is not continuous around the domain's edges.
    for axis in range(dim):
        height = corners[:, :, axis]
        for on_side in height == 0, height == 1, (height == 0.5) & in_notch:
            hosts = on_side.sum(axis=1) == dim
            vertices, facets = np.unique(candidates[hosts][on_side[hosts]], return_inverse=True)
            in_plane = np.delete(coordinates[:, vertices], axis, axis=0)
            indicators[touching[hosts]] += _recovery_errors(in_plane, facets.reshape(-1, dim), u[vertices])
    return indicators


def mark(indicators: np.ndarray, fraction: float) -> np.ndarray:
    """The fewest cells that hold `fraction` of the sum."""
    descending = np.sort(indicators)[::-1]
    sums = np.cumsum(descending)
    return indicators >= descending[np.searchsorted(sums, fraction * sums[-1])]


def cofactors(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From corners[axis, corner, cell]: det J · ∇λ_k as [k − 1, axis, cell] for k ≥ 1, and det J."""
    edges = (corners[:, 1:] - corners[:, :1]).transpose(1, 0, 2)
    if len(edges) == 1:
        rows = np.ones_like(edges)
    elif len(edges) == 2:
        rows = np.array([[edges[1, 1], -edges[1, 0]], [-edges[0, 1], edges[0, 0]]])
    else:
        rows = np.array(
            [
                [a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)]
                for a, b in ((edges[k - 2], edges[k - 1]) for k in range(3))
            ]
        )
    return rows, (rows[0] * edges[0]).sum(axis=0)


def _recovery_errors(coordinates: np.ndarray, cells: np.ndarray, u: np.ndarray) -> np.ndarray:
    dim, count = coordinates.shape
    corners = np.ascontiguousarray(cells.T, dtype=np.intp)
    chunks = [slice(start, start + CHUNK) for start in range(0, len(cells), CHUNK)]
    gradients, volumes, errors = np.empty((dim, len(cells))), np.empty(len(cells)), np.empty(len(cells))
    for chunk in chunks:
        rows, determinant = cofactors(coordinates.take(corners[:, chunk], axis=1))
        values = u[corners[:, chunk]]
        gradients[:, chunk] = np.einsum("kac,kc->ac", rows, values[1:] - values[0]) / determinant
        volumes[chunk] = abs(determinant) / factorial(dim)
    averages = np.array([sum(np.bincount(corner, part, count) for corner in corners) for part in gradients])
    averages /= np.bincount(corners.ravel(), minlength=count)
    for chunk in chunks:
        defects = averages.take(corners[:, chunk], axis=1) - gradients[:, None, chunk]
        errors[chunk] = np.einsum("akc,akc->c", defects, defects) + (defects.sum(axis=1) ** 2).sum(axis=0)
    return errors * volumes / ((dim + 1) * (dim + 2))
