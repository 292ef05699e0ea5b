"""Refines the first meshes until they hold the initial data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..adapt.estimator import TERMS, Estimate
from ..adapt.refining import DEFAULT_DOFS, Refining
from ..adapt.weights import RobustWeights, StandardWeights
from ..fem.cellwise import added, mean_squares
from ..fem.discretisation import Discretisation
from ..fem.past import Initial
from ..parallel.reductions import total
from ..problem import Adapt

VISIBLE = 0.01
"""What the meshes may miss of the initial data, relative and in L², even where the first step would forget it."""

DOFS_SHARE = 0.25
"""The share of the limit on the unknowns that may be spent on that."""

MOST_LEVELS = 200


def resolved(initial: Initial, on: Discretisation, step: float, settings: Adapt) -> Discretisation:
    """Meshes on which the data are recognisable, and add at most the tolerance to the first estimator. Collective."""
    if settings.strategy == "doerfler":
        dofs = max(int(DOFS_SHARE * min(settings.max_dofs or DEFAULT_DOFS, DEFAULT_DOFS)), 1)
        on = _refined(on, replace(settings, tolerance=VISIBLE, max_dofs=dofs), lambda on: _relative(initial, on))
    if settings.tolerance is not None:
        on = _refined(on, settings, lambda on: _as_source(initial, on, step, settings))
    return on


def _refined(
    on: Discretisation, settings: Adapt, indicators: Callable[[Discretisation], list[np.ndarray]]
) -> Discretisation:
    refining = Refining(settings, transient=True)
    for level in range(MOST_LEVELS):
        bulk, surface = indicators(on)
        terms = np.append(total(on.comm, bulk.sum() + surface.sum()), np.zeros(len(TERMS) - 1))
        if (marks := refining.marks(on, Estimate(bulk, surface, terms).for_marking(on, settings), level)) is None:
            break
        on = on.on(on.pair.adapted(*marks))
    return on


def _missed(initial: Initial, on: Discretisation) -> list[np.ndarray]:
    """Per cell, ∫ (data − a continuous function near it)². The remainder alone overlooks a jump between cells."""
    return [
        (data.remainder + mean_squares(added(data.polynomial, -near))) * equation.mesh.volumes
        for equation, data, near in zip(
            on.equations, initial.projections(on), initial.guess(on).cellwise(), strict=True
        )
    ]


def _relative(initial: Initial, on: Discretisation) -> list[np.ndarray]:
    """Means over the bulk and over the surface, relative to the sum of the data's mean squares there."""
    measures = [equation.mesh.measure or 1.0 for equation in on.equations]
    squares = sum(
        np.sum((mean_squares(data.polynomial) + data.remainder) * equation.mesh.volumes) / measure
        for equation, data, measure in zip(on.equations, initial.projections(on), measures, strict=True)
    )
    scale = total(on.comm, squares) or 1.0
    return [missed / (measure * scale) for missed, measure in zip(_missed(initial, on), measures, strict=True)]


def _as_source(initial: Initial, on: Discretisation, step: float, settings: Adapt) -> list[np.ndarray]:
    """The data enter the first step as the source capacity · data / step."""
    weights = RobustWeights(on, 1 / step, initial.t) if settings.weights == "robust" else StandardWeights(on)
    return [
        weight * heat.remainder / step**2 * equation.mesh.volumes
        for weight, heat, equation in zip(
            (weights.bulk_cells(), weights.surface_cells()), initial.heat(on, initial.t), on.equations, strict=True
        )
    ]
