"""Warnings of keys that the case gives, but that nothing uses."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import fields

from ..fem.model import Model
from ..problem import Problem
from ..problem.domains import KEYS_OF_TYPE, given_keys
from .statement import Statement
from .tables import Table, Tables

_NOT_DATA = ("type", "shape", "on", "exact", "element", "trace_of", "within", "reference")
_OF_TIME = ("capacity", "initial", "initial_p")
_ON_AXIS = "the axis of an axisymmetric mesh has no area"
_PROBABLY_MEANT = {
    ("dynamic", "transfer"): "for cooling give `convection`, or `reaction` with a `source`",
    ("dynamic", "value"): 'for heat that enters give `source`; to hold u at a value give type = "dirichlet"',
    ("flux", "source"): "for heat that enters give `value`",
    ("flux", "reaction"): "for cooling give `convection` or `transfer`",
    ("flux", "material"): 'for a coating give type = "dynamic"',
    ("dirichlet", "transfer"): 'for cooling give type = "flux"',
    ("dirichlet", "convection"): 'for cooling give type = "flux"',
}


def unused_keys(
    problem: Problem, model: Model, statements: Sequence[Statement], on_axis: Sequence[int]
) -> Iterator[str]:
    """One warning for all keys with the same reason."""
    by_reason: dict[str, list[str]] = {}
    used = _used_keys(problem, model, statements)
    for table, tables in _all_tables(problem, statements):
        for key in given_keys(table.values):
            name = table.setting(key).key
            if key not in _NOT_DATA and name not in used and not _restates_default(table, key):
                is_axis = tables.noun == "part" and set() < set(tables.labels_of(table)) <= set(on_axis)
                reason = _ON_AXIS if is_axis else _reason(problem, model, tables, table, key)
                by_reason.setdefault(reason, []).append(name)
                used.add(name)
    for reason, names in by_reason.items():
        yield f"warning: nothing uses {', '.join(names)}, since {reason}"
    named = {table.setting("material").value for table, _ in _all_tables(problem, statements)}
    for name in problem.materials:
        if name not in named and not problem.fields:
            yield f'warning: nothing uses materials.{name}; give material = "{name}" to [bulk], a region or a part'


def _used_keys(problem: Problem, model: Model, statements: Sequence[Statement]) -> set[str]:
    used = set[str]().union(*(each.cells.used | each.parts.used for each in statements))
    used = {key for key in used if not key.endswith(".initial")}
    nonlinear = any(data.fields for data in model.data())
    for field in model.fields if problem.time or nonlinear else ():
        own = field.lives if field.initial_from_bulk is None else field.lives & ~field.initial_from_bulk
        used |= {key for key, is_own in zip(field.initial.keys, own, strict=True) if is_own}
    return used


def _all_tables(problem: Problem, statements: Sequence[Statement]) -> Iterator[tuple[Table, Tables]]:
    for field in statements:
        for tables in field.cells, field.parts:
            yield from ((table, tables) for table in [tables.defaults, *tables.named])
    if not problem.fields:
        yield Table("solution", problem.solution), statements[0].cells


def _restates_default(table: Table, key: str) -> bool:
    """As the output of `dynbc check` does."""
    value = getattr(table.values, key)
    return isinstance(value, int | float) and any(
        each.name == key and each.default == value for each in fields(table.values)
    )


def _reason(problem: Problem, model: Model, tables: Tables, table: Table, key: str) -> str:
    labels = tables.labels_of(table)
    if key in _OF_TIME and problem.time is None:
        return "the case has no [time] table"
    if key in ("initial_p", "inflow") and not (model.kinds == "dynamic").any():
        return "no part is dynamic"
    if tables.noun == "part" and not problem.fields:
        kinds = [table.values.type] if table is tables.defaults else sorted(set(model.kinds[labels]))
        if all(key not in KEYS_OF_TYPE[kind] for kind in kinds):
            hint = _PROBABLY_MEANT.get((kinds[0], key), f"that takes {', '.join(KEYS_OF_TYPE[kinds[0]])}")
            subject = "the surface is" if table is tables.defaults else "another table makes these faces"
            return f'{subject} of type "{kinds[0]}"; {hint}'
        if key == "thickness":
            return "it multiplies the data of a `material` only"
    return "other keys or tables override it wherever it could act; they replace a value, and do not add to it"
