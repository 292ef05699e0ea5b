"""Refuses capacities that cancel, so that a sum of equations has no time derivative although each of them has one."""

from __future__ import annotations

import numpy as np

from ..fem.discretisation import Discretisation
from ..fem.equation import Equation
from ..mesh.first import place
from ..parallel.errors import InputError, collective

ROUNDING = 1e-12


def require_regular_capacities(discretisation: Discretisation, t: float) -> None:
    """A matrix may be singular through its zeros, since the solver knows those constraints. Collective."""
    tied = {tie.surface.name for tie in discretisation.ties}
    for mesh in discretisation.pair.bulk, discretisation.pair.surface:
        equations = [each for each in discretisation.equations if each.mesh is mesh and each.name not in tied]
        if sum(len(each.model.stored) > 1 for each in equations) < 2:
            continue
        matrices, cells = np.unique(_mean_capacities(equations, t), axis=0, return_index=True)
        matrices = _balanced(matrices)
        generic = (matrices != 0) * np.random.default_rng(0).uniform(1, 2, matrices.shape[1:])
        with collective(mesh.comm):
            for number in np.flatnonzero(_ranks(matrices) < _ranks(generic)):
                tables = [f"fields.{each.name}" for each in _dependent(equations, matrices[number])]
                raise InputError(
                    f"the capacities of {' and '.join(tables)} form a singular matrix, for example at "
                    f"{place(mesh.points[mesh.cells[cells[number]]].mean(axis=0))}. Replace one of these equations by "
                    "the combination in which the time derivatives cancel, with capacity = 0"
                )


def _mean_capacities(equations: list[Equation], t: float) -> np.ndarray:
    """`[cell, equation, field]`. A capacity that depends on its field stands there as an unremarkable number."""
    names = sorted(set().union(*(each.model.stored for each in equations)))
    matrices = np.zeros((len(equations[0].mesh), len(equations), len(names)))
    for row, equation in enumerate(equations):
        for name, capacity in (*equation.cross_capacities.items(), (equation.name, equation.capacity)):
            if capacity is not None and name in names:
                matrices[:, row, names.index(name)] = capacity.at(t).polynomial[:, 0]
        if equation.enthalpy is not None:
            matrices[:, row, names.index(equation.name)] += np.sqrt(2 + row) / np.pi
    return matrices


def _balanced(matrices: np.ndarray) -> np.ndarray:
    """Equations and fields may have any units."""
    for axis in 2, 1, 2:
        sizes = np.abs(matrices).max(axis=axis, keepdims=True)
        matrices = matrices / np.where(sizes > 0, sizes, 1)
    return matrices


def _ranks(matrices: np.ndarray) -> np.ndarray:
    return np.count_nonzero(np.linalg.svd(matrices, compute_uv=False) > ROUNDING, axis=-1)


def _dependent(equations: list[Equation], matrix: np.ndarray) -> list[Equation]:
    """Those with time derivatives that the others' combine to."""
    return [
        equation
        for row, equation in enumerate(equations)
        if matrix[row].any() and _ranks(np.delete(matrix, row, axis=0)) == _ranks(matrix)
    ]
