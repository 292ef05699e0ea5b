"""Several fields, and the reactions between them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from ..parallel.errors import InputError
from .checks import check_choice, check_kind, suggestion
from .coefficient import Data, as_coefficient
from .defaults import ONE, ZERO
from .domains import EQUATION_KEYS, KEYS_OF_TYPE, Part, Region, check_data, check_keys
from .materials import Tensor
from .settings import BULK_ELEMENTS, LAGRANGE

MOST_FIELDS = 100

_ARROW = re.compile(r"<-+>|<=+>|-+>|=+>|⇌|↔|→")
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+(?=[\s*/]))?"  # In 2E1, the field is E1.
_SPECIES = re.compile(
    rf"\s*(?:(?P<factor>{_NUMBER})\s*(?:/\s*(?P<divisor>{_NUMBER})\s*)?\*?\s*)?(?P<name>[^\W\d]\w*)\s*(?:\+(?=.)|$)"
)
_NOTHING = ("", "0", "∅")
_COLUMN_ENDINGS = ("lambda", "estimate", "indicator", "region", "rank", "part")
_IN_CELLS = (*EQUATION_KEYS, "initial")


@dataclass(frozen=True, kw_only=True)
class Field:
    """Σ_v capacity[v] ∂t v − ∇·(diffusion ∇w) + reaction w = source, for the field w `on` the "bulk" or "surface".

    A plain `capacity` belongs to w's own derivative. A bulk field has diffusion · ∂_ν w = `inflow` on the dynamic
    parts. A surface field may be the `trace_of` a bulk field, whose `initial` and `exact` then serve it too. `within`
    names the regions or parts where the field lives.
    """

    on: str
    capacity: Data | Mapping[str, Data] = ONE
    diffusion: Tensor = ONE
    reaction: Data = ZERO
    source: Data = ZERO
    initial: Data = ZERO
    exact: Data | None = None
    element: str | None = None
    inflow: Data | None = None
    trace_of: str | None = None
    within: Sequence[str] | None = None
    regions: Mapping[str, Region] = field(default_factory=dict)
    parts: Mapping[str, Part] = field(default_factory=dict)

    @property
    def in_bulk(self) -> bool:
        return self.on == "bulk"


@dataclass(frozen=True, kw_only=True)
class Reaction:
    """An `equation` such as "2 A + X <-> B", with its net `rate` from left to right.

    It takes place `on` the "surface" if it has a surface field or joins compartments, and otherwise in the "bulk".
    `within` names the regions or parts that it is confined to.
    """

    equation: str
    rate: Data
    on: str | None = None
    within: Sequence[str] | None = None

    def factors(self, table: str, fields: Mapping[str, Field]) -> dict[str, float]:
        """How much of each field in the equation one unit of the rate makes; 0 for a catalyst."""
        malformed = f"{table}.equation is {self.equation!r}"
        sides = _ARROW.split(self.equation) if isinstance(self.equation, str) else []
        if len(sides) != 2:
            raise InputError(f'{malformed}; it needs one arrow, -> or <->, as in "2 A + X -> B"')
        factors: dict[str, float] = {}
        for sign, side in zip((-1, 1), sides, strict=True):
            rest = "" if side.strip() in _NOTHING else side.strip()
            while rest:
                if not (species := _SPECIES.match(rest)):
                    raise InputError(
                        f"{malformed}; at {rest.strip()!r}, it needs a field's name, with or without a number before it"
                    )
                require_field(f"{table}.equation", species["name"], fields)
                factor, divisor = (float(species[key] or 1) for key in ("factor", "divisor"))
                if not divisor or not math.isfinite(factor / divisor):
                    raise InputError(f"{malformed}; the factor of {species['name']} is not a finite number")
                factors[species["name"]] = factors.get(species["name"], 0.0) + sign * factor / divisor
                rest = rest[species.end() :]
        if not any(factors.values()):
            raise InputError(f"{malformed}, which changes no field")
        return factors


def as_names(within: Sequence[str]) -> list[str]:
    """A single name may stand without a list."""
    is_single = isinstance(within, str) or not isinstance(within, Iterable)
    return [str(within)] if is_single else [str(name) for name in within]


def require_field(key: str, name: str, fields: Mapping[str, Field]) -> None:
    if not isinstance(name, str) or name not in fields:
        known = f"the fields are {', '.join(fields)}" if fields else "the case has no [fields]"
        raise InputError(f"{key}: there is no field '{name}'{suggestion(str(name), fields)}; {known}")


def check_fields(fields: Mapping[str, Field], reactions: Mapping[str, Reaction]) -> None:
    """All that can be checked without the mesh."""
    if len(fields) > MOST_FIELDS:
        raise InputError(f"there are {len(fields)} fields; the limit is {MOST_FIELDS}")
    for name, each in fields.items():
        check_kind(f"fields.{name}", each, Field)
        check_choice(f"fields.{name}.on", each.on, ("bulk", "surface"))
        if name in _COLUMN_ENDINGS:
            raise InputError(f"fields.{name}: the results already use the name '{name}'; choose another")
        if str(name).endswith("_l2") and name.removesuffix("_l2") in fields:
            raise InputError(f"fields.{name}: the column error_{name} belongs to another field; choose another name")
    for name, each in fields.items():
        _check_field(f"fields.{name}", each, fields)
    for name, reaction in reactions.items():
        check_kind(f"reactions.{name}", reaction, Reaction)
        reaction.factors(f"reactions.{name}", fields)
        as_coefficient(reaction.rate, f"reactions.{name}.rate", fields=fields)
        if reaction.on is not None:
            check_choice(f"reactions.{name}.on", reaction.on, ("bulk", "surface"))


def _check_field(table: str, each: Field, fields: Mapping[str, Field]) -> None:
    for key in _IN_CELLS:
        if getattr(each, key) is None:
            raise InputError(f"{table}.{key} is None; give a number, or leave it out for the default")
    for key in "regions", "parts":
        if not isinstance(getattr(each, key), Mapping):
            raise InputError(f"{table}.{key} is {getattr(each, key)!r}; it must be a dictionary by name")
    own_key = "inflow" if each.in_bulk else "trace_of"
    check_keys(table, each, (*_IN_CELLS, "exact", "element", own_key, "within"), f"a {each.on} field", ["on"])
    if each.element is not None:
        check_choice(f"{table}.element", each.element, BULK_ELEMENTS if each.in_bulk else LAGRANGE)
    if each.trace_of is not None:
        require_field(f"{table}.trace_of", each.trace_of, fields)
        if not fields[each.trace_of].in_bulk:
            raise InputError(f"{table}.trace_of names {each.trace_of}, which is a surface field; name a bulk field")
    if each.regions and not each.in_bulk:
        raise InputError(f"{table}.regions has no meaning on a surface field; its overrides go by parts")
    tables: dict[str, Field | Region] = {table: each}
    for name, region in each.regions.items():
        check_kind(f"{table}.regions.{name}", region, Region)
        check_keys(f"{table}.regions.{name}", region, _IN_CELLS, "a field's region")
        tables[f"{table}.regions.{name}"] = region
    for name, part in each.parts.items():
        _check_part(f"{table}.parts.{name}", part, each.in_bulk)
        tables[f"{table}.parts.{name}"] = part
    for where, values in tables.items():
        states = {key: getattr(values, key) for key in ("initial", "exact") if getattr(values, key, None) is not None}
        for key, state in states.items():
            as_coefficient(state, f"{where}.{key}", fields=fields)
        check_data(where, replace(values, **dict.fromkeys(states, ZERO)), fields)  # type: ignore[arg-type]
        for other in values.capacity if isinstance(values.capacity, Mapping) else ():
            require_field(f"{where}.capacity", other, fields)
            if fields[other].on != each.on:
                raise InputError(f"{where}.capacity names {other}, which is not a {each.on} field")


def _check_part(table: str, part: Part, in_bulk: bool) -> None:
    check_kind(table, part, Part)
    if in_bulk:
        keys = {"dynamic": ("inflow",), "dirichlet": ("value",), "flux": KEYS_OF_TYPE["flux"]}
    else:
        keys = {"dynamic": _IN_CELLS, "dirichlet": ("value",)}
    kind = possible_types(part, in_bulk)[0]
    check_choice(f"{table}.type", kind, keys)
    check_keys(table, part, keys[kind], f'a part of type "{kind}"', ["type"])


def possible_types(part: Part, in_bulk: bool) -> list[str]:
    """Of a field's own part: the stated type, or else those that its keys suit."""
    conditions = [key for key in KEYS_OF_TYPE["flux"] if getattr(part, key) is not None]
    if part.type or not conditions:
        return [part.type or "dynamic"]
    if not in_bulk:
        return ["dirichlet"]
    return ["flux", "dirichlet"] if conditions == ["value"] else ["flux"]
