"""The range of the initial and the Dirichlet values, and a first frame that keeps within it."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from ..fem.discretisation import Discretisation, State
from ..fem.equation import Equation
from ..fem.previous import InitialData
from ..parallel.errors import InputError, collective
from ..parallel.reductions import largest
from .statistics import extremes

VISIBLE = 0.02
"""The share of its range by which the first frame may leave that range."""


def _range_of(comm: MPI.Intracomm, arrays: list[np.ndarray]) -> np.ndarray:
    mine = np.max([[-each.min(initial=np.inf), each.max(initial=-np.inf)] for each in arrays], axis=0)
    return largest(comm, mine) * [-1, 1]


def _initial_samples(initial: InitialData, discretisation: Discretisation, equation: Equation) -> list[np.ndarray]:
    """The data's means over the cells, and their values at the nodes where they have some."""
    field, space, mesh = equation.model, equation.space, equation.mesh
    lives = field.lives[mesh.labels]
    samples = [np.broadcast_to(initial.projections(discretisation)[equation.number].polynomial[:, 0], len(mesh))[lives]]
    if field.initial.variables and field.initial_from_bulk is None:
        try:
            with collective(mesh.comm):
                for label, cells in field.initial.groups(mesh.labels):
                    nodes = space.dofs[cells[lives[cells]], : len(space.element.nodes)]
                    points = space.node_points[np.flatnonzero(np.bincount(nodes.ravel()))]
                    samples.append(field.initial.values(label, points.T.copy(), initial.t))
        except InputError:  # They may be singular at a vertex.
            return [np.array([-np.inf, np.inf])]
    return samples


def dirichlet_samples(state: State, group: list[int]) -> list[np.ndarray]:
    equations = (state.discretisation.equations[number] for number in group)
    return [state.parts[each.number][each.dirichlet.dofs] for each in equations if each.dirichlet is not None]


def initial_ranges(state: State, t: float) -> list[np.ndarray]:
    """By group of fields, the least and the largest of the initial and the Dirichlet values. Collective."""
    discretisation, initial, ranges = state.discretisation, InitialData(t), []
    for group in discretisation.model.groups:
        samples = dirichlet_samples(state, group)
        for number in group:
            samples += _initial_samples(initial, discretisation, discretisation.equations[number])
        ranges.append(_range_of(discretisation.comm, samples))
    return ranges


def first_frame(state: State, t: float) -> State:
    """The projection of a jump rings. If the initial `state` does, its frame shows the data themselves. Collective."""
    discretisation, model, found = state.discretisation, state.discretisation.model, extremes(state)
    shown = state.copy()
    for group, (least, most) in zip(model.groups, initial_ranges(state, t), strict=True):
        slack = VISIBLE * (most - least) + 1e-9 * max(abs(least), abs(most))
        stores = all(model.fields[number].name in model.differential for number in group[:1])
        if stores and (found[group, 0].min() < least - slack or found[group, 1].max() > most + slack):
            data = InitialData(t).guess(discretisation)
            for number in group:
                shown.parts[number][:] = np.clip(data.parts[number], least, most)
    discretisation.impose_dirichlet_values(t, shown.values)
    return shown
