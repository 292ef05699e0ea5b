"""A coefficient that differs between the regions or the parts of a mesh."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest

import numpy as np

from ..expressions import Expression
from ..mesh.first import place
from ..parallel.errors import InputError, SolverError
from ..problem import Coefficient, Constant
from ..problem.coefficient import AXES, COORDINATES, State, by_name

_ORIGIN = np.zeros((3, 1))
_ZERO = Constant(0)


@dataclass(frozen=True)
class Piecewise:
    """One coefficient per label, with the `keys` that name them in the case file. `sign` is ">", ">=" or empty."""

    coefficients: tuple[Coefficient, ...]
    keys: tuple[str, ...]
    sign: str = ""

    @classmethod
    def uniform(cls, coefficient: Coefficient, key: str, labels: int) -> Piecewise:
        return cls((coefficient,) * labels, (key,) * labels)

    @cached_property
    def variables(self) -> frozenset[str]:
        return frozenset().union(*(coefficient.variables for coefficient in self.coefficients))

    @property
    def fields(self) -> frozenset[str]:
        return self.variables - COORDINATES

    @cached_property
    def leaders(self) -> list[int]:
        """For each label, the first that has the same coefficient."""
        return [self.coefficients.index(coefficient) for coefficient in self.coefficients]

    @cached_property
    def sampled_labels(self) -> list[int]:
        """The leaders with a Python function of the place, and of no field."""
        return [
            label
            for label, each in ((label, self.coefficients[label]) for label in dict.fromkeys(self.leaders))
            if not isinstance(each, Expression) and each.variables & set(AXES) and not each.fields
        ]

    @cached_property
    def terms(self) -> list[tuple[Piecewise, Piecewise]]:
        """Factors in time and in space whose products add up to this, if it has a few such and no sign to check."""
        if self.sign or self.fields or not {"t"} < self.variables:
            return []
        terms = {coefficient: _terms(coefficient) for coefficient in self.coefficients}
        if not all(terms.values()):
            return []
        by_term = zip_longest(*(terms[each] for each in self.coefficients), fillvalue=(_ZERO, _ZERO))
        return [
            (Piecewise(in_time, self.keys), Piecewise(in_space, self.keys))
            for in_time, in_space in (zip(*pairs, strict=True) for pairs in by_term)
        ]

    @cached_property
    def data_and_rest(self) -> tuple[Piecewise, Piecewise] | None:
        """Two summands, if it has no sign to check. The first has no fields, so Newton's method needs it only once."""
        if self.sign or not self.fields:
            return None
        data, rest = zip(*map(_data_and_rest, self.coefficients), strict=True)
        if all(each.is_zero for each in data):
            return None
        return Piecewise(data, self.keys), Piecewise(rest, self.keys)

    def mapped(self, function: Callable[[Coefficient], Coefficient]) -> Piecewise:
        images = {coefficient: function(coefficient) for coefficient in set(self.coefficients)}
        return replace(self, coefficients=tuple(images[coefficient] for coefficient in self.coefficients), sign="")

    def groups(self, labels: np.ndarray) -> list[tuple[int, np.ndarray]]:
        """For each distinct coefficient, a label that has it and the places in `labels` where it applies."""
        leaders = np.array(self.leaders)
        if not leaders.any():
            return [(0, np.arange(len(labels)))]
        return [(label, np.flatnonzero(leaders[labels] == label)) for label in np.unique(leaders)]

    def values(self, label: int, x: np.ndarray, t: float, state: State = None) -> np.ndarray:
        """Checked values at the points x[axis, ...]."""
        coefficient = self.coefficients[label]
        with np.errstate(all="ignore"):
            given = coefficient(x, t, state)
        try:
            values = np.broadcast_to(given, x.shape[1:])
        except ValueError:
            raise InputError(
                f"{self.keys[label]} must return one value per point, in the shape of its arguments"
            ) from None
        good = np.isfinite(values)
        if self.sign:
            good &= values > 0 if self.sign == ">" else values >= 0
        if good.all():
            return values
        bad = tuple(np.argwhere(~good)[0])
        fields = [np.broadcast_to(by_name(state)[name], values.shape)[bad] for name in sorted(coefficient.fields)]
        raise self.complaint(label, t, values[bad], x[(slice(None), *bad)], fields)

    def complaint(self, label: int, t: float, value: float, point: np.ndarray, fields: Iterable[float]) -> Exception:
        """The error for a bad value. `fields` are the fields' values in alphabetical order."""
        coefficient = self.coefficients[label]
        where = [place(point)] if coefficient.variables - {"t"} else []
        where += [f"t = {t:.6g}"] if "t" in coefficient.variables else []
        values = dict(zip(sorted(coefficient.fields), fields, strict=True))
        where += [f"{name} = {field:.6g}" for name, field in values.items()]
        at = f" at {', '.join(where)}" if where else ""
        demand = {">": "positive", ">=": "positive or zero"}[self.sign] if np.isfinite(value) else "a finite number"
        message = f"{self.keys[label]} is {value:.6g}{at}; it must be {demand}"
        if math.isnan(value) and (name := next((name for name, field in values.items() if field < 0), None)):
            message += (
                f". A computed {name} can fall just below 0; write max({name}, 0) under a root, power or logarithm"
            )
        return SolverError(message) if coefficient.fields else InputError(message)

    def uniform_value(self, label: int, t: float) -> float:
        """The checked value of a coefficient that depends on t at most."""
        coefficient = self.coefficients[label]
        if not isinstance(coefficient, Constant | Expression):
            return float(self.values(label, _ORIGIN, t)[0])
        value = float(coefficient(_ORIGIN, t))
        if not math.isfinite(value) or self.sign and (value < 0 or value == 0 and self.sign == ">"):
            raise self.complaint(label, t, value, _ORIGIN, ())
        return value

    def at_points(self, labels: np.ndarray, points: np.ndarray, t: float) -> np.ndarray:
        values = np.empty(len(points))
        for label, rows in self.groups(labels):
            values[rows] = self.values(label, points[rows].T.copy(), t)
        return values


def _data_and_rest(coefficient: Coefficient) -> tuple[Coefficient, Coefficient]:
    if not isinstance(coefficient, Expression):
        return _ZERO, coefficient
    if not coefficient.fields and coefficient.variables - {"t"}:
        return coefficient, _ZERO
    return coefficient.data_and_rest or (_ZERO, coefficient)


def _terms(coefficient: Coefficient) -> Sequence[tuple[Coefficient, Coefficient]]:
    if "t" not in coefficient.variables:
        return [(Constant(1), coefficient)]
    if coefficient.variables == {"t"}:
        return [(coefficient, Constant(1))]
    return coefficient.terms if isinstance(coefficient, Expression) else []
