"""Values of u at points."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..mesh.curved.bending import Curve
from ..mesh.first import place
from ..mesh.simplices import Simplices
from ..parallel.errors import InputError
from ..parallel.reductions import largest, smallest, total
from . import polynomials
from .cellwise import barycentric_gradients
from .space import Space

SLACK = 1e-5
"""A point may miss the body by this share of its size, as one on a slanted face does when typed with few digits."""


def _surrounding(mesh: Simplices, point: np.ndarray) -> np.ndarray:
    """The cells whose bounding box holds the point."""
    sides = np.zeros(len(mesh.points), np.uint8)
    for axis, coordinate in enumerate(point):
        for bit, side in enumerate([mesh.points[:, axis] <= coordinate, mesh.points[:, axis] >= coordinate]):
            sides |= side.view(np.uint8) << np.uint8(2 * axis + bit)
    return np.flatnonzero(np.bitwise_or.reduce([sides.take(corner) for corner in mesh.cells.T]) == 4**mesh.dim - 1)


@dataclass(frozen=True)
class _Location:
    """A point's place in a `cell`, which is -1 on the other ranks.

    It lies `depth` inside the nearest facet, which has the `outward` normal. `width` is the cell's longest edge.
    """

    cell: int
    barycentric: np.ndarray
    depth: float
    outward: np.ndarray
    width: float


def _locate(mesh: Simplices, point: np.ndarray, cells: np.ndarray) -> _Location | None:
    """Among all ranks' `cells`, the one in which the point lies deepest; None if there are no cells."""
    gradients = barycentric_gradients(mesh, cells)
    gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
    barycentric = np.einsum("cix,cx->ci", gradients, point - mesh.points[mesh.cells[cells, 0]])
    barycentric[:, 0] += 1
    slopes = np.linalg.norm(gradients, axis=2)
    depths = (barycentric / slopes).min(axis=1)
    depth = largest(mesh.comm, depths.max(initial=-np.inf))
    if depth == -np.inf:
        return None
    rank = smallest(mesh.comm, mesh.comm.rank if depth in depths else mesh.comm.size)
    mine = None
    if rank == mesh.comm.rank:
        best = depths.argmax()
        facet, corners = (barycentric[best] / slopes[best]).argmin(), mesh.points[mesh.cells[cells[best]]]
        width = np.linalg.norm(corners[:, None] - corners, axis=2).max()
        mine = _Location(cells[best], barycentric[best], depth, -gradients[best, facet] / slopes[best, facet], width)
    found = mesh.comm.bcast(mine, root=rank)
    return found if mine else replace(found, cell=-1)


def _under_curve(point: np.ndarray, location: _Location, curves: Sequence[Curve], slack: float) -> bool:
    """Whether the point lies in the gap between a straight facet and the curved shape that arches over it."""
    with np.errstate(all="ignore"):
        ways = [curve.project(point[None], np.array([location.width]))[0] - point for curve in curves]
    return any(
        np.linalg.norm(way) - location.depth <= location.width / 2 and way @ location.outward >= -slack for way in ways
    )


class Probes:
    """Finds `points` in a space's mesh, or between it and the `curves`, where u is extrapolated. Collective."""

    def __init__(
        self, space: Space, points: Iterable[Any], curves: Sequence[Curve], key: str = "output.probes"
    ) -> None:
        self.space, mesh = space, space.mesh
        found = []
        for given in points:
            if len(point := np.asarray(given, float)) != mesh.dim:
                raise InputError(f"{key}: {place(point)} has {len(point)} coordinates, but the mesh is {mesh.dim}D")
            slack, best = SLACK * mesh.diameter, _locate(mesh, point, _surrounding(mesh, point))
            if best is None or best.depth < -1e-9 * best.width:
                best = _locate(mesh, point, np.arange(len(mesh)))
            if best is None or not (best.depth >= -slack or _under_curve(point, best, curves, slack)):
                raise InputError(f"{key}: {place(point)} lies outside the mesh")
            found.append(best)
        cells = np.array([location.cell for location in found], int)
        self._mine, self._cells = cells >= 0, cells[cells >= 0]
        barycentric = np.reshape([location.barycentric for location in found], (-1, mesh.dim + 1))
        self._table = polynomials.tabulate(space.element.full_degree, barycentric[self._mine])

    def __call__(self, values: np.ndarray) -> np.ndarray:
        result = np.zeros(len(self._mine))
        result[self._mine] = (self.space.cellwise(values, self._cells) * self._table).sum(axis=1)
        return total(self.space.mesh.comm, result)
