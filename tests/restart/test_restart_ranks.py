"""Restarts from 1 to 3, 3 to 2 and 4 to 1 ranks. Each is written by one HDF5 route and read by the other."""

import json
import sys
from pathlib import Path

import pytest
from launch import mpirun


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    script = Path(__file__).with_name("across_ranks.py")
    job = mpirun(4, [sys.executable, "-m", "mpi4py", script, tmp_path_factory.mktemp("ranks")], timeout=180)
    assert job.returncode == 0, job.stderr
    return json.loads(job.stdout)


@pytest.mark.parametrize("move", ["1-3", "3-2", "4-1"])
@pytest.mark.parametrize("kind", ["fixed", "adaptive"])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_restart_on_other_ranks(outcomes, dim, kind, move):
    outcome = outcomes[f"{dim}D-{kind}-{move}"]
    assert outcome["changed"] == [] and outcome["restored"] < 1e-13
    assert outcome["rows"] == [1, 2, 3] and outcome["frames"] == [0, 1, 2, 3]
    if kind == "fixed":
        assert outcome["final"] < 1e-7
    else:
        assert outcome["depths"] > 1
        assert outcome["final"] < outcome["tolerance"] and outcome["estimator"] <= outcome["tolerance"]
