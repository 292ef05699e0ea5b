"""Tests marked `parallel` run here on one rank, and again on several through test_ranks.py."""

import os
import sys

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_configure(config):
    config.addinivalue_line("markers", "parallel: also run under mpirun")


def pytest_collection_modifyitems(items):
    """The longest jobs go first, so that no worker is left with one at the end."""
    items.sort(key=lambda item: item.path.name != "test_ranks.py")


def pytest_runtest_logreport(report):
    """A failure on one rank would leave the others waiting."""
    mpi = sys.modules.get("mpi4py.MPI")
    if report.failed and mpi and mpi.COMM_WORLD.size > 1:
        os.write(2, f"\n{report.nodeid} failed on rank {mpi.COMM_WORLD.rank}:\n{report.longreprtext}\n".encode())
        mpi.COMM_WORLD.Abort(1)


@pytest.fixture
def comm():
    from mpi4py import MPI

    return MPI.COMM_WORLD


@pytest.fixture
def shared_path(comm, tmp_path):
    """A scratch folder that is the same on all ranks."""
    return comm.bcast(tmp_path)
