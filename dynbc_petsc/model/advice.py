"""Warnings of data that are accepted, but are unlikely to do what the user meant."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..expressions import Expression
from ..fem.model import Model
from ..problem import Problem, Surface, is_given
from ..problem.domains import KEYS_OF_TYPE, given_keys
from .statement import Statement
from .tables import Tables

_PROBABLY_MEANT = {
    ("dynamic", "transfer"): "for cooling give `convection`, or `reaction` with a `source`",
    ("dynamic", "value"): 'for heat that enters give `source`; to hold u at a value give type = "dirichlet"',
    ("flux", "source"): "for heat that enters give `value`",
    ("flux", "reaction"): "for cooling give `convection` or `transfer`",
    ("dirichlet", "transfer"): 'for cooling give type = "flux"',
}


def advice(problem: Problem, model: Model, statements: Sequence[Statement]) -> Iterator[str]:
    yield from _faces_left_plain(problem, model)
    if problem.fields:
        for field in statements:
            yield from _fallbacks(problem, field)
            if field.in_bulk and is_given(problem.fields[field.name].inflow) and not model.covered.any():
                yield f"warning: nothing uses fields.{field.name}.inflow, since no part is dynamic"
        return
    u, p = statements
    yield from _unused_keys(problem, p.cells)
    yield from _fallbacks(problem, u)
    yield from _fallbacks(problem, p)
    yield from _unwritten_coating(problem, p)
    yield from _cancelling_differences(problem)


def _faces_left_plain(problem: Problem, model: Model) -> Iterator[str]:
    outer = {part.title for part in model.labelling.parts}
    for part in model.labelling.interior_parts:
        if part.title in outer and {part.name, str(part.number)} & set(map(str, problem.surface.parts)):
            yield (
                f"warning: the part {part.title} also has {part.size} faces between cells, on which its table does not "
                "act. To make them a layer or a contact, give them a group of their own"
            )


def _unused_keys(problem: Problem, surface: Tables) -> Iterator[str]:
    table, defaults = problem.surface, Surface()
    for key in given_keys(table):
        restates_default = np.ndim(getattr(table, key)) == 0 and getattr(table, key) == getattr(defaults, key)
        if key in ("type", "shape") or restates_default or f"surface.{key}" in surface.used:
            continue
        if key not in KEYS_OF_TYPE[table.type]:
            hint = _PROBABLY_MEANT.get((table.type, key), f"it takes {', '.join(KEYS_OF_TYPE[table.type])}")
            yield f'warning: nothing uses surface.{key}, since the surface is of type "{table.type}"; {hint}'
    tables = {"surface": table} | {f"surface.parts.{name}": part for name, part in table.parts.items()}
    for name, values in tables.items():
        if values.thickness is not None and f"{name}.thickness" not in surface.used:
            yield f"warning: nothing uses {name}.thickness, which multiplies the data of a `material` only"
    named = {each.material for each in (*tables.values(), problem.bulk, *problem.bulk.regions.values())}
    for name in problem.materials.keys() - named:
        yield f'warning: nothing uses materials.{name}; give material = "{name}" to [bulk], a region or a part'


def _keys_that_default_to_one(problem: Problem) -> list[str]:
    return ["diffusion", "capacity"] if problem.time else ["diffusion"]


def _is_written(tables: Tables, label: int, key: str) -> bool:
    values = tables.first_with(label, [key, "material"]).values
    return is_given(getattr(values, key)) or getattr(values, "material", None) is not None


def _fallbacks(problem: Problem, field: Statement) -> Iterator[str]:
    labels, tables = np.flatnonzero(field.lives).tolist(), field.cells
    places: dict[str, list[str]] = {}
    for key in _keys_that_default_to_one(problem):
        unwritten = [label for label in labels if not _is_written(tables, label, key)]
        if 0 < len(unwritten) < len(labels):
            places.setdefault(tables.place(unwritten), []).append(key)
    for place, keys in places.items():
        remedy = "" if field.in_bulk or problem.fields else ', or type = "flux" to insulate them'
        yield (
            f"warning: the case gives no {' and no '.join(keys)} for {place}, so the built-in 1 holds there; "
            f"give a value under [{tables.defaults.name}]{remedy}"
        )


def _unwritten_coating(problem: Problem, p: Statement) -> Iterator[str]:
    """Beside a bulk of real materials, a coating with the built-in coefficients is hardly meant."""
    labels = np.flatnonzero(p.lives).tolist()
    bare = [
        label
        for label in labels
        if not any(set(given_keys(each.values)) - {"shape"} for each in p.cells.of_label[label])
    ]
    bulk_tables = [problem.bulk, *problem.bulk.regions.values()]
    has_material = any(set(given_keys(table)) & {"diffusion", "capacity", "material"} for table in bulk_tables)
    already_said = any(_is_written(p.cells, label, "diffusion") for label in labels)
    if bare and has_material and not already_said:
        yield (
            f"warning: the case gives no data for {p.cells.place(bare)}, so there is a dynamic coating with the "
            'built-in diffusion and capacity of 1. To insulate them, give type = "flux" under [surface]; to keep the '
            'coating, type = "dynamic"'
        )


def _cancelling_differences(problem: Problem) -> Iterator[str]:
    tables = {"surface": problem.surface} | {
        f"surface.parts.{name}": each for name, each in problem.surface.parts.items()
    }
    for name, table in tables.items():
        if isinstance(table.source, Expression) and table.source.cancels():
            yield (
                f"warning: u - p is zero in {name}.source, since p is the trace of u. For a surface field that differs "
                "from the bulk's, state both under [fields]"
            )
