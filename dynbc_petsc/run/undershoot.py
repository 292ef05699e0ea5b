"""Notices a solution that falls below what the maximum principle allows."""

from __future__ import annotations

import numpy as np

from ..adapt.outcome import Outcome
from ..fem.equation import NOTHING
from ..parallel.reductions import largest
from ..quantities._sums import balance_level
from ..quantities.ranges import dirichlet_samples
from ..solver.stages import Stage

NOTICEABLE = 0.01
"""Without an accuracy, an undershoot by this share of the range is worth a note."""

NEGATIVE = 0.05
"""The same for a declared field, as a share of its largest value so far."""


class SignWatch:
    """For declared fields, in a run in time without an accuracy. Where a field grows, so does its undershoot."""

    def __init__(self) -> None:
        self._largest: dict[str, float] = {}
        self._has_noted = False

    def note(self, outcome: Outcome, row: dict[str, float]) -> str | None:
        """Once, when a field that cannot be negative is clearly so."""
        model = outcome.state.discretisation.model
        for name in () if self._has_noted else model.numbers:
            least, self._largest[name] = row[f"min_{name}"], max(self._largest.get(name, 0.0), row[f"max_{name}"])
            if least < -NEGATIVE * self._largest[name] and name in model.nonnegative():
                self._has_noted = True
                return (
                    f"At t = {outcome.time:.6g} {name} undershoots to {least:.6g}, although the model keeps it at or "
                    "above 0: the cells or the steps do not resolve it. Ask for an [accuracy]."
                )
        return None


class UndershootWatch:
    """For the short form. While no source takes heat away, u cannot fall below the least of its data. Collective."""

    def __init__(self, least: float) -> None:
        self._least, self._most = least, -np.inf

    def note(self, outcome: Outcome, row: dict[str, float]) -> str | None:
        """Once, when u falls further below that bound than is accepted."""
        if self._least == -np.inf or outcome.solved is None:
            return None
        self._least = min(self._least, self._bound(outcome.solved.stages))
        self._most = max(self._most, row["max_u"])
        accepted = outcome.noticeable or NOTICEABLE * (self._most - self._least)
        if not row["min_u"] < self._least - max(accepted, 1e-9 * abs(self._least)):
            return None
        least, self._least = self._least, -np.inf
        remedy = "Ask for an [accuracy], with a probe where it matters"
        if outcome.noticeable:
            remedy = "A probe there holds it to the accuracy"
        return (
            f"At t = {outcome.time:.6g} u undershoots to {row['min_u']:.6g}, although the data keep it at or above "
            f"{least:.6g}: the cells do not resolve a steep layer. {remedy}."
        )

    def _bound(self, stages: list[Stage]) -> float:
        """The highest level, up to the present bound, at which all sources still bring heat in."""
        bound = np.inf
        for stage in stages:
            discretisation = stage.state.discretisation
            for values in dirichlet_samples(stage.state, [0]):
                bound = min(bound, values.min(initial=np.inf))
            for term, value in zip(discretisation.sources, stage.source_values, strict=True):
                if term.model.kind == "contact":
                    continue
                sink = term.transfer_at(stage.time) if term.transfer else NOTHING.polynomial
                if term.model.kind == "source":
                    sink = stage.coefficients[term.targets[0][0].field].reaction.polynomial
                bound = min(bound, -np.inf if term.depends_on_state else balance_level(value.polynomial, sink))
            with_source = {term.targets[0][0].field for term in discretisation.sources if term.model.kind == "source"}
            for number, coefficients in enumerate(stage.coefficients):
                if number not in with_source:
                    bound = min(bound, balance_level(NOTHING.polynomial, coefficients.reaction.polynomial))
        return -largest(stages[0].state.discretisation.comm, -float(bound))
