"""True errors: against an exact solution, or against the same meshes refined uniformly twice.

The multiplier's error μ is measured in the dual of H¹(Ω), an H^(−1/2)(Γ) norm: ‖μ‖² = ∫_Γ μ w, where w − Δw = 0 in Ω,
w = 0 on Dirichlet parts and ∂_ν w = μ elsewhere. That is one more multigrid solve, in a richer space than the
solution's. Without surface diffusion, p and λ are measured in L²(Γ) instead.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..adapt.stationary import solve_stationary
from ..fem import polynomials
from ..fem.cellwise import added, barycentric_gradients, mean_squares, outward_normals, slopes, squared_norms
from ..fem.discretisation import Discretisation, State
from ..fem.equation import Equation
from ..fem.facet_basis import FacetBasis
from ..fem.model import DiffusionEntry
from ..fem.piecewise import Piecewise
from ..fem.projection import first_counts, quadrature_points
from ..fem.quadrature import chunks, gauss
from ..fem.tie import Tie
from ..fem.transfer import CellwiseState
from ..mesh.pair import MeshPair
from ..parallel.errors import collective
from ..parallel.options import stage
from ..parallel.reductions import total
from ..parallel.star import release_garbage
from ..problem import Coefficient, Constant
from ..problem.coefficient import AXES
from ..solver.layout import Layout
from ..solver.stages import evaluate
from ..solver.system import StageSystem
from ..solver.tolerance import Tolerance

KEY = "the exact solution"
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


def _diffusive(equation: Equation) -> np.ndarray:
    return (equation.model.lives & ~equation.model.without_diffusion)[equation.mesh.labels]


def _against_exact(
    equation: Equation, cellwise: np.ndarray, exact: Coefficient, t: float, diameter: float
) -> np.ndarray:
    """This rank's share of the error's squared L² norm, and of its gradient's where the field diffuses."""
    mesh, degree, sums = equation.mesh, equation.degree, np.zeros(2)
    diffusive, lives = _diffusive(equation), equation.model.lives[mesh.labels]
    counts = first_counts(mesh, degree + 3, diameter)
    for count in np.unique(counts).tolist():
        rows, weights = np.flatnonzero((counts == count) & lives), gauss(mesh.dim, count)[1]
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


def multiplier_norm(
    pair: MeshPair, discretisation: Discretisation, tie: Tie, cellwise: np.ndarray, degree: int
) -> float:
    """The norm of a cellwise polynomial on the trace mesh of `pair`, tested with functions of the given degree."""
    model, trace, u, p = discretisation.model, pair.trace, tie.bulk.model, tie.surface.model
    reacting = p.without_diffusion[trace.mesh.labels]
    square = total(pair.comm, mean_squares(cellwise) @ (trace.mesh.volumes * reacting))
    if (p.lives & ~p.without_diffusion).any():
        one = Piecewise(tuple(Constant(float(lives)) for lives in u.lives), ("",) * len(u.lives))
        test_field = replace(
            u,
            degree=degree,
            full_degree=degree,
            capacities={},
            enthalpy=None,
            diffusion=(DiffusionEntry(one),),
            reaction=one,
        )
        riesz = Discretisation(pair, replace(model, fields=(test_field,), sources=(), ties=()))
        diffusive = (p.lives & ~p.without_diffusion)[trace.mesh.labels, None]
        load = FacetBasis.trace(riesz.equations[0].space, trace).load(cellwise * diffusive)
        system = StageSystem(Layout(riesz), np.zeros((1, 1)))
        (response,) = system.respond([load], 1e-5, at=[evaluate(0.0, State.zero(riesz))])
        square += total(pair.comm, load @ response.values)
    return float(np.sqrt(max(square, 0)))


def _columns(names: list[str], squares: np.ndarray) -> dict[str, float]:
    in_h1 = {f"error_{name}": np.sqrt(each.sum()) for name, each in zip(names, squares, strict=True)}
    return in_h1 | {f"error_{name}_l2": np.sqrt(each[0]) for name, each in zip(names, squares, strict=True)}


@stage("Errors")
def exact_errors(state: State, t: float, with_multipliers: bool) -> dict[str, float]:
    """Of the fields that have an exact solution. Collective."""
    discretisation, diameter, squares = state.discretisation, state.discretisation.pair.bulk.diameter, {}
    with collective(discretisation.comm):
        for equation, values in zip(discretisation.equations, state.parts, strict=True):
            if (exact := equation.model.exact) is not None:
                squares[equation.name] = _against_exact(equation, equation.space.cellwise(values), exact, t, diameter)
    if not squares:
        return {}
    columns = _columns(list(squares), total(discretisation.comm, list(squares.values())))
    ties = discretisation.ties
    if with_multipliers and ties and all(_multiplier_is_known(discretisation, tie) for tie in ties):
        norms = []
        for tie in ties:
            degree = max(tie.bulk.degree, tie.model.degree) + 1
            gap = added(_exact_multiplier(tie, t, degree), -tie.on_trace(state.multiplier))
            norms.append(multiplier_norm(discretisation.pair, discretisation, tie, gap, degree))
        columns["error_lambda"] = np.linalg.norm(norms)
    return columns


def _multiplier_is_known(discretisation: Discretisation, tie: Tie) -> bool:
    """Whether λ is the exact solution's flux from one side, with no other inflow beside it."""
    model, u = discretisation.model, tie.bulk.model
    inflows = any(
        each.site == "surface" and each.kind != "contact" and u.name in each.factors for each in model.sources
    )
    alone = sum(other.bulk is tie.bulk for other in discretisation.ties) == 1
    return (
        u.exact is not None and alone and not (inflows or model.has_layers or tie.bulk.diffusion.variables - {u.name})
    )


def _exact_multiplier(tie: Tie, t: float, degree: int) -> np.ndarray:
    """A∇u·ν on the trace mesh."""
    trace, bulk, count, field = tie.pair.trace, tie.pair.bulk, degree + 3, tie.bulk.model
    assert field.exact is not None
    corners, normals = bulk.points[bulk.cells[trace.cells]], outward_normals(bulk, trace.cells, trace.opposite)
    # A few rounding errors inside the cell, since the data may jump on the very line of a facet.
    depths = 1e-14 * np.abs(corners).max(axis=(1, 2))
    x = quadrature_points(trace.mesh, slice(None), count) - (depths * normals.T)[:, :, None]
    flux = np.zeros(x.shape[1:])
    with collective(bulk.comm):
        gradient = np.einsum(
            "cix,cip->xcp", barycentric_gradients(bulk, trace.cells), _exact_slopes(field.exact, corners, x, t)
        )
        for entry in field.diffusion:
            pairs = {(axis, axis) for axis in range(bulk.dim)} if entry.axes is None else {entry.axes, entry.axes[::-1]}
            across = np.sum([normals[:, row, None] * gradient[column] for row, column in pairs], axis=0)
            for label, rows in entry.piecewise.groups(bulk.labels[trace.cells]):
                state = {field.name: _values(field.exact, x[:, rows], t)} if entry.piecewise.fields else None
                flux[rows] += entry.piecewise.values(label, x[:, rows], t, state) * across[rows]
    return flux @ polynomials.at_gauss(trace.mesh.dim, degree, count)[1]


@stage("Errors")
def reference_errors(state: State) -> dict[str, float]:
    """Collective."""
    discretisation, finer = state.discretisation, state.discretisation.pair.halved().halved()
    squares, gaps = _against_reference(state, finer)
    norms = []
    for tie, gap in zip(discretisation.ties, gaps, strict=True):
        release_garbage(finer.comm)  # The next solve is as large as the last.
        norms.append(multiplier_norm(finer, discretisation, tie, gap, tie.bulk.degree))
    release_garbage(finer.comm)
    columns = _columns([each.name for each in discretisation.equations], total(finer.comm, squares))
    return columns | {"error_lambda": np.linalg.norm(norms)} if norms else columns


def _against_reference(state: State, finer: MeshPair) -> tuple[np.ndarray, list[np.ndarray]]:
    """This rank's share of the fields' squared errors, as in `_against_exact`, and each λ's error on the trace."""
    coarse, fine = CellwiseState.of(state), state.discretisation.with_meshes(finer)
    reference, overlaps, squares = coarse.onto(fine), coarse.overlaps(fine), []
    solve_stationary(reference, Tolerance(1e-4, np.inf))
    for equation, better, old in zip(fine.equations, reference.cellwise(), coarse.fields, strict=True):
        gap = better - overlaps.of(equation.model).polynomial(old)
        lives, diffusive = equation.model.lives[equation.mesh.labels, None], _diffusive(equation)[:, None]
        norms = squared_norms(equation.mesh, gap * lives)
        squares.append([norms[0], norms[1] if diffusive.all() else squared_norms(equation.mesh, gap * diffusive)[1]])
    gaps = [
        tie.on_trace(reference.multiplier) - tie.u.on_facets(overlaps.surface.polynomial(old), tie.model.degree)
        for tie, old in zip(fine.ties, coarse.multipliers, strict=True)
    ]
    return np.array(squares), gaps
