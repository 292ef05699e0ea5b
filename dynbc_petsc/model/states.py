"""The states that a case gives: initial values, first guesses and exact solutions.

In the initial value of one field, the name of another stands for that one's initial value. Likewise in `exact`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..expressions.substitution import substituted
from ..fem.model import Model
from ..fem.piecewise import Piecewise
from ..parallel.errors import InputError
from ..problem import Coefficient, Constant, is_given
from .coefficients import Coefficients, Named
from .statement import Statement
from .tables import Setting, is_zero, piecewise


class GivenStates:
    def __init__(self, fields: Mapping[str, Statement], data: Coefficients) -> None:
        self._fields, self._data = fields, data
        self._initial: dict[tuple[str, int], Named] = {}
        self._made: dict[tuple[object, ...], Coefficient] = {}
        self._exact: dict[str, Coefficient] = {}

    def initial(self, field: Statement) -> Piecewise:
        by_label = {label: self._initial_on(field, label, ()) for label in np.flatnonzero(field.lives).tolist()}
        shared: dict[Named, Named] = {}
        for key, coefficient in by_label.values():
            # One key may stand for several functions, if it names a field whose values differ by region.
            is_taken = any(key == other for other, _ in shared)
            shared.setdefault((key, coefficient), (f"{key} ({len(shared) + 1})" if is_taken else key, coefficient))
        return piecewise(field.lives, lambda label: shared[by_label[label]], field.initial.key)

    def initial_from_bulk(self, field: Statement) -> np.ndarray | None:
        """The part labels on which a trace starts with the values of the region beside it, if these differ."""
        if field.trace_of is None:
            return None
        regions = self._fields[field.trace_of].cells
        overridden = any(regions.setting(label, "initial", False).value is not None for label in range(len(regions)))
        if not overridden and not self._data.plain(self._fields[field.trace_of].initial).fields:
            return None
        return np.array([_initial_setting(field, label).value is None for label in range(len(field.cells))])

    def _initial_on(self, field: Statement, label: int, users: tuple[str, ...]) -> Named:
        """`users` are the fields that wait for this value."""
        if (field.name, label) not in self._initial:
            setting = _initial_setting(field, label)
            if setting.value is None and field.trace_of is not None:
                setting = self._fields[field.trace_of].initial
                if self._data.plain(setting).fields:  # It then comes from the bulk.
                    setting = Setting(setting.key, None)
            outer, users = self._data.plain(setting), (*users, field.name)
            values = {name: self._initial_at(name, field, label, setting.key, users) for name in sorted(outer.fields)}
            made = substituted(outer, values) if values else outer
            self._initial[field.name, label] = setting.key, self._made.setdefault((setting.key, *values.values()), made)
        return self._initial[field.name, label]

    def _initial_at(self, name: str, user: Statement, label: int, key: str, users: tuple[str, ...]) -> Coefficient:
        """The initial value of the field `name` on a label of its `user`."""
        _refuse_cycle(key, name, users)
        other, labels = self._fields[name], {label}
        if user.in_bulk and not other.in_bulk:
            raise InputError(f"{key} uses {name}, which lives only on the surface and so has no value in the bulk")
        if other.trace_of is not None and other.lives[label] and _initial_setting(other, label).value is None:
            other = self._fields[other.trace_of]
        if other.in_bulk and not user.in_bulk:
            labels = {side for pair in user.cells.labelling.sides[label] for side in pair if side >= 0}
        found = {self._initial_on(other, each, users)[1] for each in labels if other.lives[each]}
        if len(found) != 1:
            lack = "has several initial values" if found else "does not live"
            raise InputError(f"{key} uses {name}, which {lack} at {user.cells.place([label])}")
        return found.pop()

    def exact(self, field: Statement, users: tuple[str, ...] = ()) -> Coefficient | None:
        if field.exact is None:
            return None
        if field.name not in self._exact:
            key, users, values = f"fields.{field.name}.exact", (*users, field.name), {}
            outer = self._data.plain(Setting(key, field.exact))
            for name in sorted(outer.fields):
                _refuse_cycle(key, name, users)
                if (value := self.exact(self._fields[name], users)) is None:
                    raise InputError(f"{key} uses {name}, which has no exact solution")
                values[name] = value
            self._exact[field.name] = substituted(outer, values) if values else outer
        return self._exact[field.name]


def _initial_setting(field: Statement, label: int) -> Setting:
    own = field.cells.setting(label, "initial", inherit=False)
    return field.initial if own.value is None else own


def _refuse_cycle(key: str, name: str, users: tuple[str, ...]) -> None:
    if name in users:
        raise InputError(f"{key} is defined by itself: {' → '.join([*users[users.index(name) :], name])}")


def typical_value(data: Sequence[Piecewise]) -> float | None:
    """The largest among the values that the data have at the origin."""
    values = []
    for coefficient in (each for some in data for each in some.coefficients if not each.is_zero):
        with np.errstate(all="ignore"):
            values.append(float(np.max(coefficient(np.zeros((3, 1)), 0.0))))
    return max((value for value in values if np.isfinite(value)), default=None)


def with_first_guesses(model: Model, statements: Sequence[Statement]) -> Model:
    """Nonlinear materials and conditions are seldom meant for u = 0, so Newton's method starts at a boundary value."""
    fields = list(model.fields)
    for group in model.groups:
        members = [fields[number] for number in group]
        acting = [source for source in model.sources if any(each.name in source.factors for each in members)]
        nonlinear = any(entry.piecewise.fields for each in members for entry in each.diffusion)
        nonlinear |= any(
            source.value.fields and source.kind in ("flux", "convection", "radiation") for source in acting
        )
        stated = is_given(statements[group[0]].initial.value) or not all(is_zero(each.initial) for each in members)
        guess = typical_value([members[0].value, *(source.ambient for source in acting if source.ambient)])
        if nonlinear and not stated and guess is not None:
            for number, each in zip(group, members, strict=True):
                initial = Piecewise.uniform(Constant(guess), each.initial.keys[0], len(each.lives))
                fields[number] = replace(each, initial=initial)
    return replace(model, fields=tuple(fields))
