"""True errors: against an exact solution, or against the same meshes refined uniformly twice.

The multiplier's error μ is measured in the dual of H¹(Ω), an H^(−1/2)(Γ) norm: ‖μ‖² = ∫_Γ μ w, where w − Δw = 0 in Ω,
w = 0 on Dirichlet parts and ∂_ν w = μ elsewhere. That is one more multigrid solve, in a richer space than the
solution's. Without surface diffusion, p and λ are measured in L²(Γ) instead.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..fem import polynomials
from ..fem.cellwise import added, barycentric_gradients, mean_squares, slopes, squared_norms
from ..fem.discretisation import Discretisation, Fields
from ..fem.equation import Equation
from ..fem.facet_basis import FacetBasis
from ..fem.model import Coefficients, Model
from ..fem.projection import Piecewise, first_counts, quadrature_points
from ..fem.quadrature import chunks, gauss
from ..fem.transfer import Carried
from ..mesh.pair import MeshPair
from ..parallel.errors import collective
from ..parallel.options import stage
from ..parallel.reductions import total
from ..parallel.star import release_garbage
from ..problem import Coefficient, Constant, Elements
from ..problem.coefficient import AXES
from ..solver.blocks import Layout
from ..solver.stages import StageSystem

KEY = "solution.exact"
_STEP, _ONE_SIDED = 1e-3, np.array([-25, 48, -36, 16, -3]) / 12


def _values(function: Coefficient, x: np.ndarray, t: float) -> np.ndarray:
    return Piecewise.uniform(function, KEY, 1).values(0, x, t)


def _exact_slopes(exact: Coefficient, corners: np.ndarray, x: np.ndarray, t: float) -> np.ndarray:
    """`[cell, i, point]`: the derivative at `x[axis, cell, point]` along the edge from corner 0 to corner i + 1.

    Without known derivatives, differences run towards the corners. So they never leave the cell, beyond which the
    function may have a kink or no value.
    """
    gradient = [derivative for axis in AXES[: len(x)] if (derivative := exact.derivative(axis)) is not None]
    if len(gradient) == len(x):
        return (corners[:, 1:] - corners[:, :1]) @ np.stack([_values(each, x, t) for each in gradient], axis=1)
    towards = np.zeros((*corners.shape[:2], x.shape[2]))
    for j, corner in enumerate(corners.transpose(1, 2, 0)):
        for steps, weight in enumerate(_ONE_SIDED):
            towards[:, j] += weight / _STEP * _values(exact, x + steps * _STEP * (corner[:, :, None] - x), t)
    return towards[:, 1:] - towards[:, :1]


def _against_exact(
    equation: Equation, cellwise: np.ndarray, exact: Coefficient, t: float, diffusive: np.ndarray, diameter: float
) -> np.ndarray:
    """This rank's share of the error's squared L² norm, and of its gradient's on the `diffusive` cells."""
    mesh, degree, sums = equation.mesh, equation.degree, np.zeros(2)
    counts = first_counts(mesh, degree + 3, diameter)
    for count in np.unique(counts).tolist():
        rows, weights = np.flatnonzero(counts == count), gauss(mesh.dim, count)[1]
        to_values, slopes_to_values = (polynomials.at_gauss(mesh.dim, each, count)[0] for each in (degree, degree - 1))
        for chunk in chunks(len(rows), len(weights)):
            cells = rows[chunk]
            x, corners = quadrature_points(mesh, cells, count), mesh.points[mesh.cells[cells]]
            gap = _values(exact, x, t) - cellwise[cells] @ to_values
            along = _exact_slopes(exact, corners, x, t) - slopes(mesh.dim, cellwise[cells]) @ slopes_to_values
            gradient_gap = barycentric_gradients(mesh, cells).swapaxes(1, 2) @ along
            sums += (
                gap**2 @ weights @ mesh.volumes[cells],
                (gradient_gap**2).sum(axis=1) @ weights @ (mesh.volumes[cells] * diffusive[cells]),
            )
    return sums


def _multiplier_norm(pair: MeshPair, model: Model, cellwise: np.ndarray, degree: int) -> float:
    """The norm of a cellwise polynomial on the trace mesh, tested with functions of the given degree."""
    trace, reacting = pair.trace, model.reacting[pair.trace.mesh.labels]
    square = total(pair.comm, mean_squares(cellwise) @ (trace.mesh.volumes * reacting))
    if (model.dynamic & ~model.reacting).any():
        regions, parts = model.labelling.region_labels, model.labelling.part_labels
        zero, one = (Piecewise.uniform(Constant(value), "", regions) for value in (0, 1))
        nothing = Piecewise.uniform(Constant(0), "", parts)
        neumann = replace(
            model,
            bulk=Coefficients(zero, one, one, zero),
            surface=Coefficients(*[nothing] * 4),
            kinds=np.where(model.kinds == "dirichlet", "dirichlet", "flux"),
            value=nothing,
            transfer=nothing,
        )
        riesz = Discretisation(pair.without_surface(), neumann, Elements(), degree)
        load = FacetBasis.trace(riesz.bulk.space, trace).load(cellwise * ~reacting[:, None])
        (response,) = StageSystem(Layout(riesz), np.zeros((1, 1))).respond([load], 1e-5, [0.0])
        square += total(pair.comm, load @ response.values)
    return float(np.sqrt(max(square, 0)))


def _columns(squares: np.ndarray) -> dict[str, float]:
    (u_l2, p_l2), (u, p) = np.sqrt(squares[:, 0]), np.sqrt(squares.sum(axis=1))
    return {"error_u": u, "error_p": p, "error_u_l2": u_l2, "error_p_l2": p_l2}


@stage("Errors")
def exact_errors(fields: Fields, exact: Coefficient, t: float, with_multiplier: bool) -> dict[str, float]:
    """Collective."""
    on = fields.on
    diffusive = np.ones(len(on.pair.bulk), bool), ~on.model.reacting[on.pair.surface.labels]
    diameter = on.pair.bulk.diameter
    with collective(on.comm):
        squares = [
            _against_exact(equation, cellwise, exact, t, where, diameter)
            for equation, cellwise, where in zip(on.equations, fields.cellwise(), diffusive, strict=True)
        ]
    columns = _columns(total(on.comm, squares))
    if with_multiplier:
        degree = max(on.bulk.degree, on.elements.degrees[2]) + 1
        gap = added(_exact_multiplier(on, exact, t, degree), -on.coupling.multiplier.cellwise(fields.multiplier))
        columns["error_lambda"] = _multiplier_norm(on.pair, on.model, gap, degree)
    return columns


def _exact_multiplier(on: Discretisation, exact: Coefficient, t: float, degree: int) -> np.ndarray:
    """α ∂_ν u on the trace mesh."""
    trace, bulk, count = on.pair.trace, on.pair.bulk, degree + 3
    corners, gradients = bulk.points[bulk.cells[trace.cells]], barycentric_gradients(bulk, trace.cells)
    of_corners = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
    inward = of_corners[np.arange(len(corners)), trace.opposite]
    inward /= np.linalg.norm(inward, axis=1, keepdims=True)
    # A few rounding errors inside the cell, since the data may jump on the very line of a facet.
    depths = 1e-14 * np.abs(corners).max(axis=(1, 2))
    x = quadrature_points(trace.mesh, slice(None), count) + (depths * inward.T)[:, :, None]
    with collective(on.comm):
        flux = -np.einsum("cx,cix,cip->cp", inward, gradients, _exact_slopes(exact, corners, x, t), optimize=True)
        for label, rows in on.model.bulk.diffusion.groups(bulk.labels[trace.cells]):
            flux[rows] *= on.model.bulk.diffusion.values(label, x[:, rows], t)
    return flux @ polynomials.at_gauss(trace.mesh.dim, degree, count)[1]


@stage("Errors")
def reference_errors(fields: Fields, solve: Callable[[Fields], Fields]) -> dict[str, float]:
    """`solve` turns a first guess on the finer meshes into the solution there. Collective."""
    on, finer = fields.on, fields.on.pair.halved().halved()
    squares, gap = _against_reference(fields, finer, solve)
    release_garbage(on.comm)  # The next solve is as large as the last.
    error_lambda = _multiplier_norm(finer, on.model, gap, on.bulk.degree)
    release_garbage(on.comm)
    return _columns(total(on.comm, squares)) | {"error_lambda": error_lambda}


def _against_reference(
    fields: Fields, finer: MeshPair, solve: Callable[[Fields], Fields]
) -> tuple[np.ndarray, np.ndarray]:
    """This rank's share of the squared errors of u and p, as in `_against_exact`, and the error of λ on the trace."""
    carried, fine = Carried.of(fields), fields.on.on(finer)
    reference, overlaps = solve(carried.onto(fine)), carried.overlaps(fine)
    u_gap, p_gap = (
        better - overlap.polynomial(old)
        for better, overlap, old in zip(reference.cellwise(), overlaps, carried.cellwise, strict=True)
    )
    diffusive = ~fine.model.reacting[finer.surface.labels, None]
    p_squares = squared_norms(finer.surface, p_gap)[0], squared_norms(finer.surface, p_gap * diffusive)[1]
    halves = polynomials.halves(finer.surface.dim, fine.elements.degrees[2])
    coarse = finer.hosts.project(overlaps[1].polynomial(carried.multiplier), halves)
    gap = fine.coupling.multiplier.cellwise(reference.multiplier) - coarse
    return np.array([squared_norms(finer.bulk, u_gap), p_squares]), gap
