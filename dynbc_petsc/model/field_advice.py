"""Warnings of couplings between fields that are accepted, but are unlikely to do what the user meant."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..fem.model import Model
from ..problem.coefficient import Function, as_coefficient
from .placement import places
from .tables import Tables


def field_advice(model: Model, surface: Tables) -> Iterator[str]:
    if model.declared:
        yield from _dirichlet_parts_without_values(model, surface)
        yield from _inflows_without_diffusion(model)
    else:
        yield from _functions_of_u_and_p(surface)


def _functions_of_u_and_p(surface: Tables) -> Iterator[str]:
    """A Python function does not show whether u − p cancels in it, but it has no other reason to take both."""
    for table in surface.defaults, *surface.named:
        key, source = table.setting("source")
        function = None if source is None else as_coefficient(source, key, "xyztu")
        if isinstance(function, Function) and {"u", "p"} <= set(function.parameters):
            yield (
                f"warning: the function of {key} gets the same values as u and as p, since p is the trace of u. "
                "For a surface field that differs from the bulk's, state both under [fields]"
            )


def _dirichlet_parts_without_values(model: Model, surface: Tables) -> Iterator[str]:
    has_values = np.any([field.dirichlet for field in model.fields], axis=0)
    if len(labels := np.flatnonzero((model.kinds == "dirichlet") & ~has_values)):
        yield (
            f'warning: all fields are insulated on {surface.place(labels)}, since type = "dirichlet" under [surface] '
            "only says that a part is not dynamic. Give the type and a value under [fields.NAME.parts.PART]"
        )


def _inflows_without_diffusion(model: Model) -> Iterator[str]:
    faces = [place for place in places(model) if not place.in_bulk]
    for field in model.fields:
        if not field.in_bulk or (field.lives & ~field.without_diffusion).any() or field.stored - {field.name}:
            continue
        sources = [source for source in model.sources if source.factors.get(field.name)]
        if any(place.hosts(source) for source in sources for place in faces):
            yield (
                f"warning: {field.name} does not diffuse, so what enters it through the boundary stays in the first "
                "layer of cells, and the result depends on the mesh. Give it a diffusion, or make it a surface field"
            )
