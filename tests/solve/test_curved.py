"""Curved boundaries: orders of convergence, sound cells, and refusals."""

from functools import partial

import gmsh
import numpy as np
import pytest
from cases import FIXED, heat, order, problem, solve, uniform
from mesh_files.gmsh_forms import Form
from mesh_sources import SHARED, needs_shared, written
from meshing import joined
from mpi4py import MPI

from dynbc_petsc import Circle, Cylinder, InputError, LevelSet, Sphere, expression
from dynbc_petsc.mesh.forest.adaptor import Marks
from dynbc_petsc.run.start import Start

parallel = pytest.mark.parallel
occ = gmsh.model.occ
CIRCLE, SPHERE, CYLINDER = Circle(radius=1), Sphere(radius=1), Cylinder(radius=1)
ELLIPSE = LevelSet(function=expression("x^2/4 + y^2 - 1"))
TORUS = LevelSet(function=lambda x, y, z: np.hypot(np.hypot(x, y) - 2, z) - 1)


def plate(half_width):
    occ.cut([(2, occ.addRectangle(-half_width, -half_width, 0, 2 * half_width, 2 * half_width))], [(2, disk(1))])


def disk(width):
    return occ.addDisk(0, 0, 0, width, 1)


def rod():
    return occ.addCylinder(0, 0, 0, 0, 0, 2, 1)


def bore():
    occ.cut([(3, occ.addBox(-3, -3, 0, 6, 6, 0.5))], [(3, rod())])


def cavity():
    occ.cut([(3, occ.addBox(-2, -2, -2, 4, 4, 4))], [(3, occ.addSphere(0, 0, 0, 1))])


BODIES = {  # dimension, builder, mesh size, shape of the part "round", volume
    "plate with a hole": (2, partial(plate, 2), 3, CIRCLE, 16 - np.pi),
    "thin ligaments": (2, partial(plate, 1.2), 1.5, CIRCLE, 2.4**2 - np.pi),
    "ellipse": (2, partial(disk, 2), 1.5, ELLIPSE, 2 * np.pi),
    "rod": (3, rod, 1, CYLINDER, 2 * np.pi),
    "bore": (3, bore, 0.5, CYLINDER, 18 - np.pi / 2),
    "coarse cavity": (3, cavity, 3, SPHERE, 64 - 4 * np.pi / 3),
    "cavity with a sliver": (3, cavity, 0.7, SPHERE, 64 - 4 * np.pi / 3),
    "torus": (3, partial(occ.addTorus, 0, 0, 0, 2, 1), 1, TORUS, 4 * np.pi**2),
}


def meshed(comm, folder, dim, build, size):
    """The body with the parts "round" and "flat"."""

    def tagged():
        build()
        occ.synchronize()
        gmsh.model.addPhysicalGroup(dim, [tag for _, tag in gmsh.model.getEntities(dim)], 1)
        faces = {tag: gmsh.model.getType(dim - 1, tag) for _, tag in gmsh.model.getEntities(dim - 1)}
        for name in "round", "flat":
            tags = [tag for tag, kind in faces.items() if (kind in ("Line", "Plane")) == (name == "flat")]
            gmsh.model.addPhysicalGroup(dim - 1, tags, name=name)

    return written(Form(dim, tagged, 0, 0, {}, {}).saved(MeshSizeMin=size, MeshSizeMax=size), comm, folder)


def first_pair(comm, mesh, **tables):
    return Start.of(problem(mesh, bulk={"reaction": 1}, **tables), comm).meshes(0)


def flatness(mesh):
    """The worst cell's longest edge over its size."""
    corners = mesh.points[mesh.cells]
    longest = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).max(axis=(1, 2))
    return joined(mesh.comm, longest / mesh.sizes).max()


def gaps(shape, points):
    return np.linalg.norm(shape.project(points, np.ones(len(points))) - points, axis=1)


def assert_survives(first, shape, volume):
    """Refine uniformly, then deeply at spots of the shape. Tree itself refuses inverted cells."""
    pair = first.halved()
    assert abs(pair.bulk.measure - volume) < abs(first.bulk.measure - volume) / 2
    trace = first.trace.mesh
    corners = joined(first.comm, trace.points[trace.cells])
    on_shape = gaps(shape, corners.mean(axis=1)) > 1e-9
    on_shape &= (gaps(shape, corners.reshape(-1, first.bulk.dim)) < 1e-9).reshape(len(corners), -1).all(axis=1)
    spots = joined(first.comm, trace.names[trace.cells])[on_shape]
    spots = np.unique(spots)[: 12 if first.bulk.dim == 2 else 4]
    for _ in range(6):
        near = np.isin(pair.bulk.names, spots)[pair.bulk.cells].any(axis=1)
        pair = pair.adapted(Marks(np.flatnonzero(near), times=first.bulk.dim), Marks())
    assert flatness(pair.bulk) < 2.5 * flatness(first.bulk)
    assert pair.surface.measure == pytest.approx(pair.trace.mesh.measure, rel=1e-12)
    return pair


@pytest.mark.parametrize("name", BODIES)
def test_gmsh_parts_survive_refinement(comm, shared_path, name):
    dim, build, size, shape, volume = BODIES[name]
    path = meshed(comm, shared_path, dim, build, size)
    tables = {"surface": {"type": "flux"}, "parts": {"round": {"shape": shape, "type": "dynamic"}}}
    start = Start.of(problem(path, bulk={"reaction": 1}, **tables), comm)
    assert sum("curved shape are left out: 1," in note for note in start.notes) == ("sliver" in name)
    pair = assert_survives(start.meshes(0), shape, volume)
    assert np.all(gaps(shape, pair.trace.mesh.points) < 1e-12)


@pytest.mark.parametrize("mesh", ["ball", pytest.param(SHARED / "unit_ball.mesh", marks=needs_shared)])
def test_balls_survive_refinement(comm, mesh):
    pair = assert_survives(first_pair(comm, mesh, surface={"shape": SPHERE}), SPHERE, 4 * np.pi / 3)
    assert np.all(gaps(SPHERE, pair.trace.mesh.points) < 1e-12)


@parallel
@pytest.mark.parametrize("name", ["thin ligaments", "coarse cavity"])
def test_vertices_depend_on_neither_ranks_nor_history(comm, shared_path, name):
    dim, build, size, shape, _ = BODIES[name]
    path = meshed(comm, shared_path, dim, build, size)
    together, alone = (first_pair(some, path, parts={"round": {"shape": shape}}) for some in (comm, MPI.COMM_SELF))
    together = together.adapted(Marks(np.arange(len(together.bulk))[::3], times=2 * dim), Marks()).bulk
    alone = alone.halved().halved().bulk
    _, here, there = np.intersect1d(together.names, alone.names, return_indices=True)
    assert len(here) == len(together.names)
    assert np.array_equal(together.points[here], alone.points[there])


def test_flat_faces_stay_flat_while_cells_give_way(comm, shared_path):
    path = meshed(comm, shared_path, 3, bore, 1.5)
    pair = first_pair(comm, path, parts={"round": {"shape": CYLINDER, "type": "flux"}}).halved()
    assert np.abs(np.abs(pair.trace.mesh.points - [0, 0, 0.25]) - [3, 3, 0.25]).min(axis=1).max() < 1e-14


def test_order_two_on_the_disk():
    exact = "exp(-t)*x*y"
    errors = [
        solve(
            "disk",
            refine=refine,
            bulk={"source": f"-{exact}"},
            surface={"source": f"5*{exact}"},
            solution={"initial": exact, "exact": exact},
            time={"end": 0.2, "step": 0.05, "method": "radau2a-2"},
            adapt=FIXED,
        ).history[-1]
        for refine in (3, 4)
    ]
    for name in "error_u_l2", "error_p_l2":
        assert order([row[name] for row in errors]) == pytest.approx(2, abs=0.1)


def test_order_two_on_the_ball():
    """xy is harmonic, and on the sphere −Δ_Γ xy = 6xy and ∂_ν xy = 2xy."""
    tables = {"bulk": {"reaction": 1, "source": "x*y"}, "surface": {"source": "8*x*y"}, "solution": {"exact": "x*y"}}
    errors = [solve("ball", refine=refine, **tables, adapt=FIXED).history[0] for refine in (2, 3)]
    for name in "error_u_l2", "error_p_l2":
        assert order([row[name] for row in errors]) > 1.85


def test_straight_cells_hold_quadratic_elements_to_order_two():
    tables = {"bulk": {"reaction": 1, "source": "x*y"}, "surface": {"source": "6*x*y"}, "solution": {"exact": "x*y"}}
    result = solve("disk", "P2/P2/P2", **tables, adapt=uniform(3))
    assert order(result.column("error_u_l2")) == pytest.approx(2, abs=0.15)
    assert order(result.column("error_u")) == pytest.approx(1.5, abs=0.1)


@parallel
def test_order_two_around_a_hole(comm, shared_path):
    """u = x/r² is harmonic, and on the hole −Δ_Γ u = ∂_ν u = u."""
    exact = "x/(x^2 + y^2)"
    result = solve(
        meshed(comm, shared_path, *BODIES["plate with a hole"][:3]),
        parts={"round": {"shape": CIRCLE, "source": f"2*{exact}"}, "flat": {"type": "dirichlet", "value": exact}},
        solution={"exact": exact},
        adapt=uniform(4),
        output={"probes": [[np.cos(1), np.sin(1)]]},
    )
    assert order(result.column("error_u_l2")) == pytest.approx(2, abs=0.1)
    assert result.history[-1]["probe_1"] == pytest.approx(np.cos(1), abs=2e-3)


def test_heat_is_conserved_until_the_geometry_changes():
    """A constant stays constant, and so gains the heat of the sliver that refinement adds to the body."""
    time, initial = {"end": 0.2, "step": 0.1}, {"initial": "1 + x*y"}
    fixed = heat(solve("disk", refine=2, solution=initial, time=time, adapt=FIXED))
    assert fixed[1] == pytest.approx(fixed[0], rel=1e-12)
    growing = solve("disk", solution={"initial": 1}, time=time, adapt=uniform(1))
    assert order(3 * np.pi - heat(growing)) == pytest.approx(2, abs=0.05)


@parallel
def test_a_run_around_a_cavity_restarts(comm, shared_path):
    path = meshed(comm, shared_path, *BODIES["coarse cavity"][:3])

    def run(end, directory):
        return solve(
            path,
            surface={"type": "flux"},
            parts={"round": {"type": "dynamic", "shape": SPHERE, "source": 1}},
            time={"end": end, "step": 0.1},
            adapt={"max_levels": 1, "coarsen": "none", "fraction": 0.1},
            output={"directory": directory, "every": 0, "probes": [[0, 0.6, 0.8]]},
            restart=directory is not None,
        )

    whole, _, resumed = run(0.2, None), run(0.1, shared_path), run(0.2, shared_path)
    for name in "dofs", "integral_u", "probe_1":
        np.testing.assert_allclose(resumed.column(name), whole.column(name), rtol=1e-7)


@parallel
@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"parts": {"round": {"shape": Circle(radius=1.1)}}}, r"round.shape: .* not lie on this shape.* is 0.1 away"),
        ({"surface": {"shape": CIRCLE}}, "surface.shape: the boundary does not lie on this shape"),
        ({"parts": {"round": {"shape": LevelSet(function=1)}}}, "has no nearest point"),
        ({"parts": {"round": {"shape": SPHERE}}}, "is a sphere, but the mesh is 2-dimensional"),
    ],
)
def test_a_wrong_shape_is_refused(comm, shared_path, tables, message):
    with pytest.raises(InputError, match=message):
        first_pair(comm, meshed(comm, shared_path, *BODIES["plate with a hole"][:3]), **tables)


@parallel
def test_a_hopeless_mesh_is_refused_with_the_place(comm, shared_path):
    """The hole's polygon fits into the plate, but its circle does not."""

    def build():
        gmsh.option.setNumber("Mesh.MinCircleNodes", 2)
        corners = [[occ.addPoint(r * x, r * y, 0) for x, y in [(1, 0), (0, 1), (-1, 0), (0, -1)]] for r in (1.2, 1)]
        center = occ.addPoint(0, 0, 0)
        outer = [occ.addLine(corners[0][k - 1], corners[0][k]) for k in range(4)]
        inner = [occ.addCircleArc(corners[1][k - 1], center, corners[1][k]) for k in range(4)]
        occ.addPlaneSurface([occ.addCurveLoop(outer), occ.addCurveLoop(inner)])

    path = meshed(comm, shared_path, 2, build, 3)
    with pytest.raises(InputError, match=r"would invert the cell at \(.*\); start from a mesh that is finer there"):
        first_pair(comm, path, parts={"round": {"shape": CIRCLE}}).halved().halved()
