"""Where the fields meet, and checks that each expression uses only fields that live where it is evaluated."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..fem.model import FieldModel, Model, Source
from ..fem.piecewise import Piecewise
from ..parallel.errors import InputError
from .tables import Tables


class Place(NamedTuple):
    """The cells of a region label, or those faces of a part label on which the same `fields` are present."""

    in_bulk: bool
    label: int
    fields: frozenset[str]

    def hosts(self, source: Source) -> bool:
        """Whether the source acts here."""
        if (source.site == "bulk") != self.in_bulk or not {*source.factors, *source.names_read} <= self.fields:
            return False
        return any(data and not data.coefficients[self.label].is_zero for data in (source.value, source.transfer))


def places(model: Model) -> list[Place]:
    def living(in_bulk: bool, label: int) -> frozenset[str]:
        return frozenset(
            each.name for each in model.fields if each.in_bulk == in_bulk and label >= 0 and each.lives[label]
        )

    found = [Place(True, label, living(True, label)) for label in range(model.labelling.region_labels)]
    for label, sides in enumerate(model.labelling.sides):
        beside = (living(True, near) | living(True, far) for near, far in sorted(sides))
        found += [Place(False, label, names | living(False, label)) for names in dict.fromkeys(beside)]
    return found


def require_fields_in_reach(model: Model, surface: Tables) -> None:
    if not model.declared:
        return
    for field in model.fields:
        for entry in field.diffusion:
            _require(model, surface, entry.piecewise, "bulk" if field.in_bulk else "surface", everywhere=True)
        _require_stored_fields(model, field)
    everywhere = places(model)
    for source in model.sources:
        # An exchange acts where its fields meet, but a field's own source must be defined wherever that field lives.
        _require(model, surface, source.value, source.site, everywhere=source.kind == "source")
        _require_a_meeting(model, source, everywhere)
    for tie in model.ties:
        bulk = model.field(tie.bulk)
        if len(stray := np.flatnonzero(model.field(tie.surface).lives & ~_reaches(model, bulk))):
            raise InputError(
                f"fields.{tie.surface} is the trace of {tie.bulk}, which does not reach all of {surface.place(stray)}; "
                "name its parts with `within`"
            )


def _require_stored_fields(model: Model, field: FieldModel) -> None:
    for name, capacity in field.capacities.items():
        for label in np.flatnonzero(~model.field(name).lives):
            if not capacity.coefficients[label].is_zero:
                raise InputError(
                    f"{capacity.keys[label]}: {name} does not live everywhere that {field.name} does; give the "
                    f"capacity only where {name} is"
                )


def _require_a_meeting(model: Model, source: Source, everywhere: list[Place]) -> None:
    names = sorted({*source.factors, *source.names_read})
    keys = [key for key, each in zip(source.value.keys, source.value.coefficients, strict=True) if not each.is_zero]
    if (len(names) < 2 and source.kind != "reaction") or any(place.hosts(source) for place in everywhere):
        return
    is_open = model.kinds != "interior" if source.site == "boundary" else model.covered
    meet = any(set(names) <= each.fields for each in everywhere if source.site == "bulk" or _is_on(each, is_open))
    if not keys and meet and source.kind == "reaction":  # Its rate may have been set to 0.
        return
    lack = f"{', '.join(names[:-1])} and {names[-1]} do not meet" if len(names) > 1 else f"{names[0]} is not"
    raise InputError(
        f"{(keys or source.value.keys)[0]} would act nowhere, since {lack} on a dynamic part. A membrane between "
        'regions needs a table [surface.parts.NAME] with type = "dynamic"'
    )


def _is_on(place: Place, part_labels: np.ndarray) -> bool:
    return not place.in_bulk and bool(part_labels[place.label])


def _reaches(model: Model, field: FieldModel) -> np.ndarray:
    """By part label, whether the field is on all of its faces."""
    if not field.in_bulk:
        return field.lives
    lives = np.append(field.lives, False)  # The region label -1 is the outside.
    return np.array([all(lives[one] or lives[other] for one, other in sides) for sides in model.labelling.sides], bool)


def _require(model: Model, surface: Tables, data: Piecewise, site: str, everywhere: bool) -> None:
    for label, (key, coefficient) in enumerate(zip(data.keys, data.coefficients, strict=True)):
        for name in sorted(coefficient.fields):
            field = model.field(name)
            if site != "surface" and not field.in_bulk:
                place = "the bulk" if site == "bulk" else "a part that is not dynamic"
                raise InputError(f"{key} uses {name}, which lives only on the surface and so has no value in {place}")
            if not everywhere or (field.lives if site == "bulk" else _reaches(model, field))[label]:
                continue
            if site == "bulk":
                lack = "does not live in some of its regions"
            else:
                lack = f"does not reach all of {surface.place([label])}"
            raise InputError(
                f"{key} uses {name}, which {lack}; give the expression only where {name} is, or state it under "
                "[reactions]"
            )
