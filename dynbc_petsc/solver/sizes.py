"""The size of each field, by which its tolerances go."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..fem.discretisation import Discretisation
from ..parallel.reductions import largest, total
from .stages import Linearisation, Stage

INFLUENCE = 1e-4
"""A field counts as at least this share of what the other fields could make it, lest its rounding set the scale."""


def largest_values(discretisation: Discretisation, joint_vectors: Sequence[np.ndarray]) -> np.ndarray:
    """By field; fields that are tied share theirs. Collective."""
    sizes = np.abs(joint_vectors).max(axis=0)
    values = largest(discretisation.comm, [sizes[part].max(initial=0) for part in discretisation.slices])
    for group in discretisation.model.groups:
        values[group] = values[group].max()
    return values


def field_sizes(stages: Sequence[Stage], jacobian: Linearisation) -> np.ndarray:
    """They are positive. Collective."""
    discretisation, shift = stages[0].state.discretisation, abs(jacobian.shifts[-1, -1])
    sizes = largest_values(discretisation, [stage.state.values for stage in stages])
    count = len(sizes)
    sums = np.zeros((count, count + 1))  # The last column is for the loads.
    sums[:, count] = [np.abs(load).sum() for load in discretisation.split(stages[-1].load)]
    for weight, matrix in (1.0, jacobian.stiffness[-1]), (shift, jacobian.masses[-1][-1]):
        for number, operator in enumerate(matrix.diagonal):
            if operator is not None:
                sums[number, number] += weight * np.abs(operator.entries).sum()
        for coupling in matrix.couplings:
            sums[coupling.row_map.field, coupling.column_map.field] += weight * np.abs(coupling.entries).sum()
    sums = total(discretisation.comm, sums)
    own = np.where(sums.diagonal() > 0, sums.diagonal(), np.inf)
    sizes = np.maximum(sizes, INFLUENCE * (sums @ np.append(sizes, 1)) / own)
    sizes[sizes == 0] = sizes[sizes > 0].min(initial=np.inf) if sizes.any() else 1.0
    for group in discretisation.model.groups:
        sizes[group] = sizes[group].max()
    return sizes
