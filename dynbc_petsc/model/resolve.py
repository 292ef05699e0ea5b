"""From a problem and the labels of its mesh to the model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..fem.model import FieldModel, Model, TieModel
from ..fem.projection import Piecewise
from ..mesh.forest.roots import Labelling
from ..parallel.errors import InputError
from ..problem import Circle, Constant, LevelSet, Problem, Shape, Sphere, as_coefficient, is_given
from .advice import advice
from .coefficients import Coefficients, Named
from .placement import require_fields_in_reach
from .sources import SourceBuilder
from .statement import Statement, declared, part_kinds, short_form, ties_of
from .tables import Setting, Table, Tables, is_zero, piecewise
from .uniqueness import require_unique_solution

MOST_SHAPES = 32


@dataclass(frozen=True)
class Resolved:
    model: Model
    warnings: list[str]


def resolve(problem: Problem, labelling: Labelling, on_axis: Sequence[int] = ()) -> Resolved:
    """`on_axis` are the part labels on the axis of an axisymmetric mesh."""
    surface = Tables(Table("surface", problem.surface), "part", problem.surface.parts, labelling)
    kinds = part_kinds(surface, labelling, on_axis)
    statements = declared(problem, labelling, kinds) if problem.fields else short_form(problem, surface, kinds)
    for each in statements:
        each.conditions[list(on_axis)] = "flux"
    by_name, ties = {each.name: each for each in statements}, ties_of(problem, statements)
    data = Coefficients(problem, labelling.dim)
    builder = SourceBuilder(data, kinds, on_axis)
    sources = [source for each in statements for source in builder.of_field(each)]
    sources += builder.of_reactions(by_name)
    fields = [_field(each, by_name, ties, data, builder) for each in statements]
    curves, shape_bits, shape_keys = _shapes(problem, surface)
    model = Model(
        labelling=labelling,
        fields=tuple(fields),
        sources=tuple(sources),
        ties=ties,
        kinds=kinds,
        curves=curves,
        shape_bits=shape_bits,
        shape_keys=shape_keys,
        declared=bool(problem.fields),
        weight=data.weight,
    )
    if problem.time is None:
        model = _with_first_guesses(model, statements)
    require_fields_in_reach(model, surface)
    require_unique_solution(model, transient=problem.time is not None)
    return Resolved(model, list(advice(problem, model, statements)))


def _field(
    field: Statement,
    by_name: dict[str, Statement],
    ties: Sequence[TieModel],
    data: Coefficients,
    builder: SourceBuilder,
) -> FieldModel:
    conditioned = by_name[field.trace_of] if field.trace_of else field
    dirichlet = conditioned.conditions == "dirichlet"

    def value(label: int) -> Named:
        key, given = conditioned.parts.setting(label, "value")
        if (coefficient := data.plain(Setting(key, given))).fields:
            raise InputError(f"{key} depends on {min(coefficient.fields)}; a Dirichlet value may only use x, y, z, t")
        return key, coefficient

    initial, from_bulk = _initial(field, by_name, data)
    capacities, enthalpy = data.storage(field, _typical_value([initial]) or 0.0)
    bubbles = [tie.needed_degree(data.dim) for tie in ties if tie.bulk == field.name and not tie.continuous]
    return FieldModel(
        name=field.name,
        in_bulk=field.in_bulk,
        degree=field.degree,
        full_degree=max([field.degree, *bubbles]) if field.element.endswith("+B") else field.degree,
        lives=field.lives,
        capacities=capacities,
        enthalpy=enthalpy,
        diffusion=data.diffusion(field),
        reaction=builder.reaction_coefficient(field),
        dirichlet=dirichlet,
        value=piecewise(dirichlet, value, "value"),
        initial=initial,
        initial_from_bulk=from_bulk,
        exact=None if field.exact is None else as_coefficient(field.exact, "exact"),
        arguments=field.arguments,
    )


def _initial(
    field: Statement, by_name: dict[str, Statement], data: Coefficients
) -> tuple[Piecewise, np.ndarray | None]:
    """The initial values, and the part labels on which they come from the bulk's regions."""

    def setting(label: int) -> Setting:
        own = field.cells.setting(label, "initial", inherit=False)
        return field.initial if own.value is None else own

    tied, inherits = by_name.get(field.trace_of or ""), None
    if tied is not None and any(
        tied.cells.setting(label, "initial", False).value is not None for label in range(len(tied.cells))
    ):
        inherits = np.array([setting(label).value is None for label in range(len(field.cells))])

    def make(label: int) -> Named:
        found = tied.initial if tied is not None and setting(label).value is None else setting(label)
        return found.key, data.plain(found)

    return piecewise(field.lives, make, field.initial.key), inherits


def _typical_value(data: Sequence[Piecewise]) -> float | None:
    """The largest among the values that the data have at the origin."""
    values = []
    for coefficient in (each for some in data for each in some.coefficients if not each.is_zero):
        with np.errstate(all="ignore"):
            values.append(float(np.max(coefficient(np.zeros((3, 1)), 0.0))))
    return max((value for value in values if np.isfinite(value)), default=None)


def _with_first_guesses(model: Model, statements: Sequence[Statement]) -> Model:
    """Nonlinear materials and conditions are seldom meant for u = 0, so Newton's method starts at a boundary value."""
    fields = list(model.fields)
    for group in model.groups:
        members = [fields[number] for number in group]
        acting = [source for source in model.sources if any(each.name in source.factors for each in members)]
        nonlinear = any(entry.piecewise.fields for each in members for entry in each.diffusion)
        nonlinear |= any(
            source.value.fields and source.kind in ("flux", "convection", "radiation") for source in acting
        )
        stated = is_given(statements[group[0]].initial.value) or not all(is_zero(each.initial) for each in members)
        guess = _typical_value([members[0].value, *(source.ambient for source in acting if source.ambient)])
        if nonlinear and not stated and guess is not None:
            for number, each in zip(group, members, strict=True):
                initial = Piecewise.uniform(Constant(guess), each.initial.keys[0], len(each.lives))
                fields[number] = replace(each, initial=initial)
    return replace(model, fields=tuple(fields))


def _shapes(problem: Problem, surface: Tables) -> tuple[tuple[Shape, ...], np.ndarray, tuple[str, ...]]:
    labelling, radius = surface.labelling, problem.mesh.scale
    round_shapes: dict[str | None, Shape] = {"disk": Circle(radius=radius), "ball": Sphere(radius=radius)}
    built_in = round_shapes.get(problem.mesh.shape)
    curves: list[Shape] = []
    bits, keys = np.zeros(len(surface), np.uint32), []
    for label in range(len(surface)):
        key, shape = surface.setting(label, "shape", inherit=not labelling.interior[label])
        keys.append(key)
        if (shape := shape or built_in) is None:
            continue
        if not isinstance(shape, LevelSet) and len(shape.center) != labelling.dim:
            raise InputError(f"{key} is a {type(shape).__name__.lower()}, but the mesh is {labelling.dim}-dimensional")
        if shape not in curves:
            curves.append(shape)
        if len(curves) > MOST_SHAPES:
            raise InputError(f"{key}: a model can have at most {MOST_SHAPES} different curved shapes")
        bits[label] = 1 << curves.index(shape)
    return tuple(curves), bits, tuple(keys)
