"""Gives each field the same say in the marking, whatever its unit, where no tolerance says what counts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..parallel.reductions import largest, total
from ..solver.stages import Stage
from .indicators import Estimate
from .weighing import Weighing

NOISE = 1e-9
"""A field has no say if errors of this share of its size, from cell to cell, would explain its estimator."""


def with_even_shares(stage: Stage, by_group: Sequence[Estimate], weights: Sequence[Weighing], shift: float) -> Estimate:
    """The sum of the groups' estimates, whose indicators then come from each group in equal parts. Collective."""
    plain = Estimate.combination([1.0] * len(by_group), by_group)
    squares, noise = np.array([each.square for each in by_group]), _noise(stage, weights, shift)
    counts = squares > [noise[group].sum() for group in stage.state.discretisation.model.groups]
    if not counts.any():
        return plain
    shares = counts / np.where(counts, squares, 1) * plain.square / counts.sum()
    return replace(Estimate.combination(shares, by_group), terms=plain.terms, square=plain.square)


def _noise(stage: Stage, weights: Sequence[Weighing], shift: float) -> np.ndarray:
    """By field, the squared estimator that `NOISE` would cause."""
    comm, responses = stage.state.discretisation.comm, []
    for coefficients, of_field in zip(stage.coefficients, weights, strict=True):
        diffusion, reaction = coefficients.step_means(shift)
        residuals = diffusion / of_field.plain.mesh.sizes**2 + np.abs(reaction)
        responses.append(np.sum(of_field.cells * residuals**2 * of_field.plain.mesh.volumes))
    sizes = largest(comm, [np.abs(values).max(initial=0) for values in stage.state.parts])
    return (NOISE * sizes) ** 2 * total(comm, responses)
