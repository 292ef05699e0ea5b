"""A field's capacities and diffusion by label, from plain keys or from materials."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..expressions import Definitions, compose
from ..fem.model import DiffusionEntry
from ..fem.projection import Piecewise
from ..parallel.errors import InputError
from ..problem import Coefficient, Material, Problem, as_coefficient, is_given
from ..problem.materials import is_list, tensor_entries
from .antiderivative import Antiderivative
from .statement import Statement
from .tables import ZERO, Setting, is_zero, piecewise
from .transitions import breaks_of, with_transitions

Named = tuple[str, Coefficient]
SURROUNDINGS = ("convection", "radiation")


def variable(name: str) -> Coefficient:
    return Definitions({}, [name]).expression(name)


def type_of_value(field: Statement, label: int) -> str | None:
    """The type that stands in the same table as the `value` of a part label."""
    return getattr(field.parts.first_with(label, ["value"]).values, "type", None)


class Coefficients:
    """Turns settings into coefficients. Those of an axisymmetric model get the `weight` 2πx."""

    def __init__(self, problem: Problem, dim: int) -> None:
        self.problem, self.dim = problem, dim
        self.weight = compose("2*pi*x") if problem.mesh.axisymmetric else None

    def plain(self, setting: Setting) -> Coefficient:
        fields = self.problem.fields
        if setting.value is None:
            return ZERO
        return as_coefficient(setting.value, setting.key, "xyzt" if fields else "xyztu", fields)

    def weighted(self, key: str, coefficient: Coefficient) -> Named:
        if self.weight is None or coefficient.is_zero:
            return key, coefficient
        return key, compose("a*b", a=self.weight, b=coefficient)

    def material(self, field: Statement, label: int, key: str) -> tuple[str, Material] | None:
        """The material that stands for `key` on a label, unless that table or a later one gives the key itself."""
        table = field.cells.first_with(label, [key, "material"])
        if is_given(table.setting(key).value) or table.setting("material").value is None:
            return None
        return f"materials.{table.values.material}", self.problem.materials[table.values.material]

    def of_layer(self, field: Statement, label: int, key: str, per_volume: Coefficient) -> Named:
        """A material's coefficient, on the surface times the thickness."""
        field.cells.used.add(field.cells.first_with(label, ["material"]).setting("material").key)
        if field.in_bulk:
            return key, per_volume
        thickness = self.thickness(field, label)
        return f"{key} times {thickness[0]}", compose("a*b", a=per_volume, b=thickness[1])

    def thickness(self, field: Statement, label: int) -> Named:
        setting = field.parts.setting(label, "thickness")
        if setting.value is None:
            raise InputError(f"{field.parts.setting(label, 'material').key} needs a thickness beside it")
        thickness = self.plain(setting)
        if not thickness.variables and not thickness(np.zeros((3, 1)), 0.0) > 0:
            raise InputError(f"{setting.key} is {thickness}; it must be positive")
        return setting.key, thickness

    def surroundings(self, field: Statement, label: int, key: str) -> Setting:
        """The convection or the radiation. A layer inside the body takes neither from [surface]."""
        return field.parts.setting(label, key, inherit=not field.parts.labelling.interior[label])

    def boundary_value(self, field: Statement, label: int) -> Setting:
        """A part with convection or radiation does not take another table's temperature for a flux of its own."""
        has_surroundings = any(field.parts.first_with(label, [key]).setting(key).value for key in SURROUNDINGS)
        if field.conditions[label] == "flux" and has_surroundings and type_of_value(field, label) == "dirichlet":
            return Setting("", None)
        return field.parts.setting(label, "value")

    def contact_transfer(self, field: Statement, label: int) -> Named:
        """The transfer itself, or that of a gap filled with a material."""
        table = field.parts.first_with(label, ["transfer", "material"], inherit=False)
        if table.values is None:
            name = field.parts.overrides(label)[0].name
            raise InputError(f"{name}.transfer is missing; a contact needs it, or a material with a thickness")
        if table.values.transfer is not None:
            setting = field.parts.setting(label, "transfer")
            return setting.key, self.plain(setting)
        name = field.parts.setting(label, "material").value
        conductivity = Setting(f"materials.{name}.conductivity", self.problem.materials[name].conductivity)
        if is_list(conductivity.value):
            raise InputError(f"{conductivity.key} must be one value to serve the contact {table.name}")
        key, thickness = self.thickness(field, label)
        return f"{conductivity.key} over {key}", compose("a/b", a=self.plain(conductivity), b=thickness)

    def _melting(self, field: Statement) -> list[tuple[float, ...]]:
        """By label, the melting range of its material, or nothing."""
        ranges = []
        for label in range(len(field.lives)):
            material = self.material(field, label, "capacity") if field.lives[label] else None
            stated = None if material is None else material[1].melting
            ranges.append(() if stated is None else tuple(map(float, stated)))
        return ranges

    def diffusion(self, field: Statement) -> tuple[DiffusionEntry, ...]:
        by_label = {label: self.diffusion_on(field, label) for label in np.flatnonzero(field.lives).tolist()}
        key = field.cells.defaults.setting("diffusion").key
        melting = self._melting(field)
        positive = field.in_bulk and not self.problem.fields
        if all(None in entries for entries in by_label.values()):
            isotropic = piecewise(field.lives, lambda label: by_label[label][None], key, ">" if positive else ">=")
            return (DiffusionEntry(with_transitions(isotropic, field.variable, melting)),)

        def entry(axes: tuple[int, int]) -> DiffusionEntry:
            def make(label: int) -> Named | None:
                return by_label[label].get(axes) or (by_label[label].get(None) if axes[0] == axes[1] else None)

            sign = "" if axes[0] != axes[1] else ">" if positive else ">="
            data = piecewise(field.lives, make, key, sign)
            return DiffusionEntry(with_transitions(data, field.variable, melting), axes)

        entries = [entry((row, column)) for row in range(self.dim) for column in range(row, self.dim)]
        return tuple(each for each in entries if each.on_diagonal or not is_zero(each.piecewise))

    def diffusion_on(self, field: Statement, label: int) -> dict[tuple[int, int] | None, Named]:
        material = self.material(field, label, "diffusion")
        if material is None:
            key, value = field.cells.setting(label, "diffusion")
        else:
            key, value = f"{material[0]}.conductivity", material[1].conductivity
        entries: dict[tuple[int, int] | None, Any] = {None: value}
        if is_list(value):
            entries = dict(tensor_entries(value, key))
            if len(value) < self.dim or (len(value) > self.dim and self.weight is not None):
                raise InputError(f"{key} has {len(value)} axes, but the mesh is {self.dim}-dimensional")
        found = {}
        for axes, entry in entries.items():
            named = key, self.plain(Setting(key, entry))
            found[axes] = self.weighted(*(named if material is None else self.of_layer(field, label, *named)))
        return found

    def storage(self, field: Statement, reference: float) -> tuple[dict[str, Piecewise], Piecewise | None]:
        """The capacities that no field changes, by the field whose derivative they multiply, and the enthalpy."""
        if self.problem.time is None:
            return {}, None
        by_label = {label: self.capacities_on(field, label) for label in np.flatnonzero(field.lives).tolist()}
        for capacities in by_label.values():
            for name, (key, capacity) in capacities.items():
                if extra := capacity.fields - ({field.variable} if name == field.name else set()):
                    raise InputError(
                        f"{key} depends on {min(extra)}; only a field's own capacity may depend on a field, and only "
                        "on that field itself"
                    )

        def linear(name: str) -> Piecewise:
            def make(label: int) -> Named | None:
                named = by_label[label].get(name)
                return self.weighted(*named) if named and not named[1].fields else None

            return piecewise(field.lives, make, key, ">=" if name == field.name else "")

        def enthalpy(label: int) -> Named | None:
            named = by_label[label].get(field.name)
            if named is None or not named[1].fields:
                return None
            jumps, kinks = breaks_of(named[1], field.variable)
            if not melting[label] and len(jumps) > 1:  # A latent heat that is written into the capacity.
                melting[label] = jumps[0], jumps[-1]
            capacity, weight = named[1], self.weight
            if not field.in_bulk and (material := self.material(field, label, "capacity")):
                # The thickness stays outside of the integral, even if it is a Python function.
                capacity, weight = self._heat_capacity(*material)[1], self.weighted(*self.thickness(field, label))[1]
            return named[0], Antiderivative(capacity, reference, {*jumps, *kinks, *melting[label]}, weight)

        key = field.cells.defaults.setting("capacity").key
        melting = self._melting(field)
        names = dict.fromkeys(name for capacities in by_label.values() for name in capacities)
        linear_parts = {name: part for name in names if not is_zero(part := linear(name))}
        nonlinear = piecewise(field.lives, enthalpy, key)
        return linear_parts, with_transitions(nonlinear, field.variable, melting) if nonlinear.fields else None

    def capacities_on(self, field: Statement, label: int) -> dict[str, Named]:
        if (material := self.material(field, label, "capacity")) is not None:
            return {field.name: self.of_layer(field, label, *self._heat_capacity(*material))}
        key, value = field.cells.setting(label, "capacity")
        if not isinstance(value, Mapping):
            return {field.name: (key, self.plain(Setting(key, value)))}
        return {name: (f"{key}.{name}", self.plain(Setting(f"{key}.{name}", each))) for name, each in value.items()}

    def _heat_capacity(self, table: str, material: Material) -> Named:
        factors = {}
        for name in "density", "specific_heat":
            if getattr(material, name) is None:
                raise InputError(f"{table}.{name} is missing; a case with a [time] table needs it")
            factors[name] = factor = self.plain(Setting(f"{table}.{name}", getattr(material, name)))
            if not factor.variables and factor(np.zeros((3, 1)), 0.0) < 0:
                raise InputError(f"{table}.{name} is {factor}; it must be positive")
        key = f"the density times the specific heat of {table}"
        if material.melting is None or material.latent_heat is None:
            return key, compose("density*specific_heat", **factors)
        solid, liquid = map(float, material.melting)
        extra: dict[str, float | Coefficient] = {
            "latent": material.latent_heat / (liquid - solid),
            "solid": solid,
            "liquid": liquid,
            "w": variable("u"),
        }
        return key, compose("density*(specific_heat + latent*(solid <= w < liquid))", **factors, **extra)
