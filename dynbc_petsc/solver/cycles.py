"""Decides which fields share a multigrid cycle, and how robust that must be."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..fem.cellwise import of_cells, symmetric
from ..fem.discretisation import Discretisation
from ..parallel.database import option_names
from ..parallel.reductions import total
from .stages import Linearisation

STRONG = 0.05
"""Two groups share a cycle if a sweep from one to the other and back would leave this share of a smooth error."""
STRETCH, STRETCHED_SHARE = 12.0, 0.01
"""Point smoothing fails if this share of the cells is so many times longer than thick, as the diffusion sees them."""
SAMPLE = 400
"""Cells that each rank looks at."""


@dataclass(frozen=True)
class Cycle:
    """For some `fields` by number, in a split with this `name`.

    With `patches`, the smoother is a `PatchSmoother`. If it is `algebraic`, the only level below the finest is P1 on
    the same meshes, and goes to algebraic multigrid.
    """

    name: str
    fields: tuple[int, ...]
    patches: bool = False
    algebraic: bool = False


class Stretch(NamedTuple):
    """Whether many cells are `stretched`, and the mean aspect ratio of those that are `skewed` too, if many are.

    These are flat without a short edge. Their matrices have large positive entries, which no multigrid gets over.
    """

    stretched: bool
    skewed: float


def stretch_of(discretisation: Discretisation, jacobian: Linearisation) -> Stretch:
    """Collective."""
    bulk, sums = discretisation.pair.bulk, np.zeros(4)
    cells = np.unique((np.arange(min(SAMPLE, len(bulk))) * 0.6180339887 % 1 * len(bulk)).astype(int))
    to_all_corners = np.vstack([-np.ones(bulk.dim), np.eye(bulk.dim)])
    for equation, coefficients in zip(discretisation.equations, jacobian.coefficients[0], strict=True):
        terms = coefficients.diffusion.terms
        if not (equation.model.in_bulk and len(cells) and terms):
            continue
        upper = sum(of_cells(term.polynomial, cells)[:, :1] * term.metrics(cells) for term in terms)
        metrics = symmetric(bulk.dim, upper)
        values, matrices = np.linalg.eigvalsh(metrics), to_all_corners @ metrics @ to_all_corners.T
        aspects = np.sqrt(np.abs(values[:, -1]) / np.maximum(values[:, 0], 1e-16 * np.abs(values[:, -1]) + 1e-300))
        skewed = (aspects > STRETCH) & (np.triu(matrices, 1).max(axis=(1, 2)) > 0.05 * matrices.max(axis=(1, 2)))
        found = len(cells), np.count_nonzero(aspects > STRETCH), np.count_nonzero(skewed), aspects[skewed].sum()
        sums += np.multiply(found, len(bulk) / len(cells))
    everything, stretched, skewed, aspects = total(discretisation.comm, sums).tolist()
    least = STRETCHED_SHARE * everything
    return Stretch(stretched > least, aspects / skewed if skewed > least else 0.0)


def _strong_couplings(discretisation: Discretisation, jacobian: Linearisation) -> np.ndarray:
    """Between groups, judged by the sums of their blocks; on the diagonal, those across a contact. Collective."""
    groups = discretisation.model.groups
    group_of = {number: i for i, group in enumerate(groups) for number in group}
    sums = np.zeros((len(groups) + 1, len(groups)))  # The last row is for the diagonal blocks.
    for weight, matrix in (1.0, jacobian.stiffness[-1]), (abs(jacobian.shifts[-1, -1]), jacobian.masses[-1][-1]):
        for number, operator in enumerate(matrix.diagonal):
            sums[-1, group_of[number]] += 0.0 if operator is None else weight * operator.sums[0]
        for each in matrix.couplings:
            sums[group_of[each.row_map.field], group_of[each.column_map.field]] += weight * abs(each.entries.sum())
    sums = total(discretisation.comm, sums)
    shares = sums[:-1] / np.maximum(sums[-1], 1e-100 * sums.max() + 1e-300)[:, None]
    return shares * shares.T > STRONG


def cycles_for(discretisation: Discretisation, jacobian: Linearisation, algebraic: bool, together: bool) -> list[Cycle]:
    """With `together`, all fields share one. If an option names a field's split, each group has its own. Collective."""
    model = discretisation.model
    names = [model.fields[group[0]].name for group in model.groups]
    is_named = any(f"fieldsplit_{name}_".lower() in given.lower() for given in option_names() for name in names)
    strong = np.full((len(names),) * 2, together)
    if not (together or is_named or jacobian.symmetric):
        strong = _strong_couplings(discretisation, jacobian)
    labels = connected_components(strong, directed=False)[1] if strong.any() else np.arange(len(names))
    cycles = []
    for label in dict.fromkeys(labels.tolist()):
        members = np.flatnonzero(labels == label)
        fields = tuple(sorted(number for i in members for number in model.groups[i]))
        name = names[members[0]] if len(members) == 1 else f"{names[members[0]]}_and_more"
        in_bulk = any(model.fields[number].in_bulk for number in fields)
        cycles.append(Cycle(name, fields, algebraic or bool(strong[members].any()), algebraic and in_bulk))
    return cycles
