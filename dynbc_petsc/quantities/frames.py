"""States as the plain arrays that observers get."""

from __future__ import annotations

import numpy as np

from ..adapt.indicators import Estimate
from ..fem import polynomials
from ..fem.diffusion import flux_of
from ..fem.discretisation import State, StateValues
from ..fem.element import element
from ..fem.equation import Equation
from ..fem.model import Model
from ..fem.projection import quadrature_points
from ..fem.space import Space
from ..mesh.simplices import Simplices
from ..problem.report import Piece
from .statistics import suffix


def _plain_space(mesh: Simplices, spaces: list[Space], continuous: bool = True) -> Space:
    """Lagrange cells without bubbles that hold all of the `spaces`."""
    wanted = element(mesh.dim, max([1, *(space.element.full_degree for space in spaces)]), continuous=continuous)
    return next((space for space in spaces if space.element is wanted), None) or Space(mesh, wanted)


def _piece(space: Space, point_data: dict[str, np.ndarray], cell_data: dict[str, np.ndarray]) -> Piece:
    own = space.element
    return Piece(own.dim, own.degree, own.nodes, space.node_points, space.dofs, point_data, cell_data)


def _at_nodes(space: Space, equation: Equation, values: np.ndarray) -> np.ndarray:
    """A field in the plain `space`, with nan where it does not live."""
    if space is not equation.space:
        values = space.interpolate(equation.space.cellwise(values))
    if equation.present is None:
        return values
    reached = space.average(np.ones((1, 1)), equation.present) > 0
    return np.where(reached, values, np.nan)


def _group_numbers(model: Model, parts: bool) -> np.ndarray:
    """For each label, the number of its last group: from the file if all have one, else counted from 1; 0 for none."""
    labelling = model.labelling
    groups = [*labelling.parts, *labelling.interior_parts] if parts else labelling.regions
    numbers = np.zeros(labelling.part_labels if parts else labelling.region_labels, np.int32)
    numbered = all(group.number is not None for group in groups)
    for position, group in enumerate(groups, 1):
        numbers[list(group.labels)] = group.number if numbered else position
    return numbers


def _per_area(model: Model, mesh: Simplices, cellwise: np.ndarray) -> np.ndarray:
    """An axisymmetric model's fluxes hold the factor 2πx. This divides by it in the mean, also on the axis."""
    if model.weight is None:
        return cellwise
    degree = polynomials.degree_of(mesh.dim, cellwise.shape[1])
    forth, back = polynomials.at_gauss(mesh.dim, degree, degree + 1)
    weights = 2 * np.pi * quadrature_points(mesh, slice(None), degree + 1)[0]
    return np.linalg.solve((weights[:, None] * forth) @ back, cellwise[:, :, None])[:, :, 0]


def _heat_flux(state: State, t: float, space: Space) -> np.ndarray:
    """−A∇u at the nodes, as the mean over their cells, with three components."""
    discretisation, equation = state.discretisation, state.discretisation.equations[0]
    values, mesh = StateValues(state).on(equation.site), equation.mesh
    terms = equation.coefficients(t, values).diffusion.terms
    along = flux_of(mesh.dim, terms, values[equation.name], equation.degree - 1)
    corners = mesh.points[mesh.cells]
    vectors = -np.einsum("cjm,cjx->xcm", along, corners[:, 1:] - corners[:, :1])
    flux = np.zeros((space.size, 3))
    for axis, component in enumerate(vectors):
        flux[:, axis] = space.average(_per_area(discretisation.model, mesh, component))
    return flux


def frame(state: State, t: float, estimate: Estimate | None, with_heat_flux: bool) -> dict[str, Piece]:
    """Collective."""
    discretisation, pair, model = state.discretisation, state.discretisation.pair, state.discretisation.model
    parts, pieces = _group_numbers(model, parts=True), {}
    for name, mesh in ("bulk", pair.bulk), ("surface", pair.surface):
        equations = [each for each in discretisation.equations if each.mesh is mesh]
        if name == "surface" and not (model.covered.any() and equations):
            continue
        space = _plain_space(mesh, [each.space for each in equations])
        point_data = {each.name: _at_nodes(space, each, state.parts[each.number]) for each in equations}
        cell_data = {"indicator": np.zeros(len(mesh)) if estimate is None else np.sqrt(getattr(estimate, name))}
        if name == "surface":
            cell_data["part"] = parts[mesh.labels]
        else:
            cell_data["region"] = _group_numbers(model, parts=False)[mesh.labels]
            cell_data["rank"] = np.full(len(mesh), pair.comm.rank, np.int32)
            if with_heat_flux and not model.declared:
                point_data["heat_flux"] = _heat_flux(state, t, space)
        pieces[name] = _piece(space, point_data, cell_data)
    if model.covered.any() and discretisation.ties:
        ties, mesh = discretisation.ties, pair.trace.mesh
        plain = all(tie.model.continuous and tie.present is None for tie in ties) and not discretisation.has_dirichlet
        space = _plain_space(mesh, [tie.space for tie in ties], continuous=plain)
        point_data = {}
        for tie in ties:
            flux = _per_area(model, mesh, tie.on_trace(state.multiplier))
            at_nodes = space.interpolate(flux) if model.weight is None else space.average(flux)
            point_data[f"lambda{suffix(model, tie.surface.name)}"] = at_nodes
        pieces["multiplier"] = _piece(space, point_data, {"part": parts[mesh.labels]})
    return pieces
