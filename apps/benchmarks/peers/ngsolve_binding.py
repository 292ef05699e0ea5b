"""The binding workload in NGSolve, on straight cells.

The polyhedron's error outweighs that of P1, so the order is 1 and the reaction is taken at the vertices. The time
method is BDF2 with the reaction extrapolated, so one factorisation serves the run.
"""

# isort: off
import harness

# isort: on
import grids
import ngsolve as ngs
import numpy as np
from binding import DIFFUSION, INITIAL, Binding
from ngsolve import ds, dx, grad
from ngsolve_meshes import make_mesh


def solve(workload: Binding, scale: float, *, shells: tuple[tuple[float, int], ...], steps: int) -> harness.Checked:
    grid = grids.ball(shells)
    mesh, on_surface = make_mesh(grid), np.unique(grid.facets)
    harness.restart_clock()
    euler_step = 2 / 3 * workload.end / steps
    surface = ngs.Compress(ngs.H1(mesh, definedon=mesh.Boundaries("surface")))
    space = ngs.H1(mesh) * surface * surface
    (a, x, b), (test_a, test_x, test_b) = space.TnT()
    storage = a * test_a * dx + (x * test_x + b * test_b) * ds
    diffusion = DIFFUSION["A"] * grad(a) * grad(test_a) * dx
    for name, field, test in ("X", x, test_x), ("B", b, test_b):
        diffusion += DIFFUSION[name] * grad(field).Trace() * grad(test).Trace() * ds
    mass = ngs.BilinearForm(storage, symmetric=True).Assemble().mat
    matrix = ngs.BilinearForm(storage + euler_step * diffusion, symmetric=True).Assemble().mat
    inverse = matrix.Inverse(inverse="sparsecholesky")

    of_x, of_b = (slice(space.Range(field).start, space.Range(field).stop) for field in (1, 2))
    work, right = mass.CreateColVector(), mass.CreateColVector()
    values, loads = work.FV().NumPy(), right.FV().NumPy()

    def euler(start: np.ndarray, reacting: np.ndarray) -> np.ndarray:
        rate = euler_step * (reacting[on_surface] * reacting[of_x] - reacting[of_b])
        values[:] = 0
        values[of_b] = rate
        mass.Mult(work, right)
        bound = loads[of_b].copy()
        values[:] = start
        mass.MultAdd(1.0, work, right)
        loads[on_surface] -= bound
        loads[of_x] -= bound
        inverse.Mult(right, work)
        return values.copy()

    heights = {"A": grid.points[:, 2], "X": grid.points[on_surface, 2], "B": grid.points[on_surface, 2]}
    before = np.concatenate([offset + slope * heights[name] for name, (offset, slope) in INITIAL.items()])
    state = before + 1.5 * (euler(before, before) - before)
    for _ in range(steps - 1):
        before, state = state, euler((4 * state - before) / 3, 2 * state - before)
    return harness.Checked(space.ndof, [float(state[of_b].max())])
