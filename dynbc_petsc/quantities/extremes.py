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
from ._peaks import Search
from ._sums import first_place, range_of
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
    """`[:, i]`: the coefficients of the element's function i in Bernstein's polynomials."""
    degree = element.full_degree
    powers = np.array([(degree - sum(each), *each) for each in polynomials.exponents(element.dim, degree)])
    multinomials = [math.factorial(degree) / math.prod(map(math.factorial, each)) for each in powers]
    points = powers / degree
    bernstein = np.prod(points[:, None] ** powers, axis=2) * multinomials
    table = np.linalg.solve(bernstein, polynomials.tabulate(degree, points) @ element.basis.T)
    return np.where(np.abs(table) < 1e-12, 0.0, table)  # Most are zero, and are skipped.


def _candidates(equation: Equation, values: np.ndarray, at_nodes: list[float], with_places: bool) -> list[list[float]]:
    """For each side, this rank's largest side · value, or else that of all nodes, followed by its first place."""
    space, least, most, slack = equation.space, -at_nodes[0], at_nodes[1], _slack(at_nodes)
    tops = at_nodes
    if equation.degree > 1 and least <= most:
        present = None if equation.present is None else equation.present.view(np.uint8)
        peaks = _search(space.element).peaks(values, space.dofs, equation.mesh, present, least, most, slack)
        tops = list(map(max, _tops(peaks[0]), at_nodes))
    candidates = [[top] for top in tops]
    for side, candidate, at_node in zip(_SIDES, candidates, at_nodes, strict=True) if with_places else ():
        if candidate[0] > at_node:
            candidate += first_place(*peaks, side, candidate[0] - slack)
        else:
            nodes = nodal_values(equation, values), nodal_values(equation, space.node_points)
            candidate += first_place(*nodes, side, at_node - slack)
    return candidates


def _tops(values: np.ndarray) -> list[float]:
    least, most = range_of(values)
    return [-least, most]


def _slack(tops: list[float]) -> float:
    return TIE * (tops[0] + tops[1]) + 1e-12 * max(abs(tops[0]), abs(tops[1]))


def _best(by_rank: np.ndarray, slack: float) -> list[float]:
    """Of the ranks' candidates."""
    tops = by_rank[:, 0].copy()
    top = float(tops.max())
    return [top, *first_place(tops, by_rank[:, 1:], 1, top - slack)] if by_rank.shape[1] > 1 else [top]


def extreme_columns(state: State) -> dict[str, float]:
    """The short form has those of u alone, each with the first of its places in the order of x, y and z. Collective."""
    comm, declared = state.discretisation.comm, state.discretisation.model.declared
    fields = list(zip(state.discretisation.equations, state.parts, strict=True))[: None if declared else 1]
    at_nodes = largest(comm, [_tops(nodal_values(*field)) for field in fields]).tolist()
    found = [_candidates(*field, tops, not declared) for field, tops in zip(fields, at_nodes, strict=True)]
    if comm.size > 1:
        everyones = gathered(comm, found)
        found = [[_best(everyones[:, i, side], _slack(tops)) for side in (0, 1)] for i, tops in enumerate(at_nodes)]
    columns: dict[str, float] = {}
    places: dict[str, float] = {}
    for (equation, _), extremes in zip(fields, found, strict=True):
        for side, word, (top, *place) in zip(_SIDES, ("min", "max"), extremes, strict=True):
            columns[f"{word}_{equation.name}"] = side * top if math.isfinite(top) else math.nan
            places |= {f"{word}_{equation.name}_{axis}": each for axis, each in zip(AXES, place, strict=False)}
    return columns | places
