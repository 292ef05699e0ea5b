"""PETSc's own refiner in place of bisection, and PETSc's views of the meshes."""

import numpy as np
import pytest
from cases import LSHAPE, Notes, heat, rate, solve, uniform
from meshing import first_mesh, joined, mesh_pair
from mpi4py import MPI
from test_adaptor import assert_same, assert_sound, at_vertex

from dynbc_petsc import InputError
from dynbc_petsc.fem import polynomials
from dynbc_petsc.fem.transfer import Overlap
from dynbc_petsc.mesh.first import FirstMesh
from dynbc_petsc.mesh.forest import _keys
from dynbc_petsc.mesh.forest.adaptor import Marks
from dynbc_petsc.parallel.options import default_options

parallel = pytest.mark.parallel
SPREADING = {
    "solution": {"initial": "exp(-30*((x - 0.2)^2 + y^2))"},
    "surface": {"source": "exp(-100*(x - 10*t)^2)*(x - 10*t)"},
    "adapt": {"max_levels": 2, "fraction": 0.5},
}


@pytest.fixture
def stock():
    with default_options({"bulk_dm_adaptor": "cellrefiner"}):
        yield


def slit():
    """A square that is cut from its centre to its right side, where two vertices coincide."""
    points = np.array([[0.0, 0], [1, 0], [1, 1], [-1, 1], [-1, -1], [1, -1], [1, 0]])
    return FirstMesh(points, np.array([[0, corner, corner + 1] for corner in range(1, 6)]))


def refinements(pair):
    for step in range(5):
        lots = [_keys.scrambled(mesh.names[mesh.cells].sum(axis=1)) / 2.0**64 for mesh in (pair.bulk, pair.surface)]
        pair = pair.halved() if step == 2 else pair.adapted(*(Marks(np.flatnonzero(lot < 0.4)) for lot in lots))
        yield pair


def coordinate(mesh):
    """x + 2y as a cellwise polynomial."""
    return mesh.points[mesh.cells] @ [1, 2] @ np.linalg.inv(polynomials.tabulate(1, np.eye(3))).T


@parallel
@pytest.mark.parametrize("name", ["lshape", "two triangles", "scattered2", "slit"])
def test_meshes_nest_and_do_not_depend_on_the_ranks(stock, comm, name):
    first, alone = (mesh_pair(some, slit() if name == "slit" else first_mesh(name)) for some in (comm, MPI.COMM_SELF))
    for pair, twin in zip(refinements(first), refinements(alone), strict=True):
        assert_sound(pair, first)
        assert_same(pair, twin)
        carried = Overlap(first.bulk_tree.leaves, pair.bulk_tree.leaves).polynomial(coordinate(first.bulk))
        np.testing.assert_allclose(carried, coordinate(pair.bulk), atol=1e-13)
    assert pair.bulk.global_count > 6 * first.bulk.global_count
    assert pair.adapted(Marks(), Marks()) is pair


def test_boundary_edges_keep_their_places_at_depth(stock, comm):
    """Beyond 32 bisections, a path runs into the second half of its key."""
    first = pair = mesh_pair(comm, first_mesh("two triangles"))
    for _ in range(36):
        pair = pair.adapted(Marks(at_vertex(pair.bulk, 1.0), times=2), Marks())
    assert_sound(pair, first)
    assert joined(comm, pair.surface.volumes).min() == 2.0**-36


def test_the_lshape_converges_at_the_optimal_rate(stock):
    result = solve("lshape", **LSHAPE, adapt={"max_dofs": 4000, "fraction": 0.5})
    assert rate(result) > 0.48
    assert result.column("iterations").max() <= 40


def test_errors_against_refined_meshes_follow_the_new_roots(stock):
    result = solve("lshape", **LSHAPE, solution={"reference": True}, adapt={"max_levels": 4, "fraction": 0.5})
    effectivity = result.column("effectivity")
    assert np.all(np.diff(result.column("error")) < 0)
    assert effectivity.max() < 2 * effectivity.min()


@parallel
def test_heat_is_conserved(stock):
    notes = Notes()
    result = solve(
        elements="P2/P2/P2",
        solution={"initial": "x*y + abs(x - 0.5)"},
        bulk={"source": "t*(x > 0.5)"},
        time={"end": 0.04, "step": 0.01},
        adapt={"max_levels": 2, "fraction": 0.5},
        observers=[notes],
    )
    supplied = np.cumsum(0.01 * result.column("time") / 2)
    np.testing.assert_allclose(heat(result), 0.5 + 2.5 + supplied, rtol=1e-10)
    assert np.all(np.diff(result.column("dofs_u")) > 0)
    assert any("cannot coarsen" in note for note in notes)


@pytest.mark.parametrize("then", [pytest.param("cellrefiner", marks=parallel), "bisection"])
def test_a_restart_goes_on_with_either_adaptor(shared_path, then):
    def run(adaptor, end, directory):
        with default_options({"bulk_dm_adaptor": adaptor}):
            time, output = {"end": end, "step": 0.02}, {"directory": directory, "every": 0}
            return solve(**SPREADING, time=time, output=output, restart=directory is not None)

    whole, _, resumed = (
        run("cellrefiner", 0.08, None),
        run("cellrefiner", 0.04, shared_path),
        run(then, 0.08, shared_path),
    )
    assert resumed.column("step").tolist() == [1, 2, 3, 4]
    assert np.all(np.diff(resumed.column("dofs_u")) > 0)
    assert np.array_equal(resumed.column("dofs"), whole.column("dofs"))  # On the square, the two rules agree.
    np.testing.assert_allclose(heat(resumed), heat(whole), rtol=1e-6)


@parallel
def test_regular_refinement_serves_and_a_split_at_the_centre_is_refused(stock):
    with default_options({"bulk_dm_plex_transform_type": "refine_regular"}):
        assert solve("lshape", **LSHAPE, adapt=uniform(2)).column("dofs_u").tolist() == [11, 33, 113]
    refusal = pytest.raises(InputError, match="refine_alfeld does not cut triangles at the midpoints")
    with default_options({"bulk_dm_plex_transform_type": "refine_alfeld"}), refusal:
        solve("lshape", **LSHAPE)


@parallel
@pytest.mark.parametrize(("shape", "cause"), [("cube", "in 3D"), ("disk", "with curved shapes")])
def test_where_it_cannot_serve(stock, shape, cause):
    with pytest.raises(InputError, match=f"cellrefiner cannot serve {cause}"):
        solve(shape, **LSHAPE)


@parallel
@pytest.mark.parametrize(("shape", "dim"), [("disk", 2), ("cube", 3)])
def test_each_new_mesh_is_viewed(comm, shared_path, shape, dim):
    with default_options({f"{name}_dm_view": f"ascii:{shared_path / name}::append" for name in ("bulk", "surface")}):
        solve(shape, **LSHAPE, adapt=uniform(1))
    comm.barrier()
    assert (shared_path / "bulk").read_text().count(f"bulk in {dim} dimensions") == 2
    assert (shared_path / "surface").read_text().count(f"surface in {dim - 1} dimension") == 2
