"""The settings that hold on each region and part, in the words of the case file."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import fields, replace

import numpy as np

from ..problem import Coefficient, Problem
from .coefficients import SURROUNDINGS, Coefficients
from .statement import Statement
from .tables import Setting

_LONGEST = 120
_NEEDLESS_BRACKETS = re.compile(r"(?<![\w)])\(([\w.]+(?:e[-+]\d+)?)\)")


class Listing:
    """Coefficients are those of the equations, so a material's are multiplied out. They lack any factor 2πx."""

    def __init__(self, problem: Problem, dim: int) -> None:
        self._data = Coefficients(replace(problem, mesh=replace(problem.mesh, axisymmetric=False)), dim)

    def of(self, field: Statement, label: int, of_region: bool) -> list[str]:
        """Assignments such as "diffusion = 15", for a region's or a part's label."""
        if field.in_bulk == of_region:
            found = self._equation(field, label) if field.lives[label] else []
        else:
            found = self._condition(field, label) if field.in_bulk else []
        return [f"{key} = {text}" for key, text in found if text != "0"]

    def _equation(self, field: Statement, label: int) -> Iterator[tuple[str, str]]:
        data, transient = self._data, self._data.problem.time is not None
        material = data.material(field, label, "diffusion") or data.material(field, label, "capacity")
        if material is not None:
            yield "material", material[0].removeprefix("materials.")
            yield from self._plain(field.cells.setting(label, "thickness"))
        for name, (_, capacity) in data.capacities_on(field, label).items() if transient else ():
            yield "capacity" if name == field.name else f"capacity.{name}", _shown(capacity)
        for axes, (_, entry) in data.diffusion_on(field, label).items():
            yield "diffusion" + "".join(f"[{'xyz'[axis]}]" for axis in axes or ()), _shown(entry)
        for key in "reaction", "source":
            yield from self._plain(field.cells.setting(label, key))
        if transient:
            yield from self._plain(field.cells.setting(label, "initial", inherit=False))
        if not field.in_bulk:
            yield from self._surroundings(field, label)

    def _condition(self, field: Statement, label: int) -> Iterator[tuple[str, str]]:
        kind, parts = field.conditions[label], field.parts
        if kind == "dynamic":
            yield from self._plain(parts.setting(label, "inflow"))
        elif kind == "contact":
            yield "transfer", _shown(self._data.contact_transfer(field, label)[1])
        elif kind != "interior":
            yield from self._plain(self._data.boundary_value(field, label))
        if kind == "flux":
            yield from self._plain(parts.setting(label, "transfer"))
            yield from self._surroundings(field, label)

    def _surroundings(self, field: Statement, label: int) -> Iterator[tuple[str, str]]:
        for key in SURROUNDINGS:
            table, values = self._data.surroundings(field, label, key)
            if values is not None:
                settings = [Setting(f"{table}.{each.name}", getattr(values, each.name)) for each in fields(values)]
                entries = (f"{name} = {text}" for setting in settings for name, text in self._plain(setting))
                yield key, f"{{{', '.join(entries)}}}"

    def _plain(self, setting: Setting) -> list[tuple[str, str]]:
        return [] if setting.value is None else [(setting.key.rpartition(".")[2], _shown(self._data.plain(setting)))]


def _shown(coefficient: Coefficient) -> str:
    if not coefficient.variables:
        return f"{float(coefficient(np.zeros((3, 1)), 0.0)):.6g}"
    text = _NEEDLESS_BRACKETS.sub(r"\1", str(coefficient))
    return text if len(text) <= _LONGEST else f"{text[:_LONGEST]}…"
