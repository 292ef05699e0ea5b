"""Runs the tests marked `parallel` again, as one MPI job."""

import re
import sys

import pytest
from launch import ROOT, mpirun


@pytest.mark.parametrize(
    ("ranks", "paths"),
    [(3, ["tests"]), (4, ["tests/mesh/test_adaptor.py", "tests/mesh/test_layers.py::test_random_sequences"])],
    ids=["all on 3", "adaptor on 4"],
)
def test_the_parallel_tests_pass_on_several_ranks(tmp_path, ranks, paths):
    # Every rank is a pytest of its own, and would otherwise clear away the scratch folders of the others.
    env = {"PYTEST_ADDOPTS": "--color=no", "PYTEST_DEBUG_TEMPROOT": str(tmp_path)}
    command = [sys.executable, "-m", "pytest", "-m", "parallel", "-x", "-q", "-p", "no:cacheprovider", *paths]
    job = mpirun(ranks, command, timeout=900, cwd=ROOT, env=env)
    assert job.returncode == 0, job.stdout[-3000:] + job.stderr[-6000:]
    passed = [int(count) for count in re.findall(r"(\d+) passed", job.stdout)]
    assert len(passed) == ranks and min(passed) == max(passed) > 0, job.stdout[-3000:]
