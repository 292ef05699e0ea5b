"""Finds the fields that cannot become negative, and continues their rates to the negative values that computing gives.

A rate such as A B or A/(K + A) goes on consuming A below zero. A long step can land on that branch, and then follows
it with no error that an estimate could see. So the rate f is mirrored at zero:

    f(z⁺) + Σ_v ± |f(z⁺, but with |z_v|) − f(z⁺)|,

with the signs that feed each negative field v. That is f wherever the true solution goes, and leads back there.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from ..expressions import Expression, compose
from ..expressions._bounds import Bounds
from ..expressions.compilation import compiled
from ..expressions.substitution import substituted
from ..fem.model import FieldModel, Model, Source, zero_labels
from ..fem.piecewise import Piecewise
from ..problem import Coefficient, Constant, Time
from .coefficients import variable
from .tables import ZERO

ROUNDING = 1e-12
AMOUNTS = np.logspace(-30, 30, 1201)
"""At which a field is tried for feeding itself."""

Names = frozenset[str]


def with_mirrors(model: Model, box: np.ndarray, span: Time | None) -> Model:
    """The `box` has the mesh's lower and upper corner. Nothing is proved until it is asked for."""
    signs = Signs(model, box, span)
    sources = [
        replace(each, mirror=cache(partial(signs.mirror, each))) if each.value.fields and _counts(each) else each
        for each in model.sources
    ]
    return replace(model, sources=tuple(sources), nonnegative=lambda: signs.nonnegative)


def _counts(source: Source) -> bool:
    """A contact only evens out a jump."""
    return source.kind != "contact"


def _variables_for(source: Source, fields: Names) -> list[str]:
    return [name for name in sorted(source.value.fields) if fields.issuperset(source.arguments.get(name, [name]))]


class Signs:
    """Proofs go by bounds on formulas, so a Python function proves nothing. Tied fields count as one."""

    def __init__(self, model: Model, box: np.ndarray, span: Time | None) -> None:
        self._model, self._box, self._is_transient = model, box, span is not None
        self._start, self._end = (float(span.start), float(span.end)) if span else (0.0, 0.0)
        self._groups = [Names(model.fields[number].name for number in group) for group in model.groups]

    @cached_property
    def nonnegative(self) -> Names:
        """The most fields such that none loses anything at zero, as long as none is negative."""
        kept = list(filter(self._has_fit_data, self._groups))
        while True:
            names = Names().union(*kept)
            confirmed = [group for group in kept if self._loses_nothing_at_zero(group, names)]
            if confirmed == kept:
                return names
            kept = confirmed

    @cached_property
    def mirrored(self) -> Names:
        """Not those that feed themselves: their rates would turn wiggles around zero into seeds."""
        groups = [group for group in self._groups if group <= self.nonnegative]
        return Names().union(*(group for group in groups if not self._feeds_itself(group)))

    def mirror(self, source: Source) -> Piecewise | None:
        """The source's value, if it reads any of the `mirrored` fields."""
        if not (names := _variables_for(source, self.mirrored)):
            return None
        clipped = {name: compose("max(a, 0)", a=variable(name)) for name in names}

        def continued(value: Coefficient) -> Coefficient:
            if not isinstance(value, Expression) or value.fields.isdisjoint(names):
                return value
            if value.data_and_rest is not None:  # Apart, they stay cheap to project.
                data, rest = value.data_and_rest
                return compose("a + b", a=data, b=continued(rest))
            total = at_clipped = substituted(value, clipped)
            for name in sorted(value.fields.intersection(names)):
                # Unlike abs, this has the slope 1 at 0, where many fields start.
                flipped = substituted(value, clipped | {name: compose("2*max(a, 0) - a", a=variable(name))})
                sign = np.sign(sum(source.factors.get(field, 0.0) for field in source.arguments.get(name, [name])))
                formula = "a + s*abs(b - c)" if sign else "a - (b - c)"  # A field that it does not enter reverses it.
                total = compose(formula, a=total, b=flipped, c=at_clipped, s=float(sign))
            return total

        return source.value.mapped(continued)

    def _gains(self, group: Names) -> Iterator[tuple[Source, Coefficient]]:
        """What each source adds to a field of the group, on some of its labels."""
        for source in filter(_counts, self._model.sources):
            for target in group.intersection(source.factors):
                for value in set(source.value.coefficients):
                    yield source, compose("a*b", a=source.factors[target], b=value)

    def _has_fit_data(self, group: Names) -> bool:
        fields = list(map(self._model.field, group))
        if any(field.stored - {field.name} for field in fields):
            return False
        if not all(isinstance(gain, Expression) for _, gain in self._gains(group)):
            return False
        data = [field.value for field in fields]
        if any(map(self._is_instant, fields)):  # Then the maximum principle bears no growth.
            if self._feeds_itself(group):
                return False
            data += [field.reaction for field in fields]
            data += [each.transfer for each in self._model.sources if each.transfer and group.issuperset(each.factors)]
        if not all(self._is_nonnegative(each) for piecewise in data for each in set(piecewise.coefficients)):
            return False
        return all(self._is_nonnegative(each, at_start=True) for field in fields for each in field.initial.coefficients)

    def _is_instant(self, field: FieldModel) -> bool:
        """Whether it has no time derivative somewhere."""
        stores = np.zeros_like(field.lives)
        for storage in filter(None, (field.capacities.get(field.name), field.enthalpy)):
            stores |= ~zero_labels(storage)
        return not self._is_transient or bool((field.lives & ~stores).any())

    def _loses_nothing_at_zero(self, group: Names, nonnegative: Names) -> bool:
        for source, gain in self._gains(group):
            values = {name: compose("abs(a)", a=variable(name)) for name in _variables_for(source, nonnegative)}
            if not self._is_nonnegative(substituted(gain, values | dict.fromkeys(_variables_for(source, group), ZERO))):
                return False
        return True

    @np.errstate(all="ignore")
    def _feeds_itself(self, group: Names) -> bool:
        """Whether some source gives it more than at zero, while the others are scarce.

        Bounds cannot see what cancels in that difference, so samples tell.
        """
        points = np.random.default_rng(0).uniform(*self._box, (len(AMOUNTS), self._box.shape[1])).T.copy()
        scarce = dict.fromkeys(self._model.numbers, np.full_like(AMOUNTS, AMOUNTS[0]))
        for source, gain in self._gains(group):
            own = _variables_for(source, group)
            state, without = scarce | dict.fromkeys(own, AMOUNTS), scarce | dict.fromkeys(own, 0 * AMOUNTS)
            for t in np.linspace(self._start, self._end, 17 if "t" in gain.variables else 1).tolist():
                at_zero = gain(points, t, without)
                if np.any(gain(points, t, state) - at_zero > ROUNDING * np.abs(at_zero)):
                    return True
        return False

    def _is_nonnegative(self, coefficient: Coefficient, at_start: bool = False) -> bool:
        """In the box, during the run or only `at_start`, and for any values of the fields."""
        if isinstance(coefficient, Constant):
            return coefficient.value >= 0
        if not isinstance(coefficient, Expression):
            return False
        machine, rows = compiled(coefficient.graph, coefficient.root)
        bounds, root = Bounds(machine), np.array([rows[coefficient.root]], np.intc)
        bounds.confine(self._box[0], self._box[1])
        end = self._start if at_start else self._end
        least, most = bounds.ranges(np.array([self._start]), np.array([end]), root)[0, 0]
        return bool(least >= (-ROUNDING * most if np.isfinite(most) else 0))
