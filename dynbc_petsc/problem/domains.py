"""The data of the bulk and of the surface, with their overrides on regions and parts."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from ..parallel.errors import InputError
from .checks import check_choice, check_kind
from .coefficient import Data, as_coefficient
from .curved import Shape
from .defaults import ONE, ZERO, DefaultWord, is_given
from .materials import Convection, Radiation, Tensor, is_list, tensor_entries

EQUATION_KEYS = ("capacity", "diffusion", "reaction", "source")
KEYS_OF_TYPE = {
    "dynamic": (*EQUATION_KEYS, "material", "thickness", "convection", "radiation", "initial"),
    "dirichlet": ("value",),
    "flux": ("value", "transfer", "convection", "radiation"),
    "contact": ("transfer", "material", "thickness"),
}
"""The keys that have a meaning on each type of part."""

_MATERIAL_KEYS = ("conductivity", "density", "specific_heat")
_MAY_USE_FIELDS = (*EQUATION_KEYS, *_MATERIAL_KEYS, "value", "transfer", "inflow", "coefficient", "emissivity", "rate")
_OF_PLACE_AND_TIME = ("initial", "initial_p", "exact", "ambient", "thickness")


@dataclass(frozen=True, kw_only=True)
class Region:
    """Overrides of the bulk's data, or of a field's, on one region."""

    capacity: Data | Mapping[str, Data] | None = None
    diffusion: Tensor | None = None
    reaction: Data | None = None
    source: Data | None = None
    material: str | None = None
    initial: Data | None = None


@dataclass(frozen=True, kw_only=True)
class Part(Region):
    """Overrides of the surface's data, or of a field's, on one part, and the curved `shape` that it lies on."""

    type: str | None = None
    value: Data | None = None
    transfer: Data | None = None
    shape: Shape | None = None
    thickness: Data | None = None
    convection: Convection | None = None
    radiation: Radiation | None = None
    inflow: Data | None = None

    @property
    def own_type(self) -> str | None:
        """A layer of a material is dynamic, whatever the faces around it are."""
        is_layer = self.material is not None or self.thickness is not None
        return self.type or ("dynamic" if is_layer else None)


@dataclass(frozen=True, kw_only=True)
class _Equation:
    capacity: Data = ONE
    diffusion: Tensor = ONE
    reaction: Data = ZERO
    source: Data = ZERO
    material: str | None = None


@dataclass(frozen=True, kw_only=True)
class Bulk(_Equation):
    """capacity ∂t u − ∇·(diffusion ∇u) + reaction u = source. Where regions overlap, the later one wins."""

    regions: Mapping[str, Region] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_data("bulk", self)
        for name, region in self.regions.items():
            check_kind(f"bulk.regions.{name}", region, Region)
            check_data(f"bulk.regions.{name}", region)


@dataclass(frozen=True, kw_only=True)
class Surface(_Equation):
    """The condition on all boundary faces that no part overrides. Where parts overlap, the later one wins.

    dynamic     capacity ∂t p − ∇_Γ·(diffusion ∇_Γ p) + reaction p + α ∂_ν u = source, with p = u
    dirichlet   u = value
    flux        α ∂_ν u + transfer u = value
    contact     between cells: the flux across the part is transfer times the jump of u
    """

    type: str = DefaultWord("dynamic")
    value: Data = ZERO
    transfer: Data = ZERO
    shape: Shape | None = None
    thickness: Data | None = None
    convection: Convection | None = None
    radiation: Radiation | None = None
    parts: Mapping[str, Part] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_data("surface", self)
        check_choice("surface.type", self.type, ("dynamic", "dirichlet", "flux"))
        for name, part in self.parts.items():
            table = f"surface.parts.{name}"
            check_kind(table, part, Part)
            check_data(table, part)
            kind = part.own_type or self.type
            check_choice(f"{table}.type", kind, KEYS_OF_TYPE)
            origin = "" if part.own_type else " (as [surface] is; give the part a `type` of its own)"
            check_keys(table, part, KEYS_OF_TYPE[kind], f'a part of type "{kind}"{origin}', ("type", "shape"))


@dataclass(frozen=True, kw_only=True)
class Solution:
    """`initial` serves p too, unless `initial_p` is given. In a stationary problem it starts Newton's method.

    Errors are reported against `exact`, or with `reference` against the same meshes refined uniformly twice.
    """

    initial: Data = ZERO
    initial_p: Data | None = None
    exact: Data | None = None
    reference: bool = False

    def __post_init__(self) -> None:
        check_data("solution", self)
        if self.reference and self.exact is not None:
            raise InputError("give solution.exact or solution.reference, not both")


def given_keys(table: Any) -> list[str]:
    """The keys that the user has written, apart from those that hold further tables by name."""
    values = {key.name: getattr(table, key.name) for key in fields(table) if key.name not in ("regions", "parts")}
    return [name for name, value in values.items() if is_given(value) and value is not False]


def check_keys(name: str, table: Any, usable: Collection[str], place: str, always: Collection[str] = ()) -> None:
    for key in given_keys(table):
        if key not in usable and key not in always:
            raise InputError(f"{name}.{key} has no meaning on {place}, which takes {', '.join(usable) or 'no data'}")


def check_data(name: str, table: Any, field_names: Collection[str] = ()) -> None:
    """Refuse what is no coefficient, or depends on something that it may not. Without `field_names`, u is the field."""
    for key in given_keys(table):
        value, where = getattr(table, key), f"{name}.{key}"
        if key in ("convection", "radiation"):
            check_kind(where, value, Convection if key == "convection" else Radiation)
            check_data(where, value, field_names)
        elif key in _OF_PLACE_AND_TIME:
            as_coefficient(value, where)
        elif key in _MAY_USE_FIELDS:
            for entry in _entries(key, value, where, field_names):
                as_coefficient(entry, where, "xyzt" if field_names else "xyztu", field_names)


def _entries(key: str, value: Any, where: str, field_names: Collection[str]) -> list[Data]:
    if key in ("diffusion", "conductivity") and is_list(value):
        return [entry for _, entry in tensor_entries(value, where)]
    if key == "capacity" and isinstance(value, Mapping) and field_names:
        return list(value.values())
    return [value]
