"""The workloads in NGSolve, with one field for bulk and surface. See README.md for the command line."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import count

# isort: off
import harness

# isort: on
import grids
import ngsolve as ngs
import ngsolve_binding
import ngsolve_laser
import numpy as np
import recovery
from ngsolve import ds, dx, grad
from ngsolve.krylovspace import CGSolver
from ngsolve_meshes import make_mesh
from workloads import OnFixedMesh, Point, ToAccuracy, ToSize, Transient, Workload

ngs.ngsglobals.msg_level = 0
ngs.SetNumThreads(1)

PRECONDITIONERS = {
    "multigrid": {"smoother": "point", "inverse": "sparsecholesky"},
    "h1amg": {},
    "direct": {"inverse": "sparsecholesky"},
}


def operator(space: ngs.H1, *, mass: float, stiffness: float, **flags: bool) -> ngs.BilinearForm:
    form = ngs.BilinearForm(space, symmetric=True, **flags)
    u, v = space.TnT()
    form += mass * u * v * dx + mass * u * v * ds
    if stiffness:
        form += stiffness * grad(u) * grad(v) * dx + stiffness * grad(u).Trace() * grad(v).Trace() * ds
    return form


def surface_source(workload: Workload, t: ngs.Parameter | None = None) -> ngs.CoefficientFunction:
    return workload.surface_source(ngs, x=ngs.x, y=ngs.y, z=ngs.z, t=t).Compile()


def load(workload: Workload, space: ngs.H1, bonus_order: int) -> ngs.LinearForm:
    v = space.TestFunction()
    return ngs.LinearForm(workload.f * v * dx + surface_source(workload) * v * ds(bonus_intorder=bonus_order))


def energy(a: ngs.BilinearForm, b: ngs.LinearForm, u: ngs.GridFunction) -> dict[str, float]:
    return {"energy": 2 * b.vec.InnerProduct(u.vec) - u.vec.InnerProduct((a.mat * u.vec).Evaluate())}


def values_at(u: ngs.GridFunction, points: Sequence[Point]) -> list[float]:
    return u(u.space.mesh(*np.array(points).T)).ravel().tolist()


def cell_records(mesh: ngs.Mesh) -> np.ndarray:
    return (mesh.ngmesh.Elements3D() if mesh.dim == 3 else mesh.ngmesh.Elements2D()).NumPy()


def refine(mesh: ngs.Mesh, marked: np.ndarray) -> None:
    cell_records(mesh)["refine"] = marked
    mesh.Refine(onlyonce=True)


def adapt_to_size(workload: ToSize, scale: float, *, preconditioner: str) -> harness.Outcome:
    """Refining the mesh prolongs u, which is then the first guess."""
    mesh = make_mesh(grids.first_grid(workload.shape))
    space = ngs.H1(mesh, order=1, autoupdate=True, low_order_space=False)
    u = ngs.GridFunction(space, nested=True, autoupdate=True)
    a, b = operator(space, mass=1, stiffness=1), load(workload, space, bonus_order=1)
    inverse = ngs.Preconditioner(a, preconditioner, **PRECONDITIONERS[preconditioner])
    estimate = 1e-8
    for level in count(1):
        a.Assemble()
        b.Assemble()
        solver = CGSolver(a.mat, inverse.mat, tol=1e-12, atol=harness.ALGEBRAIC_SHARE * estimate)
        solver.Solve(b.vec, u.vec, initialize=False)
        cells = cell_records(mesh)["nodes"][:, : mesh.dim + 1] - 1
        indicators = recovery.squared_indicators(mesh.ngmesh.Coordinates(), cells, u.vec.FV().NumPy())
        estimate = indicators.sum() ** 0.5
        if space.ndof >= scale * workload.unknowns:
            return harness.Outcome(space.ndof, level, partial(energy, a, b, u), partial(values_at, u))
        refine(mesh, recovery.mark(indicators, workload.fraction))


def solve_directly(workload: Workload, mesh: ngs.Mesh, order: int) -> tuple[ngs.GridFunction, float]:
    """The solution and its energy. Unknowns inside the cells are eliminated first."""
    space = ngs.H1(mesh, order=order, low_order_space=False)
    a = operator(space, mass=1, stiffness=1, condense=True).Assemble()
    b = load(workload, space, bonus_order=10).Assemble().vec
    u = ngs.GridFunction(space)
    condensed = (b + a.harmonic_extension_trans * b).Evaluate()
    u.vec.data = a.mat.Inverse(space.FreeDofs(coupling=True), inverse="sparsecholesky") * condensed
    u.vec.data += (a.harmonic_extension * u.vec + a.inner_solve * b).Evaluate()
    return u, b.InnerProduct(u.vec)


def residual_indicators(workload: Workload, u: ngs.GridFunction) -> np.ndarray:
    """The residuals inside the cells and the boundary edges. At high order they outweigh the jumps."""
    h, normal, tangent = ngs.specialcf.mesh_size, ngs.specialcf.normal(2), ngs.specialcf.tangential(2)
    hessian = u.Operator("hesse")
    in_bulk = workload.f - u + ngs.Trace(hessian)
    on_surface = surface_source(workload) - u - grad(u) * normal + tangent * (hessian * tangent)
    cell = ngs.L2(u.space.mesh, order=0).TestFunction()
    form = ngs.LinearForm(
        ((h * in_bulk) ** 2).Compile() * cell * dx(bonus_intorder=4)
        + ((h * on_surface) ** 2).Compile() * cell * ds(skeleton=True, bonus_intorder=10)
    )
    return form.Assemble().vec.FV().NumPy().copy()


def adapt_to_accuracy(workload: ToAccuracy, scale: float, *, fraction: float) -> harness.Outcome:
    """Order 4. It stops on the true error, which spares the levels that a cautious estimator would add."""
    mesh = make_mesh(grids.first_grid(workload.shape))
    for level in count(1):
        u, reached = solve_directly(workload, mesh, order=4)
        if workload.true_error(reached) <= workload.error / scale**2:
            return harness.Outcome(u.space.ndof, level, partial(dict, energy=reached), partial(values_at, u))
        refine(mesh, recovery.mark(residual_indicators(workload, u), fraction))


def march(workload: Transient, grid: grids.Grid, order: int, bonus_order: int) -> harness.Outcome:
    """Euler steps with one factorisation. Only the surface's load is assembled in each step."""
    mesh = make_mesh(grid)
    space = ngs.H1(mesh, order=order, low_order_space=False)
    v, t = space.TestFunction(), ngs.Parameter(0)
    mass = operator(space, mass=1 / workload.step, stiffness=0).Assemble().mat
    inverse = operator(space, mass=1 / workload.step, stiffness=1).Assemble().mat.Inverse(inverse="sparsecholesky")
    steady = ngs.LinearForm(ngs.CF(workload.f) * v * dx).Assemble().vec if workload.f else None
    moving = ngs.LinearForm(surface_source(workload, t) * v * ds(bonus_intorder=bonus_order))
    u = ngs.GridFunction(space)
    for time in workload.times:
        t.Set(time)
        right = moving.Assemble().vec
        mass.MultAdd(1.0, u.vec, right)
        if steady is not None:
            right += steady
        inverse.Mult(right, u.vec)

    def integrals() -> dict[str, float]:
        return {"integral_u": ngs.Integrate(u, mesh, order=order), "integral_p": ngs.Integrate(u, mesh, ngs.BND, order)}

    return harness.Outcome(space.ndof, 1, integrals, partial(values_at, u))


def march_graded(
    workload: Transient, scale: float, *, grid: Callable[[float], grids.Grid], bonus_order: int, order: int = 4
) -> harness.Outcome:
    return march(workload, grid(scale), order, bonus_order)


def march_uniform(workload: OnFixedMesh, scale: float) -> harness.Outcome:
    return march(workload, grids.bisected_square(workload.bisections, scale), order=1, bonus_order=2)


TO_SIZE = {
    "multigrid": partial(adapt_to_size, preconditioner="multigrid"),
    "cholesky": partial(adapt_to_size, preconditioner="direct"),
    "amg": partial(adapt_to_size, preconditioner="h1amg"),
}
LASER = {"layered": ngsolve_laser.layered, "isotropic": ngsolve_laser.isotropic}
VARIANTS = {
    "lshape": TO_SIZE,
    "fichera": TO_SIZE,
    "travelling": {
        "end": partial(march_graded, grid=grids.towards_end, bonus_order=70),
        "path": partial(march_graded, grid=grids.towards_path, bonus_order=0),
        "reference": partial(march_graded, grid=lambda scale: grids.towards_path(4 * scale), bonus_order=12, order=8),
    },
    "oscillating": {"cholesky": partial(adapt_to_accuracy, fraction=0.8)},
    "fixed": {"cholesky": march_uniform},
    "laser": LASER,
    "laser-spiral": LASER,
    "binding": {"straight": partial(ngsolve_binding.solve, shells=((1, 500), (0.75, 80)), steps=25)},
}

if __name__ == "__main__":
    harness.main("ngsolve", ngs.__version__, VARIANTS)
