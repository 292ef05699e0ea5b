"""Radiation goes with the fourth power of the absolute temperature, so a model that radiates must be in kelvin."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..fem.discretisation import Discretisation
from ..fem.model import zero_labels
from ..fem.piecewise import Piecewise
from ..fem.projection import project
from ..fem.sources import SourceTerm
from ..mesh.simplices import Simplices
from ..parallel.errors import InputError, SolverError
from ..parallel.reductions import smallest, total
from ..parallel.star import scatter
from ..solver.stages import Stage

ROOM_IN_CELSIUS = 10, 50
_RULE = "radiation needs temperatures in kelvin, which are above 0"


def _radiating(discretisation: Discretisation) -> list[SourceTerm]:
    return [term for term in discretisation.sources if term.model.kind == "radiation"]


def require_data_in_kelvin(discretisation: Discretisation, t: float, start: float | None) -> Iterator[str]:
    """Checks the case's temperatures, and yields warnings. A stationary case has no `start`. Collective."""
    for term in _radiating(discretisation):
        assert term.model.ambient is not None
        for key, coldest in _coldest(term.model.ambient, term.mesh, ~zero_labels(term.model.value), t).items():
            if ROOM_IN_CELSIUS[0] <= coldest <= ROOM_IN_CELSIUS[1]:
                yield f"warning: {key} is {coldest:.6g} kelvin; if degrees Celsius are meant, add 273.15 throughout"
        group = next(group for group in discretisation.model.groups if term.targets[0][0].field in group)
        for other in discretisation.sources:
            if other.model.kind == "convection" and other.model.ambient and other.targets[0][0].field in group:
                _coldest(other.model.ambient, other.mesh, ~zero_labels(other.model.value), t)
        for equation in (discretisation.equations[number] for number in group):
            field = equation.model
            own = field.lives if field.initial_from_bulk is None else field.lives & ~field.initial_from_bulk
            if start is None:  # As a first guess, 0 does no harm.
                own = own & ~zero_labels(field.initial)
            _coldest(field.initial, equation.mesh, own, start or 0.0)
            if equation.dirichlet is not None:
                _coldest(field.value, equation.dirichlet.parts.facets.mesh, field.dirichlet, t)


def _coldest(data: Piecewise, mesh: Simplices, labels: np.ndarray, t: float) -> dict[str, float]:
    """By key, the least mean over a cell, which must be above 0."""
    means = np.broadcast_to(project(data, mesh, 0, t).polynomial[:, 0], len(mesh))
    least = smallest(mesh.comm, scatter(np.full(len(labels), np.inf), mesh.labels, means, "min"))
    for label in np.flatnonzero(labels & (least <= 0)):
        when = f" at t = {t:.6g}" if "t" in data.coefficients[label].variables else ""
        raise InputError(f"{data.keys[label]} is {least[label]:.6g}{when}, but {_RULE}; add 273.15 to degrees Celsius")
    return {data.keys[label]: least[label] for label in np.flatnonzero(labels)}


def require_state_in_kelvin(stage: Stage) -> None:
    """By the mean over each radiating part, which an undershoot beside a steep layer does not move. Collective."""
    for term in _radiating(stage.state.discretisation):
        mesh, radiates, (name,) = term.mesh, ~zero_labels(term.model.value), term.model.factors
        if term.model.ambient is not None and "t" in term.model.ambient.variables:
            _coldest(term.model.ambient, mesh, radiates, stage.time)
        heat = stage.values.on(term.site)[name][:, 0] * mesh.volumes
        integrals = total(mesh.comm, np.bincount(mesh.labels, heat, len(radiates)).astype(float))
        for label in np.flatnonzero(radiates & (integrals < 0)):
            raise SolverError(f"the temperature under {term.model.value.keys[label]} has fallen below 0, but {_RULE}")
