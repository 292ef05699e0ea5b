import errno
import io
import itertools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from launch import mpirun
from mpi4py import MPI
from synthetic import check_fields, check_run, contents, play, state
from vtk_check import check_with_vtk

from dynbc_petsc import InputError, Output
from dynbc_petsc.output import Recorder, hdf5, read_history
from dynbc_petsc.output.checksum import MODULUS, checksum

EVERY_THIRD = {"checkpoint_every": 3}


def interrupted(directory, at):
    def interrupt(index):
        if index == at:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        play(directory, 20, output=EVERY_THIRD, before=interrupt)


def flip(path, offset):
    data = bytearray(path.read_bytes())
    data[offset] ^= 0x10
    path.write_bytes(data)


def test_a_restart_drops_what_came_after_the_checkpoint(tmp_path):
    interrupted(tmp_path, at=6)
    assert play(tmp_path, 10, restart=True) == ([], 4)
    check_run(tmp_path, 10)
    check_with_vtk(tmp_path, range(11))


def test_a_finished_run_stays_finished_or_is_extended(tmp_path):
    play(tmp_path, 4, output=EVERY_THIRD)
    assert play(tmp_path, 4, restart=True) == ([f"the run in {tmp_path} had already ended; nothing is left to do"], 5)
    check_run(tmp_path, 4)
    assert play(tmp_path, 6, restart=True) == ([], 5)
    check_run(tmp_path, 6)


@pytest.mark.parametrize(("output", "expected"), [({}, False), ({"wall_time": 1e6}, True), (EVERY_THIRD, True)])
def test_when_the_end_has_a_checkpoint(tmp_path, output, expected):
    play(tmp_path, 1, output=output)
    assert (play(tmp_path, 2, restart=True)[1] == 2) == expected


def test_a_refused_restart_changes_nothing(tmp_path):
    interrupted(tmp_path, at=6)
    flip(tmp_path / "checkpoint.h5", 20)
    before = contents(tmp_path)
    with (
        pytest.raises(InputError, match="other mesh"),
        Recorder(Output(directory=tmp_path), MPI.COMM_WORLD, restart=True) as recorder,
    ):
        assert recorder.restored.meta["index"] == 0
        raise InputError("other mesh")
    assert contents(tmp_path) == before


@pytest.mark.parametrize("place", ["arrays/values", "arrays/labels", "manifest", "header", "end"])
def test_a_damaged_checkpoint_falls_back_to_the_one_before(tmp_path, place):
    interrupted(tmp_path, at=8)
    newest = tmp_path / "checkpoint.h5"
    with h5py.File(newest) as file:
        offset = file[place].id.get_offset() + 1 if place in file else 100
    if place == "end":
        os.truncate(newest, newest.stat().st_size - 8)
    else:
        flip(newest, offset)
    (warning,), first = play(tmp_path, 5, restart=True)
    assert "checkpoint.h5 is damaged" in warning and first == 4
    check_run(tmp_path, 5)
    newest.unlink()
    assert play(tmp_path, 5, restart=True)[1] == 4, "the damaged file must not have displaced the whole one"


def test_without_a_whole_checkpoint_the_run_starts_afresh(tmp_path):
    interrupted(tmp_path, at=2)
    (tmp_path / "checkpoint.h5").write_bytes(b"")
    notes, first = play(tmp_path, 3, restart=True)
    assert first == 0 and "no whole checkpoint" in notes[0]
    check_run(tmp_path / "earlier-1", 1)


def test_a_newer_format_is_refused(tmp_path):
    interrupted(tmp_path, at=5)
    with h5py.File(tmp_path / "checkpoint.h5", "r+") as file:
        file.attrs["format"] = 3
    with pytest.raises(InputError, match="has format 3"):
        play(tmp_path, 6, restart=True)


def test_lost_results_do_not_stop_a_restart(tmp_path):
    interrupted(tmp_path, at=5)
    (tmp_path / "history.csv").unlink()
    (tmp_path / "surface.vtkhdf").unlink()
    (tmp_path / "bulk.vtkhdf").write_bytes(b"ruined")
    notes, _ = play(tmp_path, 5, restart=True)
    assert "0 of the 3 rows" in notes[0] and "bulk.vtkhdf is damaged" in notes[1] and "0 of the 4 frames" in notes[2]
    assert read_history(tmp_path)["step"].tolist() == check_fields(tmp_path) == [4, 5]


def test_format_1_still_opens(tmp_path):
    shutil.copy(Path(__file__).with_name("checkpoint_format_1.h5"), tmp_path / "checkpoint.h5")
    assert play(tmp_path, 1, restart=True) == ([], 1)


@pytest.mark.parametrize("dtype", ["i1", "u2", ">i4", "u8", "f2", "f4", "f8"])
def test_the_checksum_ignores_the_cut_but_not_the_order(dtype):
    rows = (100 * state(0)["values"]).astype(dtype).repeat(1000).reshape(-1, 5, 2)
    whole = checksum(rows, 0)
    assert (checksum(rows[:1234], 0) + checksum(rows[1234:], 1234) + checksum(rows[:0], 9)) % MODULUS == whole
    assert checksum(rows[::-1], 0) != whole != checksum(np.zeros_like(rows), 0)


@pytest.mark.parametrize("number", [errno.ENOLCK, 524])
def test_a_file_system_that_refuses_locks_restarts_and_is_read(tmp_path, number):
    """The C library's flock is replaced, so that HDF5 meets the failure as well."""
    source, library, results = tmp_path / "flock.c", tmp_path / "flock.so", tmp_path / "results"
    source.write_text(f"#include <errno.h>\nint flock(int file, int how) {{ errno = {number}; return -1; }}")
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source], check=True)
    play(results, 2, restart=True)
    script = (
        "import pathlib, sys, synthetic; path = pathlib.Path(sys.argv[1]);"
        "print(synthetic.play(path, 4, restart=True)); synthetic.check_fields(path, range(5))"
    )
    job = mpirun(
        1, [sys.executable, "-c", script, results], cwd=Path(__file__).parent, env={"LD_PRELOAD": str(library)}
    )
    assert job.returncode == 0, job.stderr
    assert job.stdout.endswith("has no locks; start only one run there'], 3)\n")


@pytest.mark.parametrize("good_reads", [0, 3, 20])
@pytest.mark.parametrize("error", [OSError(errno.ESTALE, "Stale file handle"), MemoryError()])
def test_a_failing_system_does_not_make_a_checkpoint_damaged(tmp_path, monkeypatch, error, good_reads):
    play(tmp_path, 2, restart=True)
    before, reads = contents(tmp_path), itertools.count()

    class Failing(io.FileIO):
        def readinto(self, buffer):
            if next(reads) >= good_reads:
                raise error
            return super().readinto(buffer)

    monkeypatch.setattr(hdf5, "open", lambda path, *_, **__: Failing(path), raising=False)
    with pytest.raises(InputError if isinstance(error, OSError) else MemoryError):
        play(tmp_path, 4, restart=True)
    assert contents(tmp_path) == before
