"""Meshes, solvers and point values for the DOLFINx programs."""

from collections.abc import Sequence

# isort: off
import dolfinx_solver  # noqa: F401  (loads the wheel's PETSc and MPI)

# isort: on
import basix.ufl
import dolfinx
import grids
import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem, geometry
from dolfinx.mesh import Mesh
from mpi4py import MPI
from petsc4py import PETSc
from workloads import Point

COMM = MPI.COMM_SELF
COMPILER = {"cffi_extra_compile_args": ["-O3", "-march=native"]}
SOLVERS = {
    "cholesky": {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_ordering_type": "metisnd"},
    "mumps": {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"},
    "amg": {
        "ksp_type": "cg",
        "ksp_norm_type": "natural",
        "pc_type": "gamg",
        "pc_gamg_threshold": 0.02,
        "pc_gamg_aggressive_coarsening": 0,
    },
    "multigrid": {
        "ksp_type": "cg",
        "ksp_norm_type": "natural",
        "pc_type": "mg",
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 1,
        "mg_levels_pc_type": "sor",
    },
}


def coordinate_element(cell_name: str) -> ufl.Mesh:
    return ufl.Mesh(basix.ufl.element("P", cell_name, 1, shape=(3 if cell_name == "tetrahedron" else 2,)))


def make_mesh(grid: grids.Grid) -> Mesh:
    cells = grid.cells[:, [0, 1, 3, 2]] if grid.cell_name == "quadrilateral" else grid.cells
    return dolfinx.mesh.create_mesh(COMM, np.ascontiguousarray(cells), coordinate_element(grid.cell_name), grid.points)


def as_petsc(matrix: scipy.sparse.csr_matrix) -> PETSc.Mat:
    return PETSc.Mat().createAIJWithArrays(matrix.shape, (matrix.indptr, matrix.indices, matrix.data), comm=COMM)


def wrap(array: np.ndarray) -> PETSc.Vec:
    return PETSc.Vec().createWithArray(array, comm=COMM)


def make_solver(name: str, matrix: PETSc.Mat, coarser: Sequence[tuple[PETSc.Mat, PETSc.Mat]] = ()) -> PETSc.KSP:
    """`coarser` lists multigrid's levels from the coarsest, each as its operator and its prolongation."""
    options = PETSc.Options(f"{name}_")
    for key, value in SOLVERS[name].items():
        options[key] = value
    solver = PETSc.KSP().create(COMM)
    solver.setOptionsPrefix(f"{name}_")
    solver.setOperators(matrix)
    if name == "multigrid":
        solver.pc.setType("mg")
        solver.pc.setMGLevels(len(coarser) + 1)
        for level, (operator, prolongation) in enumerate(coarser):
            solver.pc.getMGSmoother(level).setOperators(operator)
            solver.pc.setMGInterpolation(level + 1, prolongation)
    solver.setFromOptions()
    solver.setErrorIfNotConverged(True)
    return solver


def values_at(u: fem.Function, points: Sequence[Point]) -> list[float]:
    mesh = u.function_space.mesh
    x = np.pad(points, [(0, 0), (0, 3 - mesh.topology.dim)])
    near = geometry.compute_collisions_points(geometry.bb_tree(mesh, mesh.topology.dim, padding=1e-12), x)
    holding = geometry.compute_colliding_cells(mesh, near, x)
    return u.eval(x, np.array([holding.links(point)[0] for point in range(len(x))])).ravel().tolist()
