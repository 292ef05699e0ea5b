"""The least and the largest value of each field, with their places.

On elements above P1 an extreme may lie well between the nodes, where an accurate solution has it accurately too.
"""

from __future__ import annotations

from functools import cache
from math import factorial, prod

import numpy as np

from ..fem import polynomials
from ..fem.discretisation import State
from ..fem.equation import Equation
from ..fem.quadrature import chunks
from ..parallel.reductions import gathered, largest
from ..problem.coefficient import AXES
from .statistics import extremes, nodal_values

TIE = 1e-7
"""Values within this share of the range count as equal, so that rounding does not choose an extreme's place."""

_DIVISIONS = {1: 240, 2: 48, 3: 24}  # By dimension, those of an edge for the search within a cell.
_SIDES = {"min": -1, "max": 1}


def _lattice(dim: int, divisions: int) -> np.ndarray:
    return np.array([(divisions - sum(each), *each) for each in polynomials.exponents(dim, divisions)])


@cache
def _to_bernstein(dim: int, degree: int) -> np.ndarray:
    """To the coefficients in Bernstein's basis, between which a polynomial stays."""
    powers = _lattice(dim, degree)
    factors = [factorial(degree) / prod(map(factorial, each)) for each in powers.tolist()]
    bernstein = factors * np.prod((powers[:, None] / degree) ** powers, axis=2)
    return np.linalg.solve(bernstein, polynomials.tabulate(degree, powers / degree)).T


@cache
def _search_points(dim: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    points = _lattice(dim, _DIVISIONS[dim]) / _DIVISIONS[dim]
    return points, polynomials.tabulate(degree, points).T


def _peaks(equation: Equation, cellwise: np.ndarray, above: float, slack: float) -> tuple[np.ndarray, np.ndarray]:
    """The largest values, and their places, in the cells where the function rises `above` a level."""
    mesh = equation.mesh
    may_rise = (cellwise @ _to_bernstein(mesh.dim, equation.degree) > above).any(axis=1)
    candidates = np.flatnonzero(may_rise if equation.present is None else may_rise & equation.present)
    heights, places = [np.zeros(0)], [mesh.points[:0]]
    for chunk in chunks(len(candidates), 256):
        cells, (points, table) = candidates[chunk], _search_points(mesh.dim, equation.degree)
        values = cellwise[cells] @ table
        highest = values.max(axis=1)
        best, rises = (values >= highest[:, None] - 1e-3 * slack).argmax(axis=1), highest > above
        heights.append(highest[rises])
        places.append(np.einsum("ci,cix->cx", points[best[rises]], mesh.points[mesh.cells[cells[rises]]]))
    return np.concatenate(heights), np.concatenate(places)


def extreme_columns(state: State) -> dict[str, float]:
    """The short form has those of u alone, with their places. Collective."""
    model = state.discretisation.model
    columns: dict[str, float] = {}
    places: dict[str, float] = {}
    for equation, values, limits in zip(state.discretisation.equations, state.parts, extremes(state), strict=True):
        if not (model.declared or equation.model.in_bulk):
            continue
        if not np.isfinite(limits).all():
            columns |= {f"{kind}_{equation.name}": np.nan for kind in _SIDES}
            continue
        slack = TIE * np.ptp(limits) + 1e-12 * np.abs(limits).max()
        cellwise = equation.space.cellwise(values) if equation.degree > 1 else None
        for (kind, side), at_nodes in zip(_SIDES.items(), limits.tolist(), strict=True):
            top, found = side * at_nodes, None
            if cellwise is not None:
                found = _peaks(equation, side * cellwise, top + slack, slack)
                top = largest(equation.mesh.comm, found[0].max(initial=top))
            columns[f"{kind}_{equation.name}"] = side * top
            if model.declared:
                continue
            if found is None or top == side * at_nodes:
                found = side * nodal_values(equation, values), equation.space.node_points
            point = _first(gathered(equation.mesh.comm, _first(found[1][found[0] >= top - slack])))
            places |= {f"{kind}_{equation.name}_{axis}": each for axis, each in zip(AXES, point.tolist(), strict=False)}
    return columns | places


def _first(points: np.ndarray) -> np.ndarray:
    """In the order of x, y and z; infinite if there is none."""
    if not len(points):
        return np.full(points.shape[1], np.inf)
    for axis in range(points.shape[1]):
        least = points[:, axis].min()
        points = points[points[:, axis] <= least + 1e-12 * abs(least)]
    return points[0]
