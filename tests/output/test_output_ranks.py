"""Several ranks, one of them empty, by both routes to the file."""

import ctypes
import json
import os
import sys
import uuid
from functools import cache

import h5py
import pytest
from launch import mpirun
from synthetic import check_fields, check_run, play, play_on
from vtk_check import check_with_vtk


@cache
def routes():
    job = mpirun(2, [sys.executable, "-c", "import h5py; print(h5py.get_config().mpi)"])
    through_one_rank = [{"route": "serial"}, {"route": "serial", "piece_bytes": 100}, {"piece_bytes": 1000}]
    return through_one_rank + [{"route": "parallel", "piece_bytes": 1000}] * ("True" in job.stdout)


def test_routes_and_rank_counts_are_interchangeable(tmp_path):
    runs = [{"directory": tmp_path / str(number), "restart": True, "dim": 3} for number in range(len(routes()))]
    for run in runs:
        play(last=1, **run)
    for ranks, order, first, last in (3, routes(), 2, 4), (2, routes()[::-1], 5, 7):
        outcomes = play_on(
            ranks,
            *(
                run | route | {"last": last, "output": {"checkpoint_every": 3}}
                for run, route in zip(runs, order, strict=True)
            ),
        )
        assert outcomes == [{"status": 0, "notes": [], "first": first}] * len(runs)
    for run in runs:
        assert play(last=8, **run) == ([], 8)
        check_run(run["directory"], 8, dim=3)
        check_with_vtk(run["directory"], range(9), dim=3)
        assert [entry["ranks"] for entry in json.loads((run["directory"] / "run.json").read_text())["runs"]] == [
            1,
            3,
            2,
            1,
        ]


OPEN_TOGETHER = """
import pathlib, sys, numpy
from mpi4py import MPI
from dynbc_petsc.output.courier import Courier
from dynbc_petsc.output.spread import Extent
rows = Courier(MPI.COMM_WORLD).read(pathlib.Path(sys.argv[1]), {"rows": Extent((4,), numpy.dtype(int))})["rows"]
print(f"{MPI.COMM_WORLD.allreduce(rows.sum())} ")  # The ranks' line ends may interleave.
"""


def test_a_semaphore_that_a_killed_run_left_locked_does_no_harm(tmp_path):
    if routes()[-1].get("route") != "parallel":
        pytest.skip("h5py has no MPI")
    path = tmp_path / f"{uuid.uuid4().hex}.h5"
    with h5py.File(path, "w") as file:
        file["rows"] = [1, 2, 3, 4]
    libc, name = ctypes.CDLL(None), f"/OMPIO_{path.name}".encode()
    libc.sem_open.restype = ctypes.c_void_p
    assert libc.sem_open(name, os.O_CREAT, 0o600, 0)
    try:
        job = mpirun(2, [sys.executable, "-c", OPEN_TOGETHER, path], env={"DYNBC_HDF5": "parallel"})
    finally:
        libc.sem_unlink(name)
    assert job.stdout.split() == ["10", "10"], job.stderr


def test_a_restart_removes_the_lock_files_of_a_killed_run(tmp_path):
    play(tmp_path, 1)
    for name in "bulk.vtkhdf-100-7.lock", ".checkpoint.h5.draft.locktest.1", "mine.lock":
        (tmp_path / name).touch()
    play(tmp_path, 2, restart=True)
    assert sorted(path.name for path in tmp_path.glob("*.lock*")) == [".lock", "mine.lock"]


@pytest.fixture(scope="module")
def troubles(tmp_path_factory):
    """One job meets all kinds of trouble in turn. That it gets to the next shows that no rank was left behind."""
    folder = tmp_path_factory.mktemp("troubles")
    (folder / "file").touch()
    play(folder / "damaged", 2, output={"checkpoint_every": 1})
    with h5py.File(folder / "damaged/checkpoint.h5", "r+") as file:
        file["arrays/values"][-1] = 0
    runs = {"signal": {"signal_at": 2}, "file/below": {}, "damaged": {"restart": True}}
    for number, route in enumerate(routes()):
        full = route | {"limit_at": 3, "size": 20}
        runs[f"full-fields-{number}"] = full | {"limit": 100_000, "output": {"checkpoint_every": 2}}
        runs[f"full-checkpoint-{number}"] = full | {"limit": 3000, "output": {"checkpoint_every": 2, "every": 0}}
    outcomes = play_on(3, *({"directory": folder / name, "last": 5} | run for name, run in runs.items()))
    return folder, dict(zip(runs, outcomes, strict=True))


def test_a_signal_to_one_rank_stops_all(troubles):
    folder, outcomes = troubles
    assert outcomes["signal"]["status"] == 75
    assert play(folder / "signal", 5, restart=True) == ([], 3)
    check_run(folder / "signal", 5)


def test_an_unwritable_directory_ends_all_ranks(troubles):
    outcome = troubles[1]["file/below"]
    assert outcome["status"] == 2 and "cannot write" in outcome["message"]


def test_all_ranks_fall_back_from_a_damaged_checkpoint(troubles):
    folder, outcomes = troubles
    assert outcomes["damaged"]["first"] == 2 and "wrong checksum" in outcomes["damaged"]["notes"][0]
    check_run(folder / "damaged", 5)


@pytest.mark.parametrize(("victim", "file"), [("fields", "multiplier.vtkhdf"), ("checkpoint", "checkpoint.h5")])
def test_a_full_disk_ends_all_ranks_and_spares_the_checkpoint(troubles, victim, file):
    folder, outcomes = troubles
    for name in (f"full-{victim}-{number}" for number in range(len(routes()))):
        assert outcomes[name] == {"status": 1, "message": f"cannot write {folder / name / file}: File too large"}
        if victim == "fields":
            check_fields(folder / name, range(3), size=20)
        assert play(folder / name, 4, restart=True, size=20) == ([], 3)
        check_fields(folder / name, range(5) if victim == "fields" else [3, 4], size=20)
