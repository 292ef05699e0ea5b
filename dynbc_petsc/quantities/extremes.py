"""The least and the largest value of each field, with their places.

On elements above P1 an extreme may lie well between the nodes, where an accurate solution has it accurately too.
"""

from __future__ import annotations

import math
from functools import cache
from itertools import permutations

import numpy as np
from mpi4py import MPI

from ..fem import polynomials
from ..fem.discretisation import State
from ..fem.element import Element
from ..fem.equation import Equation
from ..parallel.reductions import gathered, largest
from ..problem.coefficient import AXES
from ._sums import Search, first_place, range_of
from .statistics import nodal_values

TIE = 1e-7
"""Values within this share of the range count as equal, so that rounding does not choose an extreme's place."""

_SIDES = -1, 1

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
    return Search(lattice / divisions, table, neighbours, coarse, _in_bernstein(element), len(element.nodes))


def _in_bernstein(element: Element) -> np.ndarray:
    """`[i]`: the coefficients of the element's function i in Bernstein's polynomials."""
    degree = element.full_degree
    powers = np.array([(degree - sum(each), *each) for each in polynomials.exponents(element.dim, degree)])
    multinomials = [math.factorial(degree) / math.prod(map(math.factorial, each)) for each in powers]
    points = powers / degree
    bernstein = np.prod(points[:, None] ** powers, axis=2) * multinomials
    return np.linalg.solve(bernstein, polynomials.tabulate(degree, points) @ element.basis.T).T.copy()


def _of_field(equation: Equation, values: np.ndarray, with_places: bool) -> tuple[list[float], list[list[float]]]:
    """The least and the largest value, and their places: among equal values, the first in the order of x, y and z."""
    space, comm, nodal = equation.space, equation.mesh.comm, nodal_values(equation, values)
    tops = at_nodes = _tops(comm, nodal, [-math.inf, -math.inf])
    least, most = -tops[0], tops[1]
    slack = TIE * (most - least) + 1e-12 * max(abs(least), abs(most))
    if equation.degree > 1 and least <= most:
        present = None if equation.present is None else equation.present.view(np.uint8)
        peaks = _search(space.element).peaks(values, space.dofs, equation.mesh, present, least, most, slack)
        tops = _tops(comm, peaks[0], at_nodes)
    limits = [side * top if math.isfinite(top) else math.nan for side, top in zip(_SIDES, tops, strict=True)]
    if not with_places:
        return limits, []
    places = []
    for side, top, at_node in zip(_SIDES, tops, at_nodes, strict=True):
        heights, points = (nodal, nodal_values(equation, space.node_points)) if top == at_node else peaks
        places.append(first_place(heights, points, side, top - slack))
    if comm.size > 1:
        places = [first_place(np.zeros(comm.size), each, 1, 0) for each in gathered(comm, places).swapaxes(0, 1)]
    return limits, places


def _tops(comm: MPI.Intracomm, values: np.ndarray, others: list[float]) -> list[float]:
    """For each side, the largest of side · values and of the other one."""
    least, most = range_of(values)
    mine = [max(-least, others[0]), max(most, others[1])]
    return mine if comm.size == 1 else largest(comm, mine).tolist()


def extreme_columns(state: State) -> dict[str, float]:
    """The short form has those of u alone, with their places. Collective."""
    declared = state.discretisation.model.declared
    columns: dict[str, float] = {}
    for equation, values in zip(state.discretisation.equations, state.parts, strict=True):
        if declared or equation.model.in_bulk:
            limits, places = _of_field(equation, values, with_places=not declared)
            names = f"min_{equation.name}", f"max_{equation.name}"
            columns.update(zip(names, limits, strict=True))
            for name, place in zip(names, places, strict=False):
                columns.update(zip([f"{name}_{axis}" for axis in AXES], place, strict=False))
    return columns
