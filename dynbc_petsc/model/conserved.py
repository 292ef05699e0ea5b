"""Finds sums of equations in which all fields cancel. Such a sum leaves the solution undetermined.

Integrated over a body, an equation with no time derivative and no Dirichlet part says that its sources sum to zero.
If some weighted sum of these equations does not depend on the fields, then either no state meets it or many do.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..expressions import Expression
from ..fem.model import Model
from ..mesh.forest.labelling import Body
from ..problem import Coefficient
from .placement import Place, places

ROUNDING = 1e-13
_SMOOTH = ("number", "variable", "+", "-", "*", "/", "negative", "square", "pow", "sqrt")
_SIZES = np.geomspace(1e-12, 1e12, 25)


class _Term(NamedTuple):
    """A rate that enters equations with `factors`. Its derivatives by the fields are known if it has `slopes`."""

    factors: Mapping[str, float]
    slopes: Mapping[str, np.ndarray] | None


def undetermined_fields(model: Model, body: Body) -> list[str]:
    """The fields of a conserved sum on this body, or none. In doubt, a sum counts as not conserved."""
    regions, parts = list(body.region_labels), list(body.part_labels)
    here = [place for place in places(model) if place.label in (regions if place.in_bulk else parts)]
    closed = []
    for group in ([model.fields[number] for number in numbers] for numbers in model.groups):
        is_open = any(field.stored or field.dirichlet[parts].any() for field in group)
        if not is_open and any(group[0].name in place.fields for place in here):
            closed.append([field.name for field in group])
    if not closed:
        return []
    columns = {name: column for column, names in enumerate(closed) for name in names}
    conditions = [np.zeros((len(closed), len(closed)))]
    for place in here:
        conditions += _conditions(model, place, columns, len(closed))
    return [names[0] for names, is_kept in zip(closed, _in_null_space(np.vstack(conditions)), strict=True) if is_kept]


def _conditions(model: Model, place: Place, columns: dict[str, int], width: int) -> Iterator[np.ndarray]:
    """Rows that the weights of a conserved sum are orthogonal to."""
    same_as = {tie.surface: tie.bulk for tie in model.ties}
    by_variable: dict[str, np.ndarray] = {}
    for term in _terms(model, place, _samples(model, same_as)):
        factors = np.zeros(width)
        for name in term.factors.keys() & columns.keys():
            factors[columns[name]] += term.factors[name]
        if term.slopes is None:
            yield factors
            continue
        for name, slope in term.slopes.items():
            variable = same_as.get(name, name)
            by_variable[variable] = by_variable.get(variable, 0) + slope[:, None] * factors
    yield from by_variable.values()


def _samples(model: Model, same_as: dict[str, str]) -> dict[str, np.ndarray]:
    """Values of the fields, of all sizes."""
    generator = np.random.default_rng(0)
    samples = {field.name: _SIZES * generator.uniform(1, 3, len(_SIZES)) for field in model.fields}
    return {name: samples[same_as.get(name, name)] for name in samples}


def _terms(model: Model, place: Place, samples: dict[str, np.ndarray]) -> Iterator[_Term]:
    """Those that depend on the fields."""
    sinks = [
        (field.name, field.reaction.coefficients[place.label])
        for field in model.fields
        if field.in_bulk == place.in_bulk
    ]
    for source in filter(place.hosts, model.sources):
        if (rate := source.value.coefficients[place.label]).fields:
            yield _Term(source.factors, None if source.kind == "reaction" else _slopes(rate, samples))
        if source.transfer is not None:
            sinks += [(name, source.transfer.coefficients[place.label]) for name in source.factors]
    for name, sink in sinks:
        if sink.variables:
            yield _Term({name: -1.0}, None)
        elif not sink.is_zero:
            yield _Term({name: -1.0}, {name: _at_samples(sink, samples)})


def _slopes(rate: Coefficient, samples: dict[str, np.ndarray]) -> dict[str, np.ndarray] | None:
    """None unless samples can stand for the derivatives, as those of a smooth formula in the fields alone do."""
    if not isinstance(rate, Expression) or rate.variables != rate.fields:
        return None
    if any(rate.graph[node].operation not in _SMOOTH for node in rate.graph.needed_for(rate.root)):
        return None
    return {name: _at_samples(rate.derivative(name), samples) for name in sorted(rate.fields)}


def _at_samples(coefficient: Coefficient, samples: dict[str, np.ndarray]) -> np.ndarray:
    with np.errstate(all="ignore"):
        values = np.broadcast_to(coefficient(np.zeros((3, len(_SIZES))), 0.0, samples), _SIZES.shape)
    return np.where(np.abs(values) < 1e100, values, 0.0)


def _in_null_space(matrix: np.ndarray) -> np.ndarray:
    """By column, whether it takes part in a combination that vanishes. Rows and columns may have any units."""
    for axis in 1, 0, 1:
        sizes = np.abs(matrix).max(axis=axis, keepdims=True)
        matrix = matrix / np.where(sizes > 0, sizes, 1)
    _, values, vectors = np.linalg.svd(matrix, full_matrices=False)
    return np.abs(vectors[values <= ROUNDING * values[0]]).max(axis=0, initial=0) > 1e-9
