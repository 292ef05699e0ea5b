"""The built-in first meshes."""

from __future__ import annotations

from itertools import permutations, product

import numpy as np

from .first import FirstMesh, Group
from .forest.roots import outer_facets

_SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))


def _cells_around_origin(dim: int, without_corner: bool) -> np.ndarray:
    """The corners of the simplices that fill [-2, 2]^dim, orthant by orthant."""
    if dim == 2:  # A square cut by both diagonals.
        ring = [(0, 0), (2, 0), (2, 2), (0, 2)]
        orthant = np.array([[ring[side], ring[(side + 1) % 4], (1, 1)] for side in range(4)])
    else:  # A cube cut into six tetrahedra around the diagonal that starts at the origin.
        steps = 2 * np.eye(3, dtype=int)
        orthant = np.array([np.cumsum([(0, 0, 0), *steps[list(axes)]], axis=0) for axes in permutations(range(3))])
    signs = list(product((-1, 1), repeat=dim))
    return np.concatenate([orthant * sign for sign in (signs[:-1] if without_corner else signs)])


def built_in(shape: str) -> FirstMesh:
    dim = 2 if shape in ("square", "lshape", "disk") else 3
    corners = _cells_around_origin(dim, without_corner=shape in ("lshape", "fichera"))
    lattice, inverse = np.unique(corners.reshape(-1, dim), axis=0, return_inverse=True)
    cells = inverse.reshape(-1, dim + 1)
    if shape == "ball":  # Among its equally long radii, those to the last vertices are bisected first, as in the cube.
        order = np.argsort(np.abs(lattice).sum(axis=1), kind="stable")
        lattice, cells = lattice[order], np.argsort(order)[cells]
    cell, opposite = outer_facets(cells, len(lattice))
    facets = cells[cell][np.arange(dim + 1) != opposite[:, None]].reshape(-1, dim)
    if shape in ("disk", "ball"):
        lengths = np.maximum(np.linalg.norm(lattice, axis=1, keepdims=True), 1)
        points = lattice * np.abs(lattice).max(axis=1, keepdims=True) / (2 * lengths)
        return FirstMesh(points, cells, parts=[Group("boundary", None, facets)])
    sides = {
        name: (lattice[facets, axis] == value).all(axis=1)
        for axis in range(dim)
        for name, value in zip(_SIDES[axis], (-2, 2), strict=True)
    }
    sides["notch"] = ~np.any(list(sides.values()), axis=0)
    parts = [Group(name, None, facets[on]) for name, on in sides.items() if on.any()]
    return FirstMesh(lattice / 4 + 0.5, cells, parts=parts)
