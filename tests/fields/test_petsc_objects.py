"""A user's DMPlex goes in through `solve`, and the fields come out as PETSc's objects."""

import numpy as np
import pytest
from systems import FOLDER, POLYNOMIAL, assert_same_history, solved, stated

import dynbc_petsc as dynbc
from dynbc_petsc.fem.plex_fields import local_section
from dynbc_petsc.parallel import runtime

NUMBERED = """
mesh.file = "two-disks.msh"
surface.parts = {1 = {type = "dynamic"}, 2 = {type = "flux"}}
fields.inner = {on = "bulk", within = 3, source = 1}
fields.outer = {on = "bulk", within = 4, parts.2 = {type = "dirichlet", value = "x"}}
reactions.permeation = {equation = "inner <-> outer", rate = "inner - outer"}
adapt = {strategy = "uniform", max_levels = 1}
"""


@pytest.fixture
def dm(comm):
    runtime.start()
    from petsc4py import PETSc

    plex = PETSc.DMPlex().createFromFile(str(FOLDER / "two-disks.msh"), comm=comm)
    plex.getPartitioner().setType("simple")
    plex.distribute()
    return plex


def on_plex(dm):
    return dynbc.solve(dynbc.Problem(**vars(stated(NUMBERED)) | {"mesh": dynbc.Mesh(plex=dm)}))


@pytest.mark.parallel
def test_a_distributed_dmplex_gives_the_result_of_its_file(dm):
    expected = solved(NUMBERED)
    unnamed = [name for name in expected.history[0] if not name.startswith(("flow", "seconds", "iterations"))]
    assert_same_history(on_plex(dm), expected, 1e-6, unnamed)


def test_moving_the_coordinates_of_a_dmplex_changes_the_solution(dm):
    before = on_plex(dm).history[-1]["flow_2_outer"]
    dm.getCoordinatesLocal().scale(3)
    assert (before, on_plex(dm).history[-1]["flow_2_outer"]) == pytest.approx((-2 * 2**0.5, -18 * 2**0.5), rel=1e-5)


@pytest.mark.parallel
def test_a_field_is_a_vec_of_its_dm(comm):
    result = solved(POLYNOMIAL, {"time.end": 0.25})
    for name, exact in ("a", lambda x, y: 1.25 * (x**2 + y)), ("v", lambda x, y: 1.25 * (x - 1) ** 4):
        dm, vector = result.dm(name), result.vec(name)
        assert vector.size == dm.createGlobalVec().size == result.history[-1][f"dofs_{name}"]
        local, vertices = dm.createLocalVec(), range(*dm.getDepthStratum(0))
        dm.globalToLocal(vector, local)
        values = local.array_r[[local_section(dm).getOffset(vertex) for vertex in vertices]]
        np.testing.assert_allclose(values, exact(*dm.getCoordinatesLocal().array_r.reshape(-1, 2).T), atol=1e-7)
    with pytest.raises(dynbc.InputError, match="no field 'u'"):
        result.vec("u")


@pytest.mark.parallel
def test_asking_a_vec_for_its_dm_leaves_the_dm_alive():
    result = solved(POLYNOMIAL, {"time.end": 0.25})
    dm, vector = result.dm("a"), result.vec("a")
    for each in vector, vector.duplicate():
        references, found = dm.getRefCount(), each.getDM()
        assert found == dm and dm.getRefCount() == references + 1
        found.destroy()
    assert vector.getName() == "a"


def test_options_of_the_dmplex_act_or_are_refused_with_the_reason(dm):
    from dynbc_petsc.parallel.database import unused_options
    from dynbc_petsc.parallel.options import default_options

    with default_options({"bulk_dm_plex_check_all": True}):
        on_plex(dm)
        assert "-bulk_dm_plex_check_all" not in unused_options()
    for name, remedy in ("bulk_dm_refine", "mesh.refine"), ("bulk_petscpartitioner_type", "Hilbert curve"):
        with default_options({name: 1}), pytest.raises(dynbc.InputError, match=f"-{name} is not supported.*{remedy}"):
            on_plex(dm)
