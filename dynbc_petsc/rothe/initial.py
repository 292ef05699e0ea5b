"""Refines the first meshes until they hold the initial data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..adapt.indicators import Estimate
from ..adapt.stopping import DEFAULT_DOFS, StoppingRules
from ..adapt.weights import weights_of
from ..fem.cellwise import added, mean_squares
from ..fem.discretisation import Discretisation, StateValues
from ..fem.previous import InitialData
from ..parallel.reductions import total
from ..problem import Adapt

VISIBLE = 0.01
"""What the meshes may miss of the initial data, in L² and relative to how much they vary."""

DOFS_SHARE = 0.25
"""The share of the limit on the unknowns that may be spent on that."""

MOST_LEVELS = 200

ByField = Callable[[Discretisation], list[np.ndarray]]


def resolved(initial: InitialData, discretisation: Discretisation, step: float, settings: Adapt) -> Discretisation:
    """Meshes on which the data are recognisable, and add at most the tolerance to the first estimator. Collective."""
    if settings.strategy == "doerfler":
        dofs = max(int(DOFS_SHARE * min(settings.max_dofs or DEFAULT_DOFS, DEFAULT_DOFS)), 1)
        visibly = replace(settings, tolerance=VISIBLE, max_dofs=dofs)
        discretisation = _refined(discretisation, visibly, lambda each: _relative(initial, each))
    if settings.tolerance is not None:
        discretisation = _refined(discretisation, settings, lambda each: _as_source(initial, each, step, settings))
    return discretisation


def _refined(discretisation: Discretisation, settings: Adapt, indicators: ByField) -> Discretisation:
    rules = StoppingRules(settings, transient=True)
    for level in range(MOST_LEVELS):
        pair = discretisation.pair
        bulk, surface = np.zeros(len(pair.bulk)), np.zeros(len(pair.surface))
        for field, squares in zip(discretisation.model.fields, indicators(discretisation), strict=True):
            (bulk if field.in_bulk else surface)[:] += squares
        estimate = Estimate.of_cells(pair, bulk, surface)
        estimate = estimate.on_bulk_alone(pair) if settings.surface == "tied" else estimate
        if (marks := rules.marks(discretisation, estimate, level)) is None:
            break
        discretisation = discretisation.with_meshes(pair.adapted(*marks))
    return discretisation


def _relative(initial: InitialData, discretisation: Discretisation) -> list[np.ndarray]:
    """Per cell, (data − a continuous function near it)², as shares of a mean and relative to the group's variance.

    The remainder alone would overlook a jump between cells.
    """
    data, near = initial.projections(discretisation), initial.guess(discretisation).cellwise()
    weights = [
        equation.mesh.volumes * equation.model.lives[equation.mesh.labels] / (equation.mesh.measure or 1.0)
        for equation in discretisation.equations
    ]
    missed = [
        (each.remainder + mean_squares(added(each.polynomial, -other))) for each, other in zip(data, near, strict=True)
    ]
    for group in discretisation.model.groups:
        sums = [[np.sum(data[each].polynomial[:, 0] * weights[each]), weights[each].sum()] for each in group]
        integral, measure = total(discretisation.comm, np.sum(sums, axis=0))
        mean = np.full((1, 1), integral / (measure or 1))
        variance = sum(
            np.sum((mean_squares(added(data[each].polynomial, -mean)) + data[each].remainder) * weights[each])
            for each in group
        )
        scale = max(total(discretisation.comm, variance), 1e-20 * mean.item() ** 2) or 1.0
        for number in group:
            missed[number] = missed[number] * weights[number] / scale
    return missed


def _as_source(initial: InitialData, discretisation: Discretisation, step: float, settings: Adapt) -> list[np.ndarray]:
    """The data enter the first step as the source capacity · data / step."""
    coefficients = StateValues(initial.guess(discretisation)).coefficients(initial.t)
    weights = weights_of(discretisation, coefficients, settings.weights, 1 / step)
    return [
        each.cells() * stored.remainder / step**2 * each.mesh.volumes
        for each, stored in zip(weights, initial.stored(discretisation, initial.t), strict=True)
    ]
