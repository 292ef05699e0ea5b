"""Values of the fields at points."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..fem import polynomials
from ..fem.cellwise import barycentric_gradients
from ..fem.discretisation import Discretisation, State
from ..fem.equation import Equation
from ..mesh.curved.bending import Curve
from ..mesh.first import place
from ..mesh.simplices import Simplices
from ..parallel.errors import InputError
from ..parallel.reductions import smallest, total
from ._sums import pairs_in_boxes
from .functionals import Functionals

SLACK = 1e-5
"""A point may miss the body by this share of its size, as one on a slanted face does when typed with few digits."""


@dataclass(frozen=True)
class Locations:
    """For each point, the nearest of some cells of a mesh: its number, or -1 on the other ranks.

    The point has the `barycentric` coordinates there, and lies the `distance` outside of it, in the direction
    `outward`. A negative distance is its depth inside. `width` is the cell's longest edge.
    """

    cells: np.ndarray
    barycentric: np.ndarray
    distances: np.ndarray
    outward: np.ndarray
    widths: np.ndarray


def locate(mesh: Simplices, points: np.ndarray, cells: np.ndarray, margin: float) -> Locations:
    """Among all ranks' `cells` that are near, the one in which each point lies deepest. Collective."""
    ascending = np.argsort(points[:, 0])
    of_points, of_cells = pairs_in_boxes(mesh, cells, points[ascending], margin, SLACK * mesh.diameter)
    of_points = ascending[of_points]
    gradients = barycentric_gradients(mesh, of_cells)
    gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
    corners = mesh.points[mesh.cells[of_cells]]
    barycentric = np.einsum("cix,cx->ci", gradients, points[of_points] - corners[:, 0])
    barycentric[:, 0] += 1
    slopes, rows = np.linalg.norm(gradients, axis=2), np.arange(len(of_cells))
    facets = (barycentric / slopes).argmin(axis=1)
    distances, outward = -(barycentric / slopes)[rows, facets], -gradients[rows, facets] / slopes[rows, facets, None]
    if mesh.dim < points.shape[1]:
        away = points[of_points] - np.einsum("ci,cix->cx", barycentric, corners)
        heights = np.linalg.norm(away, axis=1)
        distances, outward = np.hypot(np.maximum(distances, 0), heights), away / np.maximum(heights, 1e-300)[:, None]
    widths = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).max(axis=(1, 2), initial=0)

    order = np.lexsort((distances, of_points))
    best = order[np.diff(of_points[order], prepend=-1) > 0]
    nearest = np.full(len(points), np.inf)
    nearest[of_points[best]] = distances[best]
    least = smallest(mesh.comm, nearest)
    owners = smallest(mesh.comm, np.where(nearest == least, mesh.comm.rank, mesh.comm.size))
    best = best[owners[of_points[best]] == mesh.comm.rank]
    found, shared = np.full(len(points), -1), np.zeros((len(points), mesh.dim + points.shape[1] + 2))
    found[of_points[best]] = of_cells[best]
    shared[of_points[best]] = np.column_stack([barycentric[best], outward[best], widths[best]])
    shared = total(mesh.comm, shared)
    return Locations(found, shared[:, : mesh.dim + 1], least, shared[:, mesh.dim + 1 : -1], shared[:, -1])


def _under_curves(
    points: np.ndarray, found: Locations, curves: Sequence[Curve], slack: float, embedded: bool
) -> np.ndarray:
    """Which points lie in the gap between a straight facet and the curved shape that arches over it."""
    under, widths = np.zeros(len(points), bool), np.where(found.widths > 0, found.widths, 1.0)
    for curve in curves:
        with np.errstate(all="ignore"):
            ways = curve.project(points, widths) - points
        lengths = np.linalg.norm(ways, axis=1)
        if embedded:  # A point of the surface lies on the shape itself.
            under |= (lengths <= slack) & (found.distances <= widths / 2)
        else:
            under |= (lengths + found.distances <= widths / 2) & ((ways * found.outward).sum(axis=1) >= -slack)
    return under


class Probes:
    """Finds `points` for each field. Between a facet and its curved shape, a field is extrapolated. Collective.

    A point outside the mesh is refused under the `key`, if there is one.
    """

    def __init__(
        self, discretisation: Discretisation, points: Iterable[Any], key: str | None = "output.probes"
    ) -> None:
        self.discretisation, bulk = discretisation, discretisation.pair.bulk
        given = [np.asarray(point, float) for point in points]
        for point in given:
            if len(point) != bulk.dim:
                raise InputError(f"{key}: {place(point)} has {len(point)} coordinates, but the mesh is {bulk.dim}D")
        self.points = np.reshape(given, (-1, bulk.dim))
        self._located: dict[tuple[bool, bytes], tuple[Locations, np.ndarray]] = {}
        self._functionals: dict[int, tuple[Functionals, np.ndarray]] = {}
        if key is not None and not (inside := self.inside()).all():
            raise InputError(f"{key}: {place(self.points[np.argmin(inside)])} lies outside the mesh")

    def inside(self) -> np.ndarray:
        """Which points lie in the body."""
        bulk = self.discretisation.pair.bulk
        return self._find(bulk, np.arange(len(bulk)), (True, b""))[1]

    def _find(self, mesh: Simplices, cells: np.ndarray, name: tuple[bool, bytes]) -> tuple[Locations, np.ndarray]:
        if name not in self._located:
            curves, slack = self.discretisation.model.curves, SLACK * self.discretisation.pair.bulk.diameter
            found = locate(mesh, self.points, cells, 0.5 if curves else 0.0)
            inside = found.distances <= slack
            if curves and not inside.all():
                inside |= _under_curves(self.points, found, curves, slack, mesh.dim < self.points.shape[1])
            self._located[name] = found, inside
        return self._located[name]

    def locations(self, equation: Equation) -> tuple[Locations, np.ndarray]:
        """Where the points are among the field's cells, and which of them the field reaches."""
        if equation.present is None:
            return self._find(equation.mesh, np.arange(len(equation.mesh)), (equation.model.in_bulk, b""))
        name = equation.model.in_bulk, equation.model.lives.tobytes()
        return self._find(equation.mesh, np.flatnonzero(equation.present), name)

    def of_field(self, state: State, equation: Equation) -> np.ndarray:
        """The values, with nan where the field does not reach."""
        return total(self.discretisation.comm, self.shares(state, equation))

    def shares(self, state: State, equation: Equation) -> np.ndarray:
        """What this rank adds to these values."""
        if equation.number not in self._functionals:
            found, inside = self.locations(equation)
            mine, space = np.flatnonzero(found.cells >= 0), equation.space
            weights = polynomials.tabulate(equation.degree, found.barycentric[mine]) @ space.element.basis.T
            at_points = Functionals(mine, space.dofs[found.cells[mine]], weights)
            self._functionals[equation.number] = at_points, np.where(inside, 0.0, np.nan)
        at_points, blank = self._functionals[equation.number]
        values = state.values[self.discretisation.slices[equation.number]]
        return at_points.add(blank.copy(), values)
