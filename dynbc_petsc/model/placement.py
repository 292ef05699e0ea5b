"""Checks that each expression uses only fields that live where it is evaluated."""

from __future__ import annotations

import numpy as np

from ..fem.model import FieldModel, Model
from ..fem.projection import Piecewise
from ..parallel.errors import InputError
from .tables import Tables


def require_fields_in_reach(model: Model, surface: Tables) -> None:
    if not model.declared:
        return
    for field in model.fields:
        for entry in field.diffusion:
            _require(model, surface, entry.piecewise, "bulk" if field.in_bulk else "surface", everywhere=True)
    for source in model.sources:
        # An exchange acts where its fields meet, but a field's own source must be defined wherever that field lives.
        _require(model, surface, source.value, source.site, everywhere=source.kind == "source")
    for tie in model.ties:
        bulk = model.field(tie.bulk)
        if len(stray := np.flatnonzero(model.field(tie.surface).lives & ~_reaches(model, bulk))):
            raise InputError(
                f"fields.{tie.surface} is the trace of {tie.bulk}, which does not reach all of {surface.place(stray)}; "
                "name its parts with `within`"
            )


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
            if everywhere and not (field.lives if site == "bulk" else _reaches(model, field))[label]:
                place = "some of its regions" if site == "bulk" else f"all of {surface.place([label])}"
                raise InputError(
                    f"{key} uses {name}, which {'does not live in' if site == 'bulk' else 'does not reach'} {place}; "
                    f"give the expression only where {name} is, or state it under [reactions]"
                )
