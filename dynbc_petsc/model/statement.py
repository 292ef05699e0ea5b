"""Each field as the case states it, whether by the short form or by [fields]."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..expressions import Expression
from ..expressions.definitions import check_field_name
from ..fem.model import Arguments, TieModel
from ..mesh.forest.roots import Labelling
from ..parallel.errors import InputError
from ..problem import Data, Elements, Field, Problem, is_given
from ..problem.checks import settings_in
from ..problem.fields import as_names, possible_types
from .tables import Setting, Table, Tables, find_group, label_count


@dataclass(frozen=True, kw_only=True)
class Statement:
    """The data on the field's own cells are in `cells`, and its conditions by part label in `parts`.

    `conditions` has each part label's type for this field. Its expressions call the field `variable`.
    """

    name: str
    variable: str
    in_bulk: bool
    element: str
    lives: np.ndarray
    cells: Tables
    parts: Tables
    conditions: np.ndarray
    initial: Setting
    exact: Data | None
    trace_of: str | None = None
    arguments: Arguments = field(default_factory=dict)

    @property
    def degree(self) -> int:
        return int(self.element[1])


def part_kinds(surface: Tables, labelling: Labelling, on_axis: Sequence[int]) -> np.ndarray:
    """The type of each part label. Faces between cells that no table names are "interior"."""
    kinds = []
    for label in range(len(surface)):
        tables = surface.overrides(label)
        kind = next((table.values.own_type for table in tables if table.values.own_type), surface.defaults.values.type)
        if labelling.interior[label] and not tables:
            kind = "interior"
        elif label in on_axis:  # An axis has no area, so nothing acts there.
            kind = "flux"
        elif labelling.interior[label] and kind not in ("dynamic", "contact"):
            raise InputError(
                f'{tables[0].name} lies between cells, where the type cannot be "{kind}"; give type = "dynamic" for a '
                'conducting layer, or type = "contact" for a resistance'
            )
        elif kind == "contact" and not labelling.interior[label]:
            raise InputError(
                f'{tables[0].name} has type = "contact", but lies on the boundary. A contact needs cells on both '
                "sides that share its faces; bodies that only touch must be meshed as one, as by Gmsh's "
                "BooleanFragments"
            )
        kinds.append(kind)
    return np.array(kinds, dtype="U9")


def short_form(problem: Problem, surface: Tables, kinds: np.ndarray) -> list[Statement]:
    """u in the bulk, and p as its trace on the dynamic parts."""
    labelling, solution = surface.labelling, Table("solution", problem.solution)
    u = Statement(
        name="u",
        variable="u",
        in_bulk=True,
        element=problem.elements.u,
        lives=np.ones(labelling.region_labels, bool),
        cells=Tables(Table("bulk", problem.bulk), "region", problem.bulk.regions, labelling),
        parts=surface,
        conditions=kinds,
        initial=solution.setting("initial"),
        exact=problem.solution.exact,
    )
    p = Statement(
        name="p",
        variable="u",
        in_bulk=False,
        element=problem.elements.p,
        lives=kinds == "dynamic",
        cells=surface,
        parts=surface,
        conditions=kinds,
        initial=solution.setting("initial_p"),
        exact=problem.solution.exact,
        trace_of="u",
        arguments={"u": {"p": 1.0}},
    )
    return [u, p]


def declared(problem: Problem, labelling: Labelling, kinds: np.ndarray) -> list[Statement]:
    """The fields in the order of the case."""
    _check_names(problem)
    statements: dict[str, Statement] = {}
    for name, each in sorted(problem.fields.items(), key=lambda item: not item[1].in_bulk):
        statements[name] = _declared(name, each, problem.elements, labelling, kinds, statements)
    return [statements[name] for name in problem.fields]


def _check_names(problem: Problem) -> None:
    """Mistakes that only a Python program can make, since a case file's expressions are read with its fields."""
    for name in problem.fields:
        check_field_name(name)
    for key, value in settings_in(problem):
        if isinstance(value, Expression) and not value.graph.fields and value.mentions("p"):
            raise InputError(
                f"{key} was read without the names of the fields, so that its p stands for u; give "
                f"fields={list(problem.fields)} to expression()"
            )


def _declared(
    name: str, each: Field, elements: Elements, labelling: Labelling, kinds: np.ndarray, bulk: dict[str, Statement]
) -> Statement:
    table, noun = Table(f"fields.{name}", each), "region" if each.in_bulk else "part"
    parts = Tables(table, "part", each.parts, labelling)
    conditions = _conditions(parts, kinds, each.in_bulk)
    lives = np.full(label_count(labelling, noun), each.within is None)
    for group in [] if each.within is None else as_names(each.within):
        lives[list(find_group(group, labelling, f"{table.name}.within", noun).labels)] = True
    exact, initial = each.exact, table.setting("initial")
    _require_overrides_in_reach(table.name, each, lives, labelling)
    if each.in_bulk:
        conditions[(conditions == "dirichlet") & ~_touched(lives, labelling)] = "flux"
    if not each.in_bulk:
        if each.within is not None and (stray := np.flatnonzero(lives & (kinds != "dynamic"))).size:
            raise InputError(
                f"{table.name}.within has {parts.place(stray)}, which is not dynamic; give it a table "
                '[surface.parts.NAME] with type = "dynamic"'
            )
        lives &= kinds == "dynamic"
    if each.trace_of is not None:
        tied = bulk[each.trace_of]
        if (conditions == "dirichlet").any():
            raise InputError(f"{table.name} is the trace of {tied.name}, so give the Dirichlet values to that field")
        lives &= tied.conditions == "dynamic"
        exact = tied.exact if exact is None else exact
        initial = initial if is_given(each.initial) else Setting(initial.key, None)
    if not lives.any() and each.trace_of is None:
        cause = "no part is dynamic" if each.within is None else "`within` is empty"
        raise InputError(f"{table.name} lives nowhere: {cause}")
    default_element = elements.u if each.in_bulk else elements.p
    return Statement(
        name=name,
        variable=name,
        in_bulk=each.in_bulk,
        element=each.element or default_element,
        lives=lives,
        cells=Tables(table, "region", each.regions, labelling) if each.in_bulk else parts,
        parts=parts,
        conditions=conditions,
        initial=initial,
        exact=exact,
        trace_of=each.trace_of,
    )


def _touched(lives: np.ndarray, labelling: Labelling) -> np.ndarray:
    """By part label, whether a bulk field that `lives` in some region labels is on any of its faces."""
    return np.array([any(side >= 0 and lives[side] for pair in pairs for side in pair) for pairs in labelling.sides])


def _require_overrides_in_reach(table: str, each: Field, lives: np.ndarray, labelling: Labelling) -> None:
    reached = {"region": lives, "part": _touched(lives, labelling) if each.in_bulk else lives}
    for noun, overrides in ("region", each.regions), ("part", each.parts):
        for name, values in overrides.items():
            key = f"{table}.{noun}s.{name}"
            is_an_end = not each.in_bulk and getattr(values, "type", None) == "dirichlet"
            if not is_an_end and not reached[noun][list(find_group(str(name), labelling, key, noun).labels)].any():
                raise InputError(f"{key} would act nowhere, since {table}.within keeps the field away from that {noun}")


def _conditions(parts: Tables, kinds: np.ndarray, in_bulk: bool) -> np.ndarray:
    """A bulk field is insulated where the surface is not dynamic, unless its own parts say more."""
    conditions = np.where(np.isin(kinds, ("dynamic", "interior")), kinds, "flux")
    for label in range(len(parts)):
        if not (tables := parts.overrides(label)):
            continue
        kind = _condition(tables, kinds[label], in_bulk)
        if kinds[label] != "dynamic" and (kind == "dynamic" or kinds[label] == "interior"):
            remedy = 'give it type = "dynamic" under [surface.parts]'
            if in_bulk and kinds[label] != "interior":
                remedy += ', or give the field type = "flux" with a value there'
            raise InputError(f"{tables[0].name}: this part is not dynamic; {remedy}")
        conditions[label] = kind
    return conditions


def _condition(tables: list[Table], of_surface: str, in_bulk: bool) -> str:
    """The type that a field's tables give to a part. With a value alone, it is that of the part under [surface]."""
    for table in tables:
        types = possible_types(table.values, in_bulk)
        if len(types) > 1 and of_surface not in types:
            raise InputError(
                f'{table.name} has a value, but no type; give type = "dirichlet" to hold the field at it, or '
                'type = "flux" to let it flow in'
            )
        if table.values.type or types != ["dynamic"]:
            return of_surface if len(types) > 1 else types[0]
    return "dynamic"


def ties_of(problem: Problem, statements: list[Statement]) -> tuple[TieModel, ...]:
    """Declared fields get a continuous multiplier of the lower of their two degrees, unless the case names one."""
    by_name, elements, ties = {each.name: each for each in statements}, problem.elements, []
    for each in statements:
        if each.trace_of is not None:
            degree = elements.degrees[2]
            if problem.fields and not is_given(elements.multiplier):
                degree = min(each.degree, by_name[each.trace_of].degree)
            ties.append(TieModel(each.trace_of, each.name, degree, not elements.discontinuous))
    return tuple(ties)
