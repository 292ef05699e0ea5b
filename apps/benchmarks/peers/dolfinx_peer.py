"""The workloads in DOLFINx, with one field for bulk and surface. See README.md for the command line."""

from collections.abc import Callable
from functools import cache, partial
from itertools import count

# isort: off
import harness
import dolfinx_solver  # noqa: F401  (loads the wheel's PETSc and MPI)

# isort: on
import basix.ufl
import dolfinx
import dolfinx_laser
import grids
import numpy as np
import recovery
import scipy.sparse
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from dolfinx_tools import COMM, COMPILER, as_petsc, coordinate_element, make_mesh, make_solver, values_at, wrap
from petsc4py import PETSc
from workloads import OnFixedMesh, ToAccuracy, ToSize, Transient, Workload


@cache
class Forms:
    """A workload's forms, compiled once and apart from any mesh. `load_degree` is that of the quadrature of g."""

    def __init__(self, workload: Workload, cell_name: str, order: int, load_degree: int) -> None:
        domain = coordinate_element(cell_name)
        self.element = basix.ufl.element("P", cell_name, order)
        space = ufl.FunctionSpace(domain, self.element)
        self.u, self.t = ufl.Coefficient(space), ufl.Constant(domain)
        u, v, normal = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.FacetNormal(domain)
        dx, ds = (ufl.Measure(kind, domain, metadata={"quadrature_degree": 2 * order}) for kind in ("dx", "ds"))
        g = workload.surface_source(ufl, t=self.t, **dict(zip("xyz", ufl.SpatialCoordinate(domain), strict=False)))

        def tangential(field: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
            return ufl.grad(field) - ufl.dot(ufl.grad(field), normal) * normal

        mass = (1 / workload.step if isinstance(workload, Transient) else 1) * (u * v * dx + u * v * ds)
        stiffness = ufl.inner(ufl.grad(u), ufl.grad(v)) * dx + ufl.inner(tangential(u), tangential(v)) * ds
        surface_load = g * v * ds(degree=load_degree)
        # The residuals inside the cells and the boundary edges. At high order they outweigh the jumps.
        hessian = ufl.grad(ufl.grad(self.u))
        in_bulk = workload.f - self.u + ufl.tr(hessian)
        on_surface = (
            g - self.u - ufl.dot(ufl.grad(self.u), normal) + ufl.tr(hessian) - ufl.dot(normal, hessian * normal)
        )
        cell = ufl.TestFunction(ufl.FunctionSpace(domain, basix.ufl.element("DG", cell_name, 0)))
        self._forms = {
            "operator": mass + stiffness,
            "mass": mass,
            "load": workload.f * v * dx + surface_load,
            "surface_load": surface_load,
            "bulk_weights": v * dx,
            "surface_weights": v * ds,
            "indicators": (
                2 * ufl.CellVolume(domain) * in_bulk**2 * cell * dx(degree=4)
                + (ufl.FacetArea(domain) * on_surface) ** 2 * cell * ds(degree=10)
            ),
        }
        self._compiled: dict[str, fem.forms.CompiledForm] = {}

    def bind(
        self, name: str, spaces: list[fem.FunctionSpace], u: fem.Function | None = None, t: fem.Constant | None = None
    ) -> fem.Form:
        if name not in self._compiled:
            self._compiled[name] = fem.compile_form(COMM, self._forms[name], jit_options=COMPILER)
        return fem.create_form(
            self._compiled[name], spaces, spaces[0].mesh, {}, {self.u: u} if u else {}, {self.t: t} if t else {}
        )

    def matrix(self, name: str, space: fem.FunctionSpace) -> PETSc.Mat:
        csr = fem.assemble_matrix(self.bind(name, [space, space]))
        matrix = as_petsc(csr.to_scipy())
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        return matrix

    def vector(self, name: str, space: fem.FunctionSpace, u: fem.Function | None = None) -> np.ndarray:
        return fem.assemble_vector(self.bind(name, [space], u)).array


def energy(matrix: PETSc.Mat, load: np.ndarray, u: fem.Function) -> dict[str, float]:
    return {"energy": float(u.x.array @ (2 * load - (matrix @ u.x.petsc_vec).array))}


def refine(mesh: Mesh, marked: np.ndarray) -> tuple[Mesh, np.ndarray]:
    """Bisects the longest edge of each marked cell. Also returns each new cell's parent."""
    dim = mesh.topology.dim
    mesh.topology.create_entities(1)
    edges = mesh.topology.connectivity(dim, 1).array.reshape(len(marked), -1)[marked]
    ends = mesh.geometry.x[mesh.geometry.dofmaps[0][marked][:, basix.topology(mesh.basix_cell())[1]]]
    longest = ((ends[:, :, 0] - ends[:, :, 1]) ** 2).sum(axis=2).argmax(axis=1)
    fine, parents, _ = dolfinx.mesh.refine(mesh, np.unique(edges[np.arange(len(edges)), longest]), partitioner=None)
    return fine, parents[fine.topology.original_cell_index]


def vertex_positions(space: fem.FunctionSpace) -> np.ndarray:
    """In the order of the P1 unknowns; quicker than tabulate_dof_coordinates."""
    nodes = np.empty(len(space.mesh.geometry.x), dtype=np.int32)
    nodes[space.dofmap.list] = space.mesh.geometry.dofmaps[0]
    return space.mesh.geometry.x[nodes, : space.mesh.topology.dim]


def prolongation(
    coarse_points: np.ndarray, parents: np.ndarray, points: np.ndarray, cells: np.ndarray
) -> scipy.sparse.csr_matrix:
    """P1 interpolation. Row i of `parents` holds the vertices of the coarse cell around cells[i]."""
    holder = np.empty(len(points), dtype=np.int32)
    holder[cells] = np.arange(len(cells), dtype=np.int32)[:, None]
    columns = parents[holder]
    corners = np.ascontiguousarray(coarse_points.T).take(columns.T, axis=1)
    rows, determinant = recovery.cofactors(corners)
    shares = np.einsum("kap,ap->pk", rows, points.T - corners[:, 0]) / determinant[:, None]
    weights = np.rint(2 * np.column_stack([1 - shares.sum(axis=1), shares])) / 2
    matrix = scipy.sparse.csr_matrix(
        (weights.ravel(), columns.ravel(), np.arange(0, weights.size + 1, cells.shape[1])),
        shape=(len(points), len(coarse_points)),
    )
    matrix.eliminate_zeros()
    return matrix


class Hierarchy:
    """The levels of geometric multigrid. Keeping only meshes that have tripled bounds the cost of a cycle."""

    def __init__(self) -> None:
        self.levels: list[tuple[PETSc.Mat, PETSc.Mat]] = []
        self._from_top: scipy.sparse.csr_matrix | None = None

    def extend(self, operator: PETSc.Mat, to_finer: scipy.sparse.csr_matrix) -> None:
        if self._from_top is None or to_finer.shape[1] >= 3 * self._from_top.shape[1]:
            self._from_top = to_finer
        else:
            operator, _ = self.levels.pop()
            self._from_top = to_finer @ self._from_top
        self.levels.append((operator, as_petsc(self._from_top.sorted_indices())))


def adapt_to_size(workload: ToSize, scale: float, *, solver_name: str) -> harness.Outcome:
    grid = grids.first_grid(workload.shape)
    forms, hierarchy = Forms(workload, grid.cell_name, 1, 3), Hierarchy()
    space = fem.functionspace(make_mesh(grid), forms.element)
    points, guess, estimate = vertex_positions(space), 0.0, 1e-8
    for level in count(1):
        matrix, load, u = forms.matrix("operator", space), forms.vector("load", space), fem.Function(space)
        u.x.array[:] = guess
        solver = make_solver(solver_name, matrix, hierarchy.levels)
        solver.setInitialGuessNonzero(solver.getType() == "cg")
        solver.setTolerances(rtol=0, atol=harness.ALGEBRAIC_SHARE * estimate)
        solver.solve(wrap(load), wrap(u.x.array))
        solver.destroy()
        indicators = recovery.squared_indicators(points, space.dofmap.list, u.x.array)
        estimate = indicators.sum() ** 0.5
        if len(load) >= scale * workload.unknowns:
            return harness.Outcome(len(load), level, partial(energy, matrix, load, u), partial(values_at, u))

        mesh, parents = refine(space.mesh, recovery.mark(indicators, workload.fraction))
        coarse_points, parent_vertices = points, space.dofmap.list[parents]
        space = fem.functionspace(mesh, forms.element)
        points = vertex_positions(space)
        to_finer = prolongation(coarse_points, parent_vertices, points, space.dofmap.list)
        guess = to_finer @ u.x.array
        if solver_name == "multigrid":
            hierarchy.extend(matrix, to_finer)


def solve_directly(forms: Forms, mesh: Mesh, solver_name: str) -> tuple[fem.Function, float]:
    """The solution and its energy."""
    space = fem.functionspace(mesh, forms.element)
    matrix, load, u = forms.matrix("operator", space), forms.vector("load", space), fem.Function(space)
    make_solver(solver_name, matrix).solve(wrap(load), wrap(u.x.array))
    return u, energy(matrix, load, u)["energy"]


def adapt_to_accuracy(workload: ToAccuracy, scale: float, *, solver_name: str, fraction: float) -> harness.Outcome:
    """Order 4. It stops on the true error, which spares the levels that a cautious estimator would add."""
    forms, mesh = Forms(workload, "triangle", 4, 18), make_mesh(grids.first_grid(workload.shape))
    for level in count(1):
        u, reached = solve_directly(forms, mesh, solver_name)
        # At least two levels, so that the warm-up compiles the indicators.
        if level > 1 and workload.true_error(reached) <= workload.error / scale**2:
            return harness.Outcome(len(u.x.array), level, partial(dict, energy=reached), partial(values_at, u))
        cells = fem.functionspace(mesh, ("DG", 0))
        indicators = forms.vector("indicators", cells, u)[cells.dofmap.list[:, 0]]
        mesh, _ = refine(mesh, recovery.mark(indicators, fraction))


def march(workload: Transient, grid: grids.Grid, order: int, load_degree: int, solver_name: str) -> harness.Outcome:
    """Euler steps with one factorisation. Only the surface's load is assembled in each step."""
    forms = Forms(workload, grid.cell_name, order, load_degree)
    space = fem.functionspace(make_mesh(grid), forms.element)
    u, t = fem.Function(space), fem.Constant(space.mesh, 0.0)
    mass, solver = forms.matrix("mass", space), make_solver(solver_name, forms.matrix("operator", space))
    steady, moving = wrap(workload.f * forms.vector("bulk_weights", space)), forms.bind("surface_load", [space], t=t)
    right = np.empty_like(u.x.array)
    state_vector, right_vector = wrap(u.x.array), wrap(right)
    for time in workload.times:
        t.value = time
        mass.multAdd(state_vector, steady, right_vector)
        fem.assemble_vector(right, moving)
        solver.solve(right_vector, state_vector)

    def integrals() -> dict[str, float]:
        return {
            "integral_u": float(forms.vector("bulk_weights", space) @ u.x.array),
            "integral_p": float(forms.vector("surface_weights", space) @ u.x.array),
        }

    return harness.Outcome(len(right), 1, integrals, partial(values_at, u))


def march_graded(
    workload: Transient,
    scale: float,
    *,
    grid: Callable[[float], grids.Grid],
    load_degree: int,
    solver_name: str = "cholesky",
) -> harness.Outcome:
    return march(workload, grid(scale), 4, load_degree, solver_name)


def march_uniform(workload: OnFixedMesh, scale: float, *, solver_name: str) -> harness.Outcome:
    return march(workload, grids.bisected_square(workload.bisections, scale), 1, 4, solver_name)


TO_SIZE = {name: partial(adapt_to_size, solver_name=name) for name in ("multigrid", "amg", "mumps")}
LASER = {name: partial(dolfinx_laser.layered, solver_name=name) for name in ("mumps", "cholesky")}
VARIANTS = {
    "lshape": TO_SIZE,
    "fichera": TO_SIZE,
    "travelling": {
        "end": partial(march_graded, grid=grids.towards_end, load_degree=80),
        "path": partial(march_graded, grid=grids.towards_path, load_degree=10),
    },
    "oscillating": {name: partial(adapt_to_accuracy, solver_name=name, fraction=0.9) for name in ("cholesky", "mumps")},
    "fixed": {name: partial(march_uniform, solver_name=name) for name in ("cholesky", "mumps")},
    "laser": LASER,
    "laser-spiral": LASER,
}

if __name__ == "__main__":
    harness.main("dolfinx", dolfinx.__version__, VARIANTS)
