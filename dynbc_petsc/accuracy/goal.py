"""The error that each field may have."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from ..adapt.indicators import VANISHING
from ..fem.discretisation import State
from ..fem.model import Model
from ..problem import Accuracy
from ..quantities.statistics import extremes

RESOLVABLE = 1e-9
"""A range below this share of a field's size is rounding, and counts as that share."""

TRUSTED, EXPECTED = 0.7, 0.3
"""The shares that count of the range of a state that is being tried, and of a rough later one. Either may ring."""

OF_SEED = 0.03
"""Where errors may grow, the controls aim at this share of the range so far, if that is less than the allowed error."""


class Goal:
    """A relative accuracy goes by each field's range, as far as it is known.

    A goal that `follows_seeds` is for a model in which a tiny solution may grow into a large one. Methods that take a
    state are collective.
    """

    def __init__(self, accuracy: Accuracy, model: Model, follows_seeds: bool = False) -> None:
        self._model, self._relative, self._follows_seeds = model, accuracy.relative or 0.0, follows_seeds
        self._absolute = np.array([_stated_error(accuracy, model, field.name) for field in model.fields])
        self.is_relative = np.isnan(self._absolute)
        self._needs_ranges = follows_seeds or self.is_relative.any()
        self._limits = np.tile([np.inf, -np.inf], (len(model.fields), 1))
        self._tried, self._expected = np.zeros((2, len(model.fields)))

    def _limits_with(self, state: State) -> np.ndarray:
        found = extremes(state)
        for group in self._model.groups:
            found[group] = found[group, 0].min(), found[group, 1].max()
        return np.column_stack([np.minimum(self._limits, found)[:, 0], np.maximum(self._limits, found)[:, 1]])

    def _ranges(self, limits: np.ndarray, share: float = 1.0) -> np.ndarray:
        limits = np.where(np.isfinite(limits).all(axis=1, keepdims=True), limits, 0.0)
        resolvable = RESOLVABLE * np.abs(limits).max(axis=1) / (self._relative or OF_SEED)
        return np.maximum(share * (limits[:, 1] - limits[:, 0]), resolvable)

    def start_from(self, ranges: list[np.ndarray]) -> None:
        """Each group's least and largest initial value."""
        for group, limits in zip(self._model.groups, ranges, strict=True):
            if np.isfinite(limits).all() and self._model.fields[group[0]].name in self._model.differential:
                self._limits[group] = limits

    def include(self, state: State) -> None:
        """A state whose error is under control."""
        if self._needs_ranges:
            self._limits, self._tried = self._limits_with(state), 0 * self._tried

    def try_out(self, state: State, afresh: bool = False) -> None:
        """A state that may never be accepted. From rest, nothing else says what a small error is."""
        if self._needs_ranges:
            ranges = self._ranges(self._limits_with(state), TRUSTED)
            self._tried = ranges if afresh else np.maximum(self._tried, ranges)

    def expect(self, states: Iterable[State]) -> None:
        """Rough states of the whole run. If it fails, as by blowing up, none of them counts."""
        self._expected = np.max([self._ranges(self._limits_with(state), EXPECTED) for state in states], axis=0)

    def allowed(self, state: State | None = None) -> np.ndarray:
        """By field, in its own units. With a `state`, as they would be if that were included."""
        if not self.is_relative.any():
            return self._absolute
        ranges = self._ranges(self._limits if state is None else self._limits_with(state))
        ranges = np.maximum(np.maximum(ranges, self._expected), self._tried if state is None else 0.0)
        return np.where(self.is_relative, np.maximum(self._relative * ranges, VANISHING), self._absolute)

    def for_whole_run(self) -> np.ndarray:
        """What `allowed` is likely to be at the end."""
        return np.maximum(self.allowed(), self.is_relative * self._relative * self._expected / EXPECTED)

    def aimed_at(self) -> np.ndarray:
        """By field, the error by which the meshes and the steps are chosen."""
        allowed = self.allowed()
        if not self._follows_seeds:
            return allowed
        ranges = np.maximum(self._ranges(self._limits), self._tried)
        of_seed = min(self._relative or 1, OF_SEED) * ranges
        return np.where(of_seed > VANISHING, np.minimum(allowed, of_seed), allowed)

    def columns(self, errors: np.ndarray, allowed: np.ndarray) -> dict[str, float]:
        """`error_estimate` is that of the field nearest to its limit, in the units in which the case states that."""
        stated = np.where(self.is_relative, errors / allowed * self._relative, errors)
        columns = {"error_estimate": float(stated[np.argmax(errors / allowed)])}
        if self._model.declared:
            columns |= {
                f"error_estimate_{field.name}": each
                for field, each in zip(self._model.fields, stated.tolist(), strict=True)
            }
        return columns

    def in_words(self, errors: np.ndarray, allowed: np.ndarray) -> str:
        worst = int(np.argmax(errors / allowed))
        name = self._model.fields[worst].name
        subject = f"the estimated error of {name}" if self._model.declared else "the estimated error"
        if self.is_relative[worst]:
            share = errors[worst] / allowed[worst] * self._relative
            return f"{subject} is {share:.3g} of the range, above accuracy.relative = {self._relative:g}"
        return f"{subject} is {errors[worst]:.3g}, above accuracy.error = {allowed[worst]:g}"

    def as_lists(self) -> list[list[float]]:
        return np.column_stack([self._limits, self._tried, self._expected]).tolist()

    def restore(self, lists: list[list[float]]) -> None:
        stored = np.array(lists)
        self._limits, self._tried, self._expected = stored[:, :2], stored[:, 2], stored[:, 3]


def _stated_error(accuracy: Accuracy, model: Model, name: str) -> float:
    """Nan where the relative accuracy holds. A trace follows its bulk field."""
    if not isinstance(accuracy.error, Mapping):
        return np.nan if accuracy.error is None else accuracy.error
    bulk = next((tie.bulk for tie in model.ties if tie.surface == name), name)
    return accuracy.error.get(name, accuracy.error.get(bulk, np.nan))
