"""Fields as the plain arrays that observers get."""

from __future__ import annotations

import numpy as np

from ..problem.report import Piece
from .discretisation import Fields
from .element import element
from .model import Model
from .space import Space


def _piece(space: Space, name: str, values: np.ndarray, cell_data: dict[str, np.ndarray]) -> Piece:
    own = space.element
    return Piece(own.dim, own.degree, own.nodes, space.node_points, space.dofs, {name: values}, cell_data)


def _sampled(
    space: Space, cellwise: np.ndarray, name: str, cell_data: dict[str, np.ndarray], continuous: bool
) -> Piece:
    """A function that is not given by point values, on plain Lagrange cells of its degree."""
    plain = Space(space.mesh, element(space.mesh.dim, max(space.element.full_degree, 1), continuous=continuous))
    return _piece(plain, name, plain.interpolate(cellwise), cell_data)


def _group_numbers(model: Model, parts: bool) -> np.ndarray:
    """For each label, the number of its last group: from the file if all have one, else counted from 1; 0 for none."""
    groups = model.labelling.parts if parts else model.labelling.regions
    numbers = np.zeros(model.labelling.part_labels if parts else model.labelling.region_labels, np.int32)
    numbered = all(group.number is not None for group in groups)
    for position, group in enumerate(groups, 1):
        numbers[list(group.labels)] = group.number if numbered else position
    return numbers


def frame(fields: Fields, bulk_indicators: np.ndarray, surface_indicators: np.ndarray) -> dict[str, Piece]:
    """The indicators are squared. Collective."""
    on, (u, p) = fields.on, fields.parts
    pair, space, coupling = on.pair, on.bulk.space, on.coupling
    data = {
        "indicator": np.sqrt(bulk_indicators),
        "region": _group_numbers(on.model, False)[pair.bulk.labels],
        "rank": np.full(len(pair.bulk), on.comm.rank, np.int32),
    }
    bubbles = space.element.bubbles_per_facet > 0
    pieces = {"bulk": _sampled(space, space.cellwise(u), "u", data, True) if bubbles else _piece(space, "u", u, data)}
    if on.model.dynamic.any():
        parts = _group_numbers(on.model, True)
        data = {"indicator": np.sqrt(surface_indicators), "part": parts[pair.surface.labels]}
        pieces["surface"] = _piece(on.surface.space, "p", p, data)
        pieces["multiplier"] = _sampled(
            coupling.space,
            coupling.multiplier.cellwise(fields.multiplier),
            "lambda",
            {"part": parts[pair.trace.mesh.labels]},
            coupling.space.element.continuous and on.dirichlet is None,
        )
    return pieces
