"""The sources of a model: its source keys, inflows, flux conditions, convection, radiation and contacts."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..expressions import compose
from ..fem.model import Source, far_side
from ..fem.projection import Piecewise
from ..parallel.errors import InputError
from ..problem import Coefficient
from .coefficients import Coefficients, Named, variable
from .statement import Statement
from .tables import ZERO, Setting, is_zero, piecewise

STEFAN_BOLTZMANN = 5.670374419e-8

Pair = tuple[str, Coefficient, Coefficient]
"""A key with the value and the transfer of a rate value − transfer · w."""


class SourceBuilder:
    """`kinds` has the type of each part label. Nothing acts on the labels `on_axis`."""

    def __init__(self, coefficients: Coefficients, kinds: np.ndarray, on_axis: Sequence[int]) -> None:
        self.data, self.kinds = coefficients, kinds
        self._has_area = ~np.isin(np.arange(len(kinds)), on_axis)

    def of_field(self, field: Statement) -> Iterator[Source]:
        site = "bulk" if field.in_bulk else "surface"
        yield from self._linear(field, site, field.lives, "source", lambda label: self._source(field, label))
        dynamic, flux = (self._has_area & (field.conditions == kind) for kind in ("dynamic", "flux"))
        if not field.in_bulk:
            if not self.data.problem.fields:
                yield from self._surroundings(field, site, field.lives)
            return
        yield from self._linear(field, "surface", dynamic, "inflow", lambda label: self._inflow(field, label))
        for site, labels in (
            ("surface", flux & (self.kinds == "dynamic")),
            ("boundary", flux & (self.kinds != "dynamic")),
        ):
            yield from self._linear(field, site, labels, "flux", lambda label: self._flux(field, label))
            yield from self._surroundings(field, site, labels)
        if (self.kinds == "contact").any():
            yield self._contact(field)

    def reaction_coefficient(self, field: Statement) -> Piecewise:
        """Where it depends on a field, it is zero here and a part of the source."""

        def make(label: int) -> Named | None:
            setting = field.cells.setting(label, "reaction")
            reaction = self.data.plain(setting)
            return None if reaction.fields else self.data.weighted(setting.key, reaction)

        return piecewise(field.lives, make, field.cells.defaults.setting("reaction").key)

    def _linear(
        self, field: Statement, site: str, labels: np.ndarray, kind: str, make: Callable[[int], Pair | None]
    ) -> Iterator[Source]:
        """The source value − transfer · w, unless it is zero. A transfer that depends on a field joins the value."""
        pairs = {label: make(label) for label in np.flatnonzero(labels).tolist()}

        def value(label: int) -> Named | None:
            if (pair := pairs[label]) is None:
                return None
            key, given, transfer = pair
            if transfer.fields:
                given = compose("a - b*w", a=given, b=transfer, w=variable(field.variable))
            return self.data.weighted(key, given)

        def transfer(label: int) -> Named | None:
            pair = pairs[label]
            if pair is None or pair[2].fields:
                return None
            return self.data.weighted(f"{pair[0]}.coefficient" if kind == "convection" else pair[0], pair[2])

        sign = ">=" if kind == "convection" else ""
        values, transfers = piecewise(labels, value, kind), piecewise(labels, transfer, kind, sign)
        if not (is_zero(values) and is_zero(transfers)):
            yield Source(
                site=site,
                factors={field.name: 1.0},
                value=values,
                transfer=None if is_zero(transfers) else transfers,
                kind=kind,
                arguments=field.arguments,
            )

    def _two(self, first: Setting, second: Setting) -> Pair:
        value, transfer = self.data.plain(first), self.data.plain(second)
        keys = [setting.key for setting, each in ((first, value), (second, transfer)) if not each.is_zero]
        return " or ".join(keys), value, transfer

    def _source(self, field: Statement, label: int) -> Pair:
        source, reaction = (field.cells.setting(label, key) for key in ("source", "reaction"))
        return self._two(source, reaction if self.data.plain(reaction).fields else Setting("", None))

    def _inflow(self, field: Statement, label: int) -> Pair:
        return self._two(field.parts.setting(label, "inflow"), Setting("", None))

    def _flux(self, field: Statement, label: int) -> Pair:
        return self._two(self.data.boundary_value(field, label), field.parts.setting(label, "transfer"))

    def _surroundings(self, field: Statement, site: str, labels: np.ndarray) -> Iterator[Source]:
        """Convection and radiation."""
        setting = partial(self.data.surroundings, field)

        def entry(label: int, key: str, name: str) -> Coefficient:
            table, values = setting(label, key)
            return ZERO if values is None else self.data.plain(Setting(f"{table}.{name}", getattr(values, name)))

        def convection(label: int) -> Pair:
            key, coefficient = setting(label, "convection").key, entry(label, "convection", "coefficient")
            _require_within(f"{key}.coefficient", coefficient, np.inf)
            return key, compose("a*b", a=coefficient, b=entry(label, "convection", "ambient")), coefficient

        def radiation(label: int) -> Named:
            key, emissivity = setting(label, "radiation").key, entry(label, "radiation", "emissivity")
            _require_within(f"{key}.emissivity", emissivity, 1)
            _refuse_percentages(f"{key}.emissivity", emissivity)
            operands = {
                "share": emissivity,
                "ambient": entry(label, "radiation", "ambient"),
                "w": variable(field.variable),
            }
            return self.data.weighted(key, compose("share*sigma*(ambient^4 - w^4)", sigma=STEFAN_BOLTZMANN, **operands))

        def ambient(key: str) -> Piecewise:
            return piecewise(
                having(key), lambda at: (f"{setting(at, key).key}.ambient", entry(at, key, "ambient")), key
            )

        def having(key: str) -> np.ndarray:
            return np.array([used and setting(label, key).value is not None for label, used in enumerate(labels)], bool)

        for source in self._linear(field, site, having("convection"), "convection", convection):
            yield replace(source, ambient=ambient("convection"))
        if not is_zero(rate := piecewise(having("radiation"), radiation, "radiation")):
            yield Source(
                site=site,
                factors={field.name: 1.0},
                value=rate,
                kind="radiation",
                ambient=ambient("radiation"),
                arguments=field.arguments,
            )

    def _contact(self, field: Statement) -> Source:
        """A transfer that depends on u sees the mean of the two sides."""

        def make(label: int) -> Named:
            key, transfer = self.data.contact_transfer(field, label)
            _require_within(key, transfer, np.inf)
            return self.data.weighted(key, compose("a*b", a=transfer, b=variable("jump")))

        near, far = field.name, far_side(field.name)
        return Source(
            site="surface",
            factors={near: 1.0, far: -1.0},
            value=piecewise(self.kinds == "contact", make, "transfer"),
            kind="contact",
            arguments={"jump": {far: 1.0, near: -1.0}, field.variable: {near: 0.5, far: 0.5}},
        )


def _refuse_percentages(key: str, emissivity: Coefficient) -> None:
    """Of a function of the temperature. A fit may leave the range from 0 to 1 somewhere, but not everywhere."""
    if emissivity.variables == emissivity.fields and len(emissivity.fields) == 1:
        temperatures = dict.fromkeys(emissivity.fields, np.geomspace(1, 1e4, 50))
        with np.errstate(all="ignore"):
            least = np.min(emissivity(np.zeros((3, 50)), 0.0, temperatures))
        if least > 1:
            raise InputError(f"{key} is at least {least:g} at all temperatures; it must be from 0 to 1")


def _require_within(key: str, coefficient: Coefficient, highest: float) -> None:
    if not coefficient.variables and not 0 <= (value := float(coefficient(np.zeros((3, 1)), 0.0))) <= highest:
        raise InputError(f"{key} is {value:g}; it must be {'positive or zero' if highest == np.inf else 'from 0 to 1'}")
