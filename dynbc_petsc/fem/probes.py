"""Values of u at points."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..mesh.simplices import Simplices
from ..mesh.tree import place
from ..parallel.errors import InputError
from ..parallel.reductions import largest, smallest, total
from . import polynomials
from .cellwise import barycentric_gradients
from .space import Space


def _surrounding(mesh: Simplices, point: np.ndarray) -> np.ndarray:
    """The cells whose bounding box holds the point."""
    sides = np.zeros(len(mesh.points), np.uint8)
    for axis, coordinate in enumerate(point):
        for bit, side in enumerate([mesh.points[:, axis] <= coordinate, mesh.points[:, axis] >= coordinate]):
            sides |= side.view(np.uint8) << np.uint8(2 * axis + bit)
    return np.flatnonzero(np.bitwise_or.reduce([sides.take(corner) for corner in mesh.cells.T]) == 4**mesh.dim - 1)


def _deepest(mesh: Simplices, point: np.ndarray, cells: np.ndarray) -> tuple[float, int, np.ndarray] | None:
    """Among all ranks' `cells`, the one in which the point's smallest barycentric coordinate is largest.

    Returns that coordinate, the cell (-1 on the other ranks) and all coordinates; None if there are no cells.
    """
    inner = np.einsum("cix,cx->ci", barycentric_gradients(mesh, cells), point - mesh.points[mesh.cells[cells, 0]])
    barycentric = np.column_stack([1 - inner.sum(axis=1), inner])
    depths = barycentric.min(axis=1)
    depth = largest(mesh.comm, depths.max(initial=-np.inf))
    if depth == -np.inf:
        return None
    rank = smallest(mesh.comm, mesh.comm.rank if depth in depths else mesh.comm.size)
    if rank != mesh.comm.rank:
        return depth, -1, np.zeros(mesh.dim + 1)
    return depth, cells[depths.argmax()], barycentric[depths.argmax()]


class Probes:
    """Finds `points` in a space's mesh. On a `curved` domain they may lie a little outside its cells. Collective."""

    def __init__(self, space: Space, points: Iterable[Any], curved: bool, key: str = "output.probes") -> None:
        self.space, mesh = space, space.mesh
        found = []
        for point in points:
            if len(point) != mesh.dim:
                raise InputError(f"{key}: {place(point)} has {len(point)} coordinates, but the mesh is {mesh.dim}D")
            best = _deepest(mesh, np.asarray(point, float), _surrounding(mesh, point))
            if best is None or best[0] < -1e-9:
                best = _deepest(mesh, np.asarray(point, float), np.arange(len(mesh)))
            if best is None or best[0] < (-0.75 if curved else -1e-6):
                raise InputError(f"{key}: {place(point)} lies outside the mesh")
            found.append(best)
        cells = np.array([cell for _, cell, _ in found], int)
        self._mine, self._cells = cells >= 0, cells[cells >= 0]
        barycentric = np.reshape([coordinates for _, _, coordinates in found], (-1, mesh.dim + 1))
        self._table = polynomials.tabulate(space.element.full_degree, barycentric[self._mine])

    def __call__(self, values: np.ndarray) -> np.ndarray:
        result = np.zeros(len(self._mine))
        result[self._mine] = (self.space.cellwise(values, self._cells) * self._table).sum(axis=1)
        return total(self.space.mesh.comm, result)
