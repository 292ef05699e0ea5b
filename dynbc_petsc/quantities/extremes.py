"""The least and the largest value of each field, with their places.

On elements above P1 an extreme may lie well between the nodes, where an accurate solution has it accurately too.
"""

from __future__ import annotations

import math
from functools import cache
from itertools import permutations

import numpy as np

from ..fem import polynomials
from ..fem.discretisation import State
from ..fem.element import Element
from ..fem.equation import Equation
from ..parallel.reductions import gathered, largest
from ..problem.coefficient import AXES
from ._sums import Search, first_place
from .statistics import nodal_values

TIE = 1e-7
"""Values within this share of the range count as equal, so that rounding does not choose an extreme's place."""

_DIVISIONS = {1: (240, 16), 2: (48, 8), 3: (24, 6)}
"""By dimension, those of an edge for the search within a cell, and for its start."""


@cache
def _search(element: Element) -> Search:
    dim, (divisions, coarse_divisions) = element.dim, _DIVISIONS[element.dim]
    box = np.indices(dim * (divisions + 1,)).reshape(dim, -1).T
    lattice = np.column_stack([divisions - box.sum(axis=1), box])[box.sum(axis=1) <= divisions]
    numbers, own = np.full(dim * (divisions + 2,), -1, np.int32), np.arange(len(lattice), dtype=np.int32)
    numbers[tuple(lattice[:, 1:].T)] = own
    moves = np.array([first - second for first, second in permutations(np.eye(dim + 1, dtype=int), 2)])
    beside = numbers[tuple((lattice[:, None, 1:] + moves[:, 1:]).T)].T
    neighbours = np.ascontiguousarray(np.where(beside < 0, own[:, None], beside))
    coarse = own[~(lattice % (divisions // coarse_divisions)).any(axis=1)]
    table = polynomials.tabulate(element.full_degree, lattice / divisions) @ element.basis.T
    return Search(lattice / divisions, table, neighbours, coarse, len(element.nodes))


class _Extremes:
    """Of one field. `limits` has, for the sides −1 and 1, the largest side · value. Collective."""

    def __init__(self, equation: Equation, values: np.ndarray) -> None:
        self._equation, self._nodal = equation, nodal_values(equation, values)
        space, mesh = equation.space, equation.mesh
        self.limits = self._at_nodes = self._largest(self._nodal, {-1: -math.inf, 1: -math.inf})
        least, most = -self.limits[-1], self.limits[1]
        self._slack = TIE * (most - least) + 1e-12 * max(abs(least), abs(most))
        if equation.degree > 1 and least <= most:
            present = None if equation.present is None else equation.present.view(np.uint8)
            self._peaks = _search(space.element).peaks(values, space.dofs, mesh, present, least, most, self._slack)
            self.limits = self._largest(self._peaks[0], self._at_nodes)

    def _largest(self, values: np.ndarray, others: dict[int, float]) -> dict[int, float]:
        mine = [-values.min(initial=-others[-1]), values.max(initial=others[1])]
        return dict(zip((-1, 1), largest(self._equation.mesh.comm, mine).tolist(), strict=True))

    def place(self, side: int) -> list[float]:
        """Among equal values, the first in the order of x, y and z."""
        comm, top = self._equation.mesh.comm, self.limits[side]
        if top == self._at_nodes[side]:
            values, points = self._nodal, nodal_values(self._equation, self._equation.space.node_points)
        else:
            values, points = self._peaks
        place = first_place(values, np.ascontiguousarray(points), side, top - self._slack)
        return place if comm.size == 1 else first_place(np.zeros(comm.size), gathered(comm, place), 1, 0)


def extreme_columns(state: State) -> dict[str, float]:
    """The short form has those of u alone, with their places. Collective."""
    declared = state.discretisation.model.declared
    columns: dict[str, float] = {}
    places: dict[str, float] = {}
    for equation, values in zip(state.discretisation.equations, state.parts, strict=True):
        if not (declared or equation.model.in_bulk):
            continue
        extremes = _Extremes(equation, values)
        for side, name in (-1, f"min_{equation.name}"), (1, f"max_{equation.name}"):
            columns[name] = side * extremes.limits[side] if math.isfinite(extremes.limits[side]) else math.nan
            if not declared:
                places |= {f"{name}_{axis}": each for axis, each in zip(AXES, extremes.place(side), strict=False)}
    return columns | places
