"""Whole runs with conducting layers and contacts that end inside, reach the boundary and meet in junctions."""

import numpy as np
import pytest
from heat_cases import FIXED, QUADRATIC, assert_balance, heat_taken_up, last, run, write_box
from mpi4py import MPI
from restart.restarting import Witness

from dynbc_petsc.parallel.errors import Stopped

HALVED = [0, 0.5, 1]
PLANES = {"wall": lambda x, y, *_: x == 0.5, "floor": lambda x, y, *_: y == 0.5}


def held_at(exact):
    return f'solution.exact = "{exact}"\nsurface.type = "dirichlet"\nsurface.value = "{exact}"\n'


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_a_layer_conducts_and_stores(comm, shared_path, dim):
    exact = "(1 + t)*(y^2 - abs(x - 0.5))"
    row = last(
        write_box(comm, shared_path / "m.msh", [HALVED] * dim, parts=PLANES) + FIXED + QUADRATIC + held_at(exact),
        f"""
        time = {{end = 1, step = 0.5}}
        solution.initial = "{exact}"
        bulk.source = "y^2 - abs(x - 0.5) - 2*(1 + t)"
        surface.parts.wall = {{type = "dynamic", capacity = 3, diffusion = 5, source = "3*y^2 - 8*(1 + t)"}}
        """,
    )
    assert max(row["error_u"], row["error_p"]) < 1e-7 and row["estimator"] < 1e-5
    assert row["flow_wall"] == pytest.approx(4)


@pytest.mark.parametrize("dim", [2, 3])
def test_layers_pass_heat_on_at_a_junction(comm, shared_path, dim):
    """What the floor conducts to the junction, the wall carries away."""
    row = last(
        write_box(comm, shared_path / "m.msh", [HALVED] * dim, parts=PLANES) + FIXED,
        held_at("abs(x - 0.5) - 3*abs(y - 0.5)"),
        """
        surface.parts.wall = {type = "dynamic", diffusion = 2, source = -2}
        surface.parts.floor = {type = "dynamic", diffusion = 6, source = 6}
        """,
    )
    assert max(row["error_u"], row["error_p"]) < 1e-7


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_contacts_that_cross_keep_four_temperatures(comm, shared_path, dim):
    sides = {"west": lambda x, *_: x == 0, "east": lambda x, *_: x == 1}
    sides |= {"south": lambda x, y, *_: y == 0, "north": lambda x, y, *_: y == 1}
    exact = "x + (x > 0.5)/4 + 2*y + 2*(y > 0.5)/5"
    row = last(
        write_box(comm, shared_path / "m.msh", [HALVED] * dim, parts=PLANES | sides) + FIXED,
        f"""
        solution.exact = "{exact}"
        materials.paste.conductivity = 0.5
        bulk.diffusion = 1
        [surface]
        type = "flux"
        parts.wall = {{type = "contact", transfer = 4}}
        parts.floor = {{type = "contact", material = "paste", thickness = 0.1}}
        parts.west = {{transfer = 1, value = "{exact} - 1"}}
        parts.east.value = 1
        parts.south.value = -2
        parts.north.value = 2
        """,
    )
    assert row["error"] < 1e-7 and row["estimator"] < 1e-6
    assert (row["flow_wall"], row["flow_floor"]) == pytest.approx((1, 2))


def test_a_contact_may_follow_the_mean_temperature_of_its_sides(comm, shared_path):
    """The sides have 3 and 5, and 8 passes."""
    ends = {"west": lambda x, y: x == 0, "east": lambda x, y: x == 1}
    row = last(
        write_box(comm, shared_path / "m.msh", [HALVED] * 2, parts=PLANES | ends) + FIXED,
        """
        bulk.diffusion = 4
        [surface]
        type = "flux"
        parts.wall = {type = "contact", transfer = "u"}
        parts.west = {type = "dirichlet", value = 2}
        parts.east = {type = "dirichlet", value = 6}
        """,
    )
    assert row["flow_wall"] == pytest.approx(8)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_contact_cuts_a_layer_that_crosses_it(comm, shared_path, dim):
    ends = {"west": lambda x, *_: x == 0, "east": lambda x, *_: x == 1}
    row = last(
        write_box(comm, shared_path / "m.msh", [HALVED] * dim, parts=PLANES | ends) + FIXED,
        """
        [surface]
        type = "flux"
        parts.wall = {type = "contact", transfer = 1}
        parts.floor = {type = "dynamic", diffusion = 100}
        parts.west = {type = "dirichlet", value = 0}
        parts.east = {type = "dirichlet", value = 1}
        """,
    )
    assert row["flow_east"] == pytest.approx(row["flow_wall"])
    assert 1 / 2 < row["flow_east"] < 1  # Between no layer at all and a perfect conductor on both sides.


SLIT = """
    constants.cosh_mu = "(hypot(x - 1, y) + hypot(x + 1, y))/2"
    constants.sinh_mu = "sqrt(max(cosh_mu^2 - 1, 0))"
    constants.decay = "cosh_mu - sinh_mu"
"""


@pytest.mark.parametrize(
    ("part", "outside", "component"),
    [
        ('type = "dynamic", diffusion = "2*sqrt(1 - x^2)"', "x - decay*x/cosh_mu/2", np.real),
        ('type = "contact", transfer = "0.5/sqrt(1 - x^2)"', "y + decay*y/sinh_mu/2", np.imag),
    ],
    ids=["layer", "contact"],
)
def test_the_accuracy_is_met_around_a_free_edge(comm, shared_path, part, outside, component):
    """The solutions are those of a flat ellipse in a uniform gradient."""
    slit = {"slit": lambda x, y: (y == 0) & (abs(x) < 1)}
    z = np.array([1 + 0.2j, 0.5 - 0.01j, -1.1 + 0.1j])
    row = last(
        write_box(comm, shared_path / "m.msh", [range(-2, 3)] * 2, parts=slit) + SLIT,
        f"""
        accuracy.error = 1e-3
        output.probes = {np.transpose([z.real, z.imag]).tolist()}
        surface = {{type = "dirichlet", value = "{outside}", parts.slit = {{{part}}}}}
        """,
    )
    exact = component(z + np.sqrt(z - 1) * np.sqrt(z + 1)) / 2
    assert [row[f"probe_{number}"] for number in (1, 2, 3)] == pytest.approx(exact, abs=1e-3)


TANGLE = {
    "wall": lambda x, y, *_: x == 0.5,
    "fin": lambda x, y, *_: (y == 0.5) & (x > 0.25) & (x < 0.5),
    "crack": lambda x, y, *_: (y == 0.25) & (x > 0.25),
    "coat": lambda x, y, *_: y == 1,
}
HEATED = """
    bulk = {diffusion = 0.05, source = "100*exp(-((x - 0.2 - 2*t)^2 + (y - 0.4)^2)/0.01) * (t < 0.2)"}
    [surface]
    type = "flux"
    parts.wall = {type = "dynamic", capacity = 0.1, diffusion = 0.2}
    parts.fin = {type = "dynamic", capacity = 0.1, diffusion = 1, source = "t < 0.1"}
    parts.coat = {type = "dynamic", capacity = 0.1, diffusion = 0.3}
    parts.crack = {type = "contact", transfer = 0.5}
"""


@pytest.mark.parallel
@pytest.mark.parametrize(("dim", "tolerance"), [(2, 0.25), (3, 0.35)])
def test_an_adaptive_run_is_the_same_on_any_ranks_and_across_a_restart(comm, shared_path, dim, tolerance):
    """A wall ends on a coating, carries a fin with a free edge, and crosses a crack that ends inside."""
    quarters = np.linspace(0, 1, 5)
    mesh = write_box(comm, shared_path / "m.msh", [quarters, quarters, [0, 0.25]][:dim], parts=TANGLE)
    settings = f'adapt = {{tolerance = {tolerance}, weights = "robust"}}\ntime = {{end = 0.5, step = 0.1}}\n'
    stored = f'output.directory = "{shared_path / "out"}"\n'
    with pytest.raises(Stopped):
        run(mesh, settings, stored, HEATED, observers=[Witness(comm, stop_at=2)])
    result = run(mesh, settings, stored, HEATED, restart=True)
    assert_balance(result)
    heat = result.column("integral_u") + 0.1 * result.column("integral_p")
    assert (heat[-1], heat_taken_up(result)) == pytest.approx((heat[1], heat[1]), rel=1e-7)
    for field in "u", "p":
        dofs = result.column(f"dofs_{field}")
        assert dofs[-1] < dofs.max()
    if comm.rank == 0:
        alone = run(mesh, settings, HEATED, comm=MPI.COMM_SELF)
        for name in "dofs_u", "dofs_p", "estimator", "max_u", "flow_fin", "flow_crack":
            np.testing.assert_allclose(result.column(name), alone.column(name), rtol=1e-5, err_msg=name)


@pytest.mark.parallel
@pytest.mark.parametrize("surface", ["dynamic", "flux"])
@pytest.mark.parametrize("shared", [1, 2])
def test_bodies_that_touch_in_a_vertex_or_an_edge(comm, shared_path, surface, shared):
    path = shared_path / "m.mesh"
    if comm.rank == 0:
        points = "0 0 0 0\n1 0 0 0\n0 1 0 0\n0 0 1 0\n0 -1 0 0\n0 0 -1 0\n-1 0 0 0\n"
        cells = f"1 2 3 4 1\n1 {2 if shared == 2 else 7} 5 6 1\n"
        path.write_text(f"MeshVersionFormatted 2\nDimension 3\nVertices\n7\n{points}Tetrahedra\n2\n{cells}End\n")
    comm.barrier()
    case = f"""
        mesh.file = "{path}"
        adapt = {{max_levels = 3, fraction = 0.8}}
        bulk = {{reaction = 1, source = "1 + y"}}
        surface.type = "{surface}"
    """
    together, alone = run(case), run(case, comm=MPI.COMM_SELF)
    assert together.history[-1]["integral_u"] == pytest.approx(1 / 3)
    for name in "dofs", "estimator", "max_u":
        np.testing.assert_allclose(together.column(name), alone.column(name), rtol=1e-6)
