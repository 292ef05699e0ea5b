"""From a problem and the labels of its mesh to the model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..fem.model import FieldModel, Model, TieModel
from ..mesh.forest.roots import Labelling
from ..parallel.errors import InputError
from ..problem import Circle, LevelSet, Problem, Shape, Sphere
from .advice import advice
from .coefficients import Coefficients, Named
from .field_advice import field_advice
from .placement import require_fields_in_reach
from .reactions import reaction_sources
from .sources import SourceBuilder
from .statement import Statement, declared, part_kinds, short_form, ties_of
from .states import GivenStates, typical_value, with_first_guesses
from .tables import Setting, Table, Tables, piecewise
from .uniqueness import require_unique_solution

MOST_SHAPES = 32


@dataclass(frozen=True)
class Resolved:
    model: Model
    statements: list[Statement]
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
    sources += reaction_sources(data, by_name, kinds)
    states = GivenStates(by_name, data)
    fields = [_field(each, by_name, ties, data, builder, states) for each in statements]
    curves, shape_bits, shape_keys = _shapes(problem, surface, on_axis)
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
        model = with_first_guesses(model, statements)
    elif problem.fields:
        model = _with_constraints(model)
    require_fields_in_reach(model, surface)
    require_unique_solution(model, transient=problem.time is not None)
    warnings = [*advice(problem, model, statements, on_axis), *field_advice(model, surface)]
    return Resolved(model, statements, warnings)


def _field(
    field: Statement,
    by_name: dict[str, Statement],
    ties: Sequence[TieModel],
    data: Coefficients,
    builder: SourceBuilder,
    states: GivenStates,
) -> FieldModel:
    conditioned = by_name[field.trace_of] if field.trace_of else field
    dirichlet = conditioned.conditions == "dirichlet"

    def value(label: int) -> Named:
        key, given = conditioned.parts.setting(label, "value")
        if (coefficient := data.plain(Setting(key, given))).fields:
            raise InputError(f"{key} depends on {min(coefficient.fields)}; a Dirichlet value may only use x, y, z, t")
        return key, coefficient

    initial = states.initial(field)
    capacities, enthalpy = data.storage(field, typical_value([initial]) or 0.0)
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
        initial_from_bulk=states.initial_from_bulk(field),
        exact=states.exact(field),
        arguments=field.arguments,
    )


def _with_constraints(model: Model) -> Model:
    """An equation with no time derivative could not be solved if its sources lagged a step behind."""
    groups = ([model.fields[number] for number in group] for group in model.groups)
    timeless = {field.name for group in groups if not any(each.stored for each in group) for field in group}
    sources = (replace(each, constrains=not timeless.isdisjoint(each.factors)) for each in model.sources)
    return replace(model, sources=tuple(sources))


def _shapes(
    problem: Problem, surface: Tables, on_axis: Sequence[int]
) -> tuple[tuple[Shape, ...], np.ndarray, tuple[str, ...]]:
    labelling, radius = surface.labelling, problem.mesh.scale
    round_shapes: dict[str | None, Shape] = {"disk": Circle(radius=radius), "ball": Sphere(radius=radius)}
    built_in = round_shapes.get(problem.mesh.shape)
    curves: list[Shape] = []
    bits, keys = np.zeros(len(surface), np.uint32), []
    for label in range(len(surface)):
        key, shape = surface.setting(label, "shape", inherit=not labelling.interior[label])
        keys.append(key)
        if (shape := shape or built_in) is None or label in on_axis:
            continue
        if not isinstance(shape, LevelSet) and len(shape.center) != labelling.dim:
            raise InputError(f"{key} is a {type(shape).__name__.lower()}, but the mesh is {labelling.dim}-dimensional")
        if shape not in curves:
            curves.append(shape)
        if len(curves) > MOST_SHAPES:
            raise InputError(f"{key}: a model can have at most {MOST_SHAPES} different curved shapes")
        bits[label] = 1 << curves.index(shape)
    return tuple(curves), bits, tuple(keys)
