"""Refuses models whose equations leave a field undetermined."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..fem.model import FieldModel, Model, Source, zero_labels
from ..fem.piecewise import Piecewise
from ..parallel.errors import InputError
from .conserved import undetermined_fields

ZeroTest = Callable[[Piecewise], np.ndarray]


def require_unique_solution(model: Model, transient: bool, zero: ZeroTest = zero_labels) -> None:
    """`zero` says on which labels a coefficient vanishes."""
    for field in model.fields:
        _require_an_equation(model, field, transient, zero)
    for group in model.groups:
        _require_a_level(model, [model.fields[number] for number in group], transient, zero)
    if model.declared:
        _refuse_conserved_sums(model, transient)


def _depends_on_fields(source: Source, zero: ZeroTest) -> np.ndarray:
    nonlinear = np.array([bool(coefficient.fields) for coefficient in source.value.coefficients])
    return nonlinear if source.transfer is None else nonlinear | ~zero(source.transfer)


def _anchored_in_cells(model: Model, field: FieldModel, zero: ZeroTest) -> np.ndarray:
    """By the field's own labels: whether its equation has a term without a derivative in space."""
    anchored = ~zero(field.reaction)
    for capacity in field.capacities.values():
        anchored |= ~zero(capacity)
    if field.enthalpy is not None:
        anchored |= ~zero_labels(field.enthalpy)
    for source in model.sources:
        if source.factors.get(field.name) and source.site == ("bulk" if field.in_bulk else "surface"):
            anchored |= _depends_on_fields(source, zero)
    return anchored


def _require_an_equation(model: Model, field: FieldModel, transient: bool, zero: ZeroTest) -> None:
    idle = field.without_diffusion & ~_anchored_in_cells(model, field, zero)
    if idle.any() and (model.declared or not field.in_bulk):
        remedy = "" if model.declared else '; for a given flux use type = "flux" with a value'
        raise InputError(
            f"{field.diffusion[0].piecewise.keys[np.argmax(idle)]} is 0 and there is no "
            f"{'capacity or ' * transient}reaction, so {field.name} is not determined{remedy}"
        )


def _require_a_level(model: Model, group: list[FieldModel], transient: bool, zero: ZeroTest) -> None:
    """On each body, something must tell the fields from the same fields plus a constant."""
    labelling, names = model.labelling, {field.name for field in group}
    in_bulk, on_parts = np.zeros(labelling.region_labels, bool), np.zeros(labelling.part_labels, bool)
    for field in group:
        anchored = _anchored_in_cells(model, field, zero)
        (in_bulk if field.in_bulk else on_parts)[anchored] = True
        on_parts |= field.dirichlet
    for source in model.sources:
        if source.site != "bulk" and source.kind != "contact" and names & set(source.factors):
            on_parts |= _depends_on_fields(source, zero)
    seen = names & model.differential or any(names & source.names_read for source in model.sources)
    seen = seen or any(source.transfer and names & set(source.factors) for source in model.sources)
    seen = seen or any(field.dirichlet.any() or not zero(field.reaction).all() for field in group)
    first = group[0]
    for body in labelling.bodies:
        regions, parts = list(body.region_labels), list(body.part_labels)
        lives_here = first.lives[regions if first.in_bulk else parts].any()
        if lives_here and not (seen and (in_bulk[regions].any() or on_parts[parts].any())):
            where = f" on the body at {body.place}" if len(labelling.bodies) > 1 else ""
            raise InputError(
                f"the {'' if transient else 'stationary '}problem has no unique solution: any constant can "
                f"be added to {first.name}{where}. Give a {'capacity' if transient else '[time] table'}, a reaction, "
                "a Dirichlet part or a flux part with a transfer coefficient"
            )


def _refuse_conserved_sums(model: Model, transient: bool) -> None:
    for body in model.labelling.bodies:
        if names := undetermined_fields(model, body):
            where = f" on the body at {body.place}" if len(model.labelling.bodies) > 1 else ""
            amount = f"a sum of {', '.join(names)}" if len(names) > 1 else f"the amount of {names[0]}"
            problem, storage = ("problem", "capacity") if transient else ("stationary problem", "[time] table")
            raise InputError(
                f"the {problem} has no unique solution: it conserves {amount}{where}, and nothing says how large that "
                f"is. Give a {storage} with initial values, a Dirichlet part or a decay"
            )
