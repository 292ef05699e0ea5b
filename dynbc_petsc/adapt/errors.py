"""True errors: against an exact solution, or against the same meshes refined uniformly twice.

The multiplier's error μ is measured in the dual of H¹(Ω), an H^(−1/2)(Γ) norm: ‖μ‖² = ∫_Γ μ w, where w − Δw = 0 in Ω
and ∂_ν w = μ. That is one more multigrid solve, in a richer space than the solution's. Without surface diffusion, p and
λ are measured in L²(Γ) instead.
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
from ..fem.model import Coefficients
from ..fem.projection import Piecewise, first_counts, quadrature_points
from ..fem.quadrature import chunks, gauss
from ..fem.transfer import Carried
from ..parallel.errors import collective
from ..parallel.options import stage
from ..parallel.reductions import total
from ..problem import Coefficient, Constant, Elements
from ..problem.coefficient import AXES
from ..solver.saddle import Layout
from ..solver.stages import StageSystem

KEY = "solution.exact"


class _Slope(Coefficient):
    """A derivative along an axis; if it is not known exactly, by differences of width `step`."""

    def __init__(self, function: Coefficient, axis: str, step: np.ndarray | float) -> None:
        self.function, self.axis, self.step, self.variables = function, axis, step, function.variables

    def __call__(self, x: np.ndarray, t: float, u: np.ndarray | None = None) -> np.ndarray | float:
        return self.function.slope(self.axis, x, t, u, self.step)


def _against_exact(
    equation: Equation, cellwise: np.ndarray, exact: Coefficient, t: float, diffusive: np.ndarray, diameter: float
) -> np.ndarray:
    """This rank's share of the error's squared L² norm, and of its gradient's on the `diffusive` cells."""
    mesh, degree, sums = equation.mesh, equation.degree, np.zeros(2)
    counts, sizes = first_counts(mesh, degree + 3, diameter), mesh.sizes
    for count in np.unique(counts).tolist():
        rows, weights = np.flatnonzero(counts == count), gauss(mesh.dim, count)[1]
        for chunk in chunks(len(rows), len(weights)):
            cells = rows[chunk]
            x, corners = quadrature_points(mesh, cells, count), mesh.points[mesh.cells[cells]]
            functions = [exact, *(_Slope(exact, axis, 1e-3 * sizes[cells, None]) for axis in AXES[: len(x)])]
            values, *gradient = (Piecewise.uniform(function, KEY, 1).values(0, x, t) for function in functions)
            gap = values - cellwise[cells] @ polynomials.at_gauss(mesh.dim, degree, count)[0]
            along = (corners[:, 1:] - corners[:, :1]) @ np.stack(gradient, axis=1) - slopes(
                mesh.dim, cellwise[cells]
            ) @ polynomials.at_gauss(mesh.dim, degree - 1, count)[0]
            gradient_gap = barycentric_gradients(mesh, cells).swapaxes(1, 2) @ along
            sums += (
                gap**2 @ weights @ mesh.volumes[cells],
                (gradient_gap**2).sum(axis=1) @ weights @ (mesh.volumes[cells] * diffusive[cells]),
            )
    return sums


def _multiplier_norm(on: Discretisation, cellwise: np.ndarray, degree: int) -> float:
    """The norm of a cellwise polynomial on the trace mesh, tested with functions of the given degree."""
    trace, reacting = on.pair.trace, on.model.reacting[on.pair.trace.mesh.labels]
    square = total(on.comm, mean_squares(cellwise) @ (trace.mesh.volumes * reacting))
    if (on.model.dynamic & ~on.model.reacting).any():
        regions, parts = on.model.labelling.region_labels, on.model.labelling.part_labels
        zero, one = (Piecewise.uniform(Constant(value), "", regions) for value in (0, 1))
        nothing = Piecewise.uniform(Constant(0), "", parts)
        model = replace(
            on.model,
            bulk=Coefficients(zero, one, one, zero),
            surface=Coefficients(*[nothing] * 4),
            kinds=np.full(parts, "flux"),
            value=nothing,
            transfer=nothing,
        )
        riesz = Discretisation(on.pair.without_surface(), model, Elements(), degree)
        load = FacetBasis.trace(riesz.bulk.space, trace).load(cellwise * ~reacting[:, None])
        (response,) = StageSystem(Layout(riesz), np.zeros((1, 1))).respond([load], 1e-5, [0.0])
        square += total(on.comm, load @ response.values)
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
        columns["error_lambda"] = _multiplier_norm(on, gap, degree)
    return columns


def _exact_multiplier(on: Discretisation, exact: Coefficient, t: float, degree: int) -> np.ndarray:
    """α ∂_ν u on the trace mesh."""
    trace, bulk = on.pair.trace, on.pair.bulk
    gradients = barycentric_gradients(bulk, trace.cells)
    inward = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)[
        np.arange(len(gradients)), trace.opposite
    ]
    normals = -inward / np.linalg.norm(inward, axis=1, keepdims=True)
    count = degree + 3
    x, flux = quadrature_points(trace.mesh, slice(None), count), 0.0
    with collective(on.comm):
        for axis, normal in zip(AXES, normals.T, strict=False):
            slope = _Slope(exact, axis, 1e-3 * trace.mesh.sizes[:, None])
            flux = flux + normal[:, None] * Piecewise.uniform(slope, KEY, 1).values(0, x, t)
        diffusion = np.empty(x.shape[1:])
        for label, rows in on.model.bulk.diffusion.groups(bulk.labels[trace.cells]):
            diffusion[rows] = on.model.bulk.diffusion.values(label, x[:, rows], t)
    return (diffusion * flux) @ polynomials.at_gauss(trace.mesh.dim, degree, count)[1]


@stage("Errors")
def reference_errors(fields: Fields, solve: Callable[[Fields], Fields]) -> dict[str, float]:
    """`solve` turns a first guess on the finer meshes into the solution there. Collective."""
    carried = Carried.of(fields)
    fine = fields.on.on(fields.on.pair.halved().halved())
    reference = solve(carried.onto(fine))
    overlaps = carried.overlaps(fine)
    gaps = [
        exact - overlap.polynomial(old)
        for exact, overlap, old in zip(reference.cellwise(), overlaps, carried.cellwise, strict=True)
    ]
    squares = [squared_norms(fine.pair.bulk, gaps[0]), squared_norms(fine.pair.surface, gaps[1])]
    gaps[1][fine.model.reacting[fine.pair.surface.labels]] = 0
    squares[1] = squares[1][0], squared_norms(fine.pair.surface, gaps[1])[1]
    columns = _columns(total(fine.comm, squares))
    coarse = fine.pair.hosts.project(
        overlaps[1].polynomial(carried.multiplier), polynomials.halves(fine.pair.surface.dim, fine.elements.degrees[2])
    )
    columns["error_lambda"] = _multiplier_norm(
        fine, fine.coupling.multiplier.cellwise(reference.multiplier) - coarse, fine.bulk.degree
    )
    return columns
