"""Real runs that stop and go on. With several ranks, they stop on all of them and go on with one fewer."""

import cases
import numpy as np
import pytest
from restarting import HEATED, Witness, assert_same_snapshot, finish, first_ranks, stop, stored_steps

import dynbc_petsc as dynbc
from dynbc_petsc.parallel.options import default_options

pytestmark = pytest.mark.parallel

FIXED = HEATED | {"refine": 1, "adapt": cases.FIXED}
SIDES = ("left", "right", "bottom", "top")
WALLS = {"left": {"type": "dirichlet", "value": "sin(t + y)"}, "right": {"type": "flux", "transfer": 2, "value": 1}}
STATIONARY = cases.LSHAPE | {"mesh": "lshape", "adapt": {"max_levels": 4, "fraction": 0.5}}
KINDS = {
    "bubbles": FIXED | {"elements": "P1+B/P1/DG0"},
    "bubbles-3d": FIXED | {"elements": "P1+B/P2/DG1", "mesh": "cube", "refine": 0},
    "high-order-3d": FIXED | {"elements": "P4/P3/P3", "mesh": "cube", "refine": 0},
    "dirichlet": FIXED | {"elements": "P3/P3/P3", "parts": WALLS},
    "disk": FIXED | {"mesh": "disk", "elements": "P2/P2/P2"},
    "ball": FIXED | {"mesh": "ball"},
    "semilinear-gauss": FIXED | {"bulk": {"source": "u - u^3"}, "time": {"end": 0.4, "step": 0.1, "method": "gauss-2"}},
    "multistep": FIXED | {"time": {"end": 0.4, "step": 0.05, "method": "bdf-3"}},
    "no-dynamic-part": FIXED | {"parts": dict.fromkeys(SIDES, WALLS["left"])},
    "stationary": STATIONARY,
    "stationary-3d": STATIONARY | {"mesh": "fichera", "elements": "P2/P2/P1"},
    "stationary-uniform": STATIONARY | {"adapt": cases.uniform(3)},
}


@pytest.mark.parametrize(
    ("kind", "index"), [*((kind, 2) for kind in KINDS), ("dirichlet", 0), ("stationary", 0), ("multistep", 5)]
)
def test_a_restarted_run_ends_like_the_uninterrupted_one(comm, shared_path, kind, index):
    plain = Witness(comm)
    expected = cases.solve(**KINDS[kind], comm=comm, observers=[plain])
    stop(comm, shared_path, index, KINDS[kind])
    with first_ranks(comm, max(1, comm.size - 1)) as fewer:
        if fewer:
            result = finish(fewer, shared_path, KINDS[kind], [restarted := Witness(fewer)])
            assert list(restarted.snapshots) == list(plain.snapshots)[index + 1 :]
            assert_same_snapshot(restarted.snapshots[max(plain.snapshots)], plain.snapshots[max(plain.snapshots)], 1e-6)
            history = dynbc.read_history(shared_path)
            for name in "step", "time", "level", "dofs_u", "dofs_p", "estimator", "integral_u", "integral_p":
                np.testing.assert_allclose(history[name], expected.column(name), rtol=1e-6, err_msg=name)
                np.testing.assert_array_equal(history[name], result.column(name))
            assert (np.diff(history["seconds"]) > 0).all()
            if fewer.rank == 0:
                assert stored_steps(shared_path) == list(plain.snapshots)


def test_automatic_steps_go_on_with_the_length_they_had_reached(comm, shared_path):
    tables = FIXED | {"time": {"end": 0.4, "step": 0.002, "tolerance": 1e-3, "method": "radau2a-2"}}
    expected = cases.solve(**tables, comm=comm, observers=[plain := Witness(comm)])
    stop(comm, shared_path, 2, tables)
    result = finish(comm, shared_path, tables, [restarted := Witness(comm)])
    last = max(plain.snapshots)
    assert_same_snapshot(restarted.snapshots[last], plain.snapshots[last], 1e-6)
    # The error in time comes from a solve to 1e-2, with whichever preconditioner is at hand; a step is its cube root.
    np.testing.assert_allclose(result.column("step_size"), expected.column("step_size"), rtol=1e-2 / 3)
    assert result.column("step_size")[2] > 3 * tables["time"]["step"]


def test_cells_from_before_the_restart_are_merged_again(comm, shared_path):
    tables = HEATED | {
        "surface": {"diffusion": 0.1},
        "solution": {"initial": "exp(-(x^2 + y^2)/0.02)"},
        "time": {"end": 4, "step": 0.5},
        "adapt": {"tolerance": 0.05, "fraction": 0.5},
    }
    before = stop(comm, shared_path, 1, tables)
    finish(comm, shared_path, tables, [witness := Witness(comm)])
    for keys in "bulk_keys", "surface_keys":
        assert len(witness.snapshots[8][keys]) < len(before[keys]) / 2


@pytest.mark.parametrize(
    ("tables", "table", "further"),
    [(FIXED, "time", {"end": 0.7}), (STATIONARY, "adapt", {"max_levels": 6})],
    ids=["end", "levels"],
)
def test_a_finished_run_can_be_extended(comm, shared_path, tables, table, further):
    first = finish(comm, shared_path, tables)
    again = finish(comm, shared_path, tables, [witness := Witness(comm)])
    assert not witness.snapshots and len(again.history) == len(first.history)
    assert len(witness) == 1 and "nothing is left to do" in witness[0]
    np.testing.assert_allclose(again.u([[0.3, 0.3]]), first.u([[0.3, 0.3]]), rtol=1e-13)
    longer = tables | {table: tables[table] | further}
    extended, expected = finish(comm, shared_path, longer), cases.solve(**longer, comm=comm)
    np.testing.assert_allclose(extended.column("integral_u"), expected.column("integral_u"), rtol=1e-7)


def test_a_plain_run_is_kept_when_a_restart_finds_no_checkpoint(comm, shared_path):
    cases.solve(**FIXED, output={"directory": shared_path}, comm=comm)
    finish(comm, shared_path, FIXED | {"time": {"end": 0.6, "step": 0.1}}, [notes := cases.Notes()])
    assert "starting afresh" in notes[0] and "earlier-1" in notes[1] and "output.checkpoint_every" in notes[2]
    if comm.rank == 0:
        assert stored_steps(shared_path / "earlier-1") == list(range(5)) and stored_steps(shared_path) == list(range(7))


def test_a_level_set_given_as_a_python_function_can_restart(comm, shared_path):
    first, second = (
        FIXED | {"parts": {"top": {"shape": dynbc.LevelSet(function=lambda x, y: y - 1 + x * (x - 0.5) * (x - 1))}}}
        for _ in range(2)
    )
    stop(comm, shared_path, 1, first)
    assert len(finish(comm, shared_path, second).history) == 4


def test_meshes_from_the_stock_refiner_can_restart(comm, shared_path):
    with default_options({"bulk_dm_adaptor": "cellrefiner"}):
        before = stop(comm, shared_path, 2, STATIONARY)
        result = finish(comm, shared_path, STATIONARY, [witness := Witness(comm)])
        expected = cases.solve(**STATIONARY, comm=comm)
    assert len(witness.snapshots[4]["bulk_keys"]) > len(before["bulk_keys"])
    np.testing.assert_allclose(result.column("estimator"), expected.column("estimator"), rtol=1e-6)


def test_a_changed_mesh_or_element_is_refused_by_name(comm, shared_path):
    def contents():
        return comm.bcast({path.name: path.read_bytes() for path in shared_path.iterdir()} if comm.rank == 0 else None)

    tables = FIXED | {"elements": "P2/P1/P1"}
    stop(comm, shared_path, 2, tables)
    before = contents()
    for change, message in [
        ({"mesh": "lshape"}, "the first mesh is 12 cells in 2D .* but 16 cells"),
        ({"refine": 2}, "mesh.refine is 2 in the case, but 1 in the checkpoint"),
        ({"elements": "P3/P1/P1"}, "elements.u is P3 in the case, but P2"),
        ({"elements": "P2/P2/P1"}, "elements.p is P2 in the case, but P1"),
        ({"elements": "P2/P1/DG0"}, "elements.lambda is DG0 in the case, but P1"),
        ({"parts": WALLS}, "the set of dynamic parts is bottom, top in the case, but the whole boundary"),
        (
            {"parts": {"top": {"shape": dynbc.LevelSet(function=dynbc.expression("y - 1"))}}},
            "the curved boundary is the level set .* on top in the case, but none",
        ),
        ({"time": None, "bulk": {"reaction": 1}}, "stationary in the case, but transient"),
        ({"time": {"start": 0.3, "end": 0.4, "step": 0.1}}, "time.start is 0.3 .* checkpoint is at t = 0.2"),
        ({"time": {"end": 0.1, "step": 0.1}}, "time.end is 0.1 .* checkpoint is at t = 0.2"),
    ]:
        with pytest.raises(dynbc.InputError, match=f"cannot restart: .*{message}"):
            finish(comm, shared_path, tables | change)
    assert contents() == before
