"""The laser in DOLFINx, with lengths in millimetres: one fixed mesh of flat tetrahedra and one factorisation."""

from functools import cache

# isort: off
import harness
from dolfinx_tools import COMM, COMPILER, as_petsc, coordinate_element, make_mesh, make_solver, wrap

# isort: on
import basix.ufl
import dolfinx
import laser
import numpy as np
import track_grids
import ufl
from bdf import Bdf
from dolfinx import fem, geometry
from petsc4py import PETSc
from track_grids import MM, Grading

COAT = 1


@cache
class Forms:
    """Compiled once and apart from any mesh. `load_degree` is that of the source's quadrature."""

    def __init__(self, order: int, load_degree: int) -> None:
        domain = coordinate_element("tetrahedron")
        self.element = basix.ufl.element("P", "tetrahedron", order)
        space = ufl.FunctionSpace(domain, self.element)
        u, v, x = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.SpatialCoordinate(domain)
        self.centre = ufl.Constant(domain, shape=(2,))
        storage = laser.CAPACITY * MM**2 * u * v * ufl.dx + laser.COAT_CAPACITY * MM * u * v * ufl.ds(COAT)
        conduction = laser.CONDUCTIVITY * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
        conduction += laser.COAT_CONDUCTIVITY / MM * (u.dx(0) * v.dx(0) + u.dx(1) * v.dx(1)) * ufl.ds(COAT)
        squared_distance = (x[0] - self.centre[0]) ** 2 + (x[1] - self.centre[1]) ** 2
        source = MM * laser.PEAK_FLUX * ufl.exp(-2 * squared_distance / (laser.WIDTH / MM) ** 2)
        self.storage, self.conduction, self.load = (
            fem.compile_form(COMM, form, jit_options=COMPILER)
            for form in (storage, conduction, source * v * ufl.ds(COAT, degree=load_degree))
        )


def march(
    workload: laser.Laser, scale: float, grading: Grading, forms: Forms, method: Bdf, solver_name: str
) -> harness.Checked:
    mesh = make_mesh(track_grids.tetrahedra(workload, grading))
    facets = dolfinx.mesh.locate_entities_boundary(mesh, 2, lambda x: x[2] == 0)
    kind = fem.IntegralType.exterior_facet
    coat = {kind: [(COAT, fem.compute_integration_domains(kind, mesh.topology, facets))]}
    harness.restart_clock()
    space, centre = fem.functionspace(mesh, forms.element), fem.Constant(mesh, np.zeros(2))
    mass, stiffness = (
        fem.assemble_matrix(fem.create_form(form, [space, space], mesh, coat, {}, {})).to_scipy()
        for form in (forms.storage, forms.conduction)
    )
    stiffness.data += method.weights[0] * mass.data
    matrix, storage = as_petsc(stiffness), as_petsc(mass)
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    solver = make_solver(solver_name, matrix)
    load = fem.create_form(forms.load, [space], mesh, coat, {}, {forms.centre: centre})
    state, tree = fem.Function(space), geometry.bb_tree(mesh, 3, padding=1e-9)
    right = np.empty_like(state.x.array)
    state_vector, right_vector = wrap(state.x.array), wrap(right)

    def advance(past: np.ndarray, spot: np.ndarray) -> np.ndarray:
        centre.value[:] = spot
        storage.mult(wrap(past), right_vector)
        fem.assemble_vector(right, load)
        solver.solve(right_vector, state_vector)
        return state.x.array

    def rise_at(spot: np.ndarray) -> float:
        point = np.array([[*spot, 0]])
        holding = geometry.compute_colliding_cells(mesh, geometry.compute_collisions_points(tree, point), point)
        return state.eval(point, holding.links(0)[:1]).item()

    return harness.Checked(len(right), method.march(workload, scale, len(right), advance, rise_at))


def layered(workload: laser.Laser, scale: float, *, solver_name: str) -> harness.Checked:
    grading = Grading(rows=((0, 0.33), (0.4, 0.8), (2.2, 4)), depths=(0.35,))
    return march(workload, scale, grading, Forms(4, load_degree=10), Bdf(5, steps_per_check=6), solver_name)
