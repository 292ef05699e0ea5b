"""Reading the results of a run that is still writing them."""

import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from launch import start
from synthetic import frame, play

from dynbc_petsc import InputError, read_fields
from dynbc_petsc.output import guarded, reader
from dynbc_petsc.output.hdf5 import read_rows
from dynbc_petsc.output.reader import open_fields


def check_last_frame(directory):
    with open_fields(directory) as fields:
        pieces, expected = fields.read(), frame(fields.steps[-1], size=8)
    assert pieces.keys() == expected.keys()
    for name, piece in pieces.items():
        np.testing.assert_array_equal(piece.points, expected[name].points)
        np.testing.assert_equal(piece.point_data, expected[name].point_data)
        np.testing.assert_equal(piece.cell_data, expected[name].cell_data)
    return fields.steps[-1]


def test_every_read_during_a_run_gives_a_whole_frame(tmp_path):
    script = "import sys, synthetic; synthetic.play(sys.argv[1], 20000, size=8, before=lambda i: i == 1 and print())"
    with start(1, [sys.executable, "-u", "-c", script, tmp_path], cwd=Path(__file__).parent) as job:
        try:
            job.stdout.readline()
            steps = [check_last_frame(tmp_path) for _ in range(100)]
        finally:
            job.kill()
    assert steps == sorted(steps) and len(set(steps)) > 5


def test_a_reader_waits_for_a_commit_that_is_halfway(tmp_path, monkeypatch):
    play(tmp_path, 1, size=8)
    path = tmp_path / "bulk.vtkhdf"
    whole = path.read_bytes()
    path.write_bytes(whole[: guarded.PAGE] + bytes(len(whole) - guarded.PAGE))
    monkeypatch.setattr(reader, "PATIENCE", 0.05)
    with pytest.raises(InputError, match=r"cannot read the fields in .*bulk\.vtkhdf"):
        read_fields(tmp_path)
    monkeypatch.setattr(reader.time, "sleep", lambda _: path.write_bytes(whole))
    assert check_last_frame(tmp_path) == 1


def test_a_chunk_that_the_index_lacks_is_an_error(tmp_path):
    with h5py.File(tmp_path / "file.h5", "w") as file:
        dataset = file.create_dataset("values", (12, 2), float, chunks=(4, 2))
        dataset[:8] = np.arange(16).reshape(8, 2)
        assert read_rows(dataset, slice(3, 5)).tolist() == [[6, 7], [8, 9]]
        with pytest.raises((RuntimeError, OSError)):
            read_rows(dataset, slice(3, 9))
