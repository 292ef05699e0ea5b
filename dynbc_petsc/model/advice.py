"""Warnings of data that are accepted, but are unlikely to do what the user meant."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..expressions import Expression
from ..fem.model import Model
from ..problem import Bulk, Problem, Region, is_given
from ..problem.domains import given_keys
from .coefficients import Coefficients, type_of_value
from .statement import Statement
from .tables import Tables
from .unused import unused_keys


def advice(
    problem: Problem, model: Model, statements: Sequence[Statement], on_axis: Sequence[int] = ()
) -> Iterator[str]:
    yield from _faces_left_plain(problem, model)
    yield from unused_keys(problem, model, statements, on_axis)
    for field in statements:
        yield from _fallbacks(problem, field)
    if not problem.fields:
        yield from _values_of_another_type(problem, statements[0], on_axis)
        yield from _cancelling_differences(problem)


def _faces_left_plain(problem: Problem, model: Model) -> Iterator[str]:
    outer = {part.title for part in model.labelling.parts}
    for part in model.labelling.interior_parts:
        if part.title in outer and {part.name, str(part.number)} & set(map(str, problem.surface.parts)):
            yield (
                f"warning: the part {part.title} also has {part.size} faces between cells, on which its table does not "
                "act. To make them a layer or a contact, give them a group of their own"
            )


def _keys_that_default_to_one(problem: Problem) -> list[str]:
    return ["diffusion", "capacity"] if problem.time else ["diffusion"]


def _is_written(tables: Tables, label: int, key: str) -> bool:
    values = tables.first_with(label, [key, "material"]).values
    return is_given(getattr(values, key)) or getattr(values, "material", None) is not None


def _fallbacks(problem: Problem, field: Statement) -> Iterator[str]:
    """The built-in 1 is suspect beside a value for other labels of the same field, or beside real materials."""
    labels, tables = np.flatnonzero(field.lives).tolist(), field.cells
    is_coating = not field.in_bulk and not problem.fields
    places: dict[str, list[str]] = {}
    for key in _keys_that_default_to_one(problem):
        unwritten = [label for label in labels if not _is_written(tables, label, key)]
        if len(unwritten) == len(labels) and not problem.materials:
            unwritten = [label for label in labels if is_coating and _is_unmeant_coating(problem, tables, label)]
        if unwritten:
            places.setdefault(tables.place(unwritten), []).append(key)
    for place, keys in places.items():
        effect, remedy = "the built-in 1 holds there", f"give a value under [{tables.defaults.name}]"
        if is_coating:
            effect = "there is a dynamic coating with the built-in 1"
            remedy += ', or type = "flux" for faces without a coating'
        yield f"warning: the case gives no {' and no '.join(keys)} for {place}, so {effect}; {remedy}"


def _is_unmeant_coating(problem: Problem, surface: Tables, label: int) -> bool:
    """Whether the bulk has coefficients of its own, and no key says that these faces are meant to be a coating."""
    tables: list[Bulk | Region] = [problem.bulk, *problem.bulk.regions.values()]
    in_bulk = [getattr(table, key) for table in tables for key in _keys_that_default_to_one(problem)]
    on_faces = {key for table in surface.of_label[label] for key in given_keys(table.values)}
    is_built_in = all(value is None or np.array_equal(value, 1) for value in in_bulk)
    return not is_built_in and not on_faces & {"type", "diffusion", "capacity"}


def _values_of_another_type(problem: Problem, u: Statement, on_axis: Sequence[int]) -> Iterator[str]:
    """`value` is a temperature on one type of part and a flux on another, and yet is inherited."""
    meanings, data = {"dirichlet": "a value of u", "flux": "a flux"}, Coefficients(problem, u.parts.labelling.dim)
    mistaken: dict[tuple[str, str], list[int]] = {}
    for label, kind in enumerate(u.conditions.tolist()):
        if {kind, type_of_value(u, label)} == set(meanings) and label not in on_axis:
            setting = data.boundary_value(u, label)
            if not data.plain(setting).is_zero:
                mistaken.setdefault((setting.key, kind), []).append(label)
    for (key, kind), labels in mistaken.items():
        yield (
            f'warning: {key} also acts as {meanings[kind]} on {u.parts.place(labels)}, of type "{kind}"; give a '
            "`value` there, even if it is 0"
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
