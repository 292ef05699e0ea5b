"""Values of the fields along straight lines."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..fem.discretisation import Discretisation, State
from ..mesh.first import place
from ..parallel.errors import InputError
from ..problem.coefficient import AXES
from .probes import Probes

POINTS = 201


def require_line_in_mesh(discretisation: Discretisation, ends: Sequence[Sequence[float]]) -> None:
    """A line may leave the body, but one that hardly meets it is in the wrong place or unit. Collective."""
    dim = discretisation.pair.bulk.dim
    for point in ends:
        if len(point) != dim:
            raise InputError(f"output.lines: {list(point)} has {len(point)} coordinates, but the mesh is {dim}D")
    start, end = np.array(ends, float)
    if np.count_nonzero(Probes(discretisation, np.linspace(start, end, POINTS), key=None).inside()) < 2:
        raise InputError(
            f"output.lines: the line from {place(start)} to {place(end)} misses the mesh, or meets it in only one of "
            f"its {POINTS} points"
        )


def along_line(state: State, ends: Sequence[Sequence[float]]) -> dict[str, np.ndarray]:
    """The columns distance, x, y, z and one for each field, with nan where the line leaves it. Collective."""
    discretisation, (start, end) = state.discretisation, np.array(ends, float)
    shares = np.linspace(0, 1, POINTS)
    points = start + shares[:, None] * (end - start)
    probes = Probes(discretisation, points, key=None)
    columns = {"distance": shares * np.linalg.norm(end - start)}
    columns |= {axis: points[:, number] if number < len(start) else 0 * shares for number, axis in enumerate(AXES)}
    for equation in discretisation.equations:
        if discretisation.model.declared or equation.model.in_bulk:
            columns[equation.name] = probes.of_field(state, equation)
    return columns
