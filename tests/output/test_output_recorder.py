import json
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from launch import environment
from mpi4py import MPI
from synthetic import check_run, contents, lines, play, report, row, system_frame

from dynbc_petsc import InputError, Output, __version__
from dynbc_petsc.output import Recorder, directory, read_fields, read_history
from dynbc_petsc.output.lines import read_lines
from dynbc_petsc.parallel.errors import Stopped

COMM = MPI.COMM_WORLD


def test_the_history_is_exact_and_flushed(tmp_path):
    def rows_are_there(index):
        assert index < 2 or len(read_history(tmp_path)["step"]) == index - 1

    play(tmp_path, 4, before=rows_are_there)
    history = read_history(tmp_path)
    assert list(history) == list(row(1))
    np.testing.assert_equal(history, {name: [row(index)[name] for index in range(1, 5)] for name in history})
    assert (tmp_path / "history.csv").read_text().splitlines()[1].startswith("1,0.1,0,20,8,4,0.25,7,")
    assert history["dofs_p"].dtype.kind == "i" and history["integral_u"].dtype.kind == "f"


def test_a_restart_may_add_columns(tmp_path):
    play(tmp_path, 2, restart=True)
    with Recorder(Output(directory=tmp_path), COMM, restart=True) as recorder:
        np.testing.assert_equal(recorder.earlier_rows, [row(1), row(2)])
        third = report(3, 3, COMM)
        third.row["probe_1"] = 0.5
        recorder.report(third)
    np.testing.assert_equal(read_history(tmp_path)["probe_1"], [np.nan, np.nan, 0.5])
    check_run(tmp_path, 3)


def test_the_record_lists_the_run_and_its_restarts(tmp_path):
    play(tmp_path, 1, restart=True)
    play(tmp_path, 2, restart=True)
    record = json.loads((tmp_path / "run.json").read_text())
    assert record["format"] == 1
    assert [(run["settings"], run["restarted_after"], run["ranks"]) for run in record["runs"]] == [
        ({"last": 1}, None, 1),
        ({"last": 2}, 1, 1),
    ]
    assert record["runs"][0]["versions"]["dynbc_petsc"] == __version__


@pytest.mark.parametrize("restart", [False, True])
def test_earlier_results_move_aside_and_foreign_files_stay(tmp_path, restart):
    (tmp_path / "notes.txt").write_text("mine")
    play(tmp_path, 2)
    before = contents(tmp_path)
    notes, _ = play(tmp_path, 1, restart=restart)
    assert "earlier-1" in notes[-2 if restart else -1]
    assert contents(tmp_path / "earlier-1") == {k: v for k, v in before.items() if k not in ("notes.txt", ".lock")}
    assert (tmp_path / "notes.txt").read_text() == "mine"
    check_run(tmp_path, 1)
    assert "earlier-2" in play(tmp_path, 1)[0][-1]


def test_an_interrupted_move_is_completed(tmp_path):
    play(tmp_path, 2, restart=True)
    (tmp_path / ".earlier.draft").mkdir()
    (tmp_path / "history.csv").rename(tmp_path / ".earlier.draft/history.csv")
    assert play(tmp_path, 1, restart=True)[1] == 0
    check_run(tmp_path / "earlier-1", 2)


def test_two_live_runs_cannot_share_a_directory(tmp_path, monkeypatch):
    monkeypatch.setattr(directory, "LOCK_PATIENCE", 0.1)
    with Recorder(Output(directory=tmp_path), COMM) as recorder:
        recorder.report(report(0, 1, COMM))
        with pytest.raises(InputError, match="another run is writing"):
            play(tmp_path, 1)
        recorder.report(report(1, 1, COMM))
    check_run(tmp_path, 1)


def test_without_a_directory_nothing_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    play(None, 2)
    assert not os.listdir(tmp_path)
    with pytest.raises(InputError, match="restart needs an output directory"):
        play(None, 2, restart=True)


def test_an_unusable_directory_or_route_is_bad_input(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is a file"):
        play(tmp_path / "file", 1)
    monkeypatch.setenv("DYNBC_HDF5", "fast")
    with pytest.raises(InputError, match="auto, parallel, serial"):
        play(tmp_path, 1)


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGTERM])
def test_a_signal_stops_the_run_at_a_checkpoint(tmp_path, number):
    handler = signal.getsignal(number)
    with pytest.raises(Stopped, match=f"{number.name} after step 2"):
        play(tmp_path, 5, before=lambda index: index == 2 and signal.raise_signal(number))
    assert signal.getsignal(number) == handler
    assert play(tmp_path, 5, restart=True, before=lambda index: index == 5 and signal.raise_signal(number))[1] == 3
    check_run(tmp_path, 5)


def test_a_handler_set_in_c_comes_back(tmp_path):
    script = (
        "import faulthandler, signal, sys, synthetic; faulthandler.register(signal.SIGUSR1);"
        "synthetic.play(sys.argv[1], 0, output={'every': 0}); signal.raise_signal(signal.SIGUSR1)"
    )
    job = subprocess.run(
        [sys.executable, "-c", script, tmp_path],
        cwd=os.path.dirname(__file__),
        env=environment(),
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert job.returncode == 0 and "most recent call first" in job.stderr


def test_the_recorder_works_outside_the_main_thread(tmp_path):
    thread = threading.Thread(target=play, args=(tmp_path, 2))
    thread.start()
    thread.join()
    check_run(tmp_path, 2)


@pytest.mark.parametrize(("seconds", "last"), [(lambda index: 10, 8), (lambda index: 3**index, 3)])
def test_the_run_stops_before_a_report_would_pass_the_wall_time(tmp_path, monkeypatch, seconds, last):
    durations = []
    monkeypatch.setattr(time, "monotonic", lambda: sum(durations))
    with pytest.raises(Stopped, match=f"wall-time limit after level {last}"):
        play(
            tmp_path,
            20,
            stationary=True,
            output={"wall_time": 100},
            before=lambda index: durations.append(seconds(index)),
        )
    assert sum(durations) < 100


@pytest.mark.parametrize("after_restart", [False, True])
def test_a_rewound_run_keeps_only_its_second_pass(tmp_path, after_restart):
    if after_restart:
        play(tmp_path, 5, output={"checkpoint_every": 2}, system=True)
    with Recorder(Output(directory=tmp_path, checkpoint_every=2), COMM, restart=True) as recorder:
        for index in range(0 if after_restart else 6):
            recorder.report(report(index, 5, COMM, system=True))
        recorder.rewind()
        assert set(contents(tmp_path)) == {".lock", "run.json"} and not recorder.earlier_rows
        for index in range(3):
            recorder.report(report(index, 4, COMM))
    assert play(tmp_path, 4, restart=True)[1] == 3
    check_run(tmp_path, 4)


def test_a_signal_within_a_step_stops_at_the_last_report(tmp_path):
    with Recorder(Output(directory=tmp_path), COMM) as recorder:
        for index in range(3):
            recorder.report(last := report(index, 4, COMM))
        assert recorder.stop_requested() is None
        signal.raise_signal(signal.SIGTERM)
        with pytest.raises(Stopped, match="SIGTERM after step 2"):
            recorder.stop(recorder.stop_requested(), last)
    before = contents(tmp_path)
    with (
        pytest.raises(Stopped, match="anything new"),
        Recorder(Output(directory=tmp_path), COMM, restart=True) as again,
    ):
        assert again.restored.meta["format"] == 2
        again.stop("SIGTERM", None)
    assert contents(tmp_path) == before
    assert play(tmp_path, 4, restart=True)[1] == 3
    check_run(tmp_path, 4)


def test_a_long_step_is_interrupted_only_when_the_time_is_all_but_gone(tmp_path, monkeypatch):
    clock = [0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    with Recorder(Output(directory=tmp_path, wall_time=100), COMM) as recorder:
        recorder.report(report(0, 4, COMM))
        while not recorder.stop_requested():
            clock[0] += 2
    assert clock[0] == 98


def test_any_fields_are_stored_with_their_lines(tmp_path):
    play(tmp_path, 2, system=True)
    for name, piece in read_fields(tmp_path).items():
        np.testing.assert_equal(piece.point_data, system_frame(2)[name].point_data)
    np.testing.assert_equal(read_lines(tmp_path), dict(zip(["line_1", "line_2"], lines(), strict=True)))
    assert read_history(tmp_path)["dofs_B"].dtype.kind == "i"
    play(tmp_path, 1)
    assert not read_lines(tmp_path) and len(read_lines(tmp_path / "earlier-1")) == 2


def test_a_series_keeps_its_arrays_through_a_restart(tmp_path):
    play(tmp_path, 1, restart=True)
    notes, _ = play(tmp_path, 3, restart=True, system=True)
    assert sum("bulk.vtkhdf was begun without A, C, heat_flux" in note for note in notes) == 1
    assert np.isnan(read_fields(tmp_path)["bulk"].point_data["u"]).all()
