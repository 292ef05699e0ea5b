"""Runs that die at any moment."""

import json
import os
import random
import shutil
import signal
import sys
import time

import pytest
import synthetic
from launch import start
from synthetic import check_fields, check_run, play
from vtk_check import check_with_vtk

from dynbc_petsc.output import guarded, read_history, series

OFTEN = {"checkpoint_every": 2}


def states_before_each_change(directory, run, monkeypatch):
    """What a kill would leave just before each system call that changes a file, and amid each long write."""
    states = []

    def look():
        if (state := synthetic.contents(directory)) not in states[-1:]:
            states.append(state)

    def watched(call):
        return lambda *arguments, **keywords: (look(), call(*arguments, **keywords))[1]

    def write_half(descriptor, data, offset, pwrite=os.pwrite):
        return pwrite(descriptor, data[: max(2, len(data) // guarded.PAGE // 2) * guarded.PAGE], offset)

    with monkeypatch.context() as patch:
        patch.setattr(os, "pwrite", write_half)
        for name in "pwrite", "ftruncate", "replace", "unlink", "fsync":
            patch.setattr(os, name, watched(getattr(os, name)))
        run()
    return states


def restore(state, directory):
    shutil.rmtree(directory, ignore_errors=True)
    directory.mkdir()
    for name, data in state.items():
        (directory / name).write_bytes(data)
    return directory


@pytest.fixture
def small_chunks(monkeypatch):
    """Makes HDF5 add and split index nodes within a few frames. Syncs are skipped: no real crash needs them here."""
    monkeypatch.setattr(series, "DATA_CHUNK_ROWS", (8, 8))
    monkeypatch.setattr(series, "TABLE_CHUNK_ROWS", 2)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


def test_a_kill_between_any_two_writes_loses_nothing(tmp_path, monkeypatch, small_chunks):
    live = tmp_path / "live"
    play(live, 2, output=OFTEN, size=3)
    states = states_before_each_change(live, lambda: play(live, 4, restart=True, output=OFTEN, size=3), monkeypatch)
    assert len(states) > 100
    stride = int(os.environ.get("DYNBC_TEST_KILL_STRIDE", len(states) // 25))
    for state in [*states[::stride], *states[-8:]]:
        killed = restore(state, tmp_path / "killed")
        check_fields(killed, size=3)
        ended = [f"the run in {killed} had already ended; nothing is left to do"]
        assert play(killed, 4, restart=True, size=3) in (([], 3), (ended, 5))
        check_run(killed, 4, size=3)


def test_a_crashed_node_may_lose_any_pages_written_since_the_checkpoint(tmp_path, small_chunks):
    live, states = tmp_path / "live", []
    play(live, 8, output={"checkpoint_every": 4}, before=lambda _: states.append(synthetic.contents(live)), size=3)
    sealed, latest, generator = states[5], states[8], random.Random(7)
    for _ in range(4):
        mixed = dict(latest)
        for name in "bulk.vtkhdf", "surface.vtkhdf", "multiplier.vtkhdf", "history.csv":
            versions = sealed[name].ljust(len(latest[name]), b"\0"), latest[name]
            mixed[name] = b"".join(
                generator.choice(versions)[offset : offset + guarded.PAGE]
                for offset in range(0, len(latest[name]), guarded.PAGE)
            )
        crashed = restore(mixed, tmp_path / "crashed")
        assert play(crashed, 6, restart=True, size=3) == ([], 5)
        check_run(crashed, 6, size=3)


@pytest.mark.parametrize("ranks", [1, 3])
def test_real_kills(tmp_path, ranks):
    """The synthetic run does little but write, so the kills come in mid-write."""
    generator, last = random.Random(ranks), 0
    run = {"directory": str(tmp_path), "last": 10**6, "restart": True, "output": OFTEN, "piece_bytes": 2000}
    for _ in range(int(os.environ.get("DYNBC_TEST_KILLS", 2))):
        with start(ranks, [sys.executable, synthetic.__file__, json.dumps([run])]) as job:
            try:
                deadline = time.monotonic() + 60
                while not (tmp_path / "history.csv").exists() or len(read_history(tmp_path)["step"]) < last + 3:
                    assert job.poll() is None and time.monotonic() < deadline
                    time.sleep(0.01)
                time.sleep(generator.uniform(0, 0.05))
            finally:
                kill_session(job.pid)
        last = len(read_history(tmp_path)["step"])
    notes, first = play(tmp_path, last + 1, restart=True)
    assert not notes and first >= last - 1
    check_run(tmp_path, last + 1)
    check_with_vtk(tmp_path, range(last + 2))


def kill_session(leader):
    """Open MPI gives each rank a process group of its own, within the session that `start` made."""
    for process in map(int, filter(str.isdecimal, os.listdir("/proc"))):
        try:
            if os.getsid(process) == leader:
                os.kill(process, signal.SIGKILL)
        except ProcessLookupError:
            pass
