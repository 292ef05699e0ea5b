"""Problems that are stopped and restarted, and ways to compare what the runs hold."""

import signal
import time
from contextlib import contextmanager

import cases
import h5py
import numpy as np
import pytest
from mpi4py import MPI

from dynbc_petsc.output import reader, vtkhdf
from dynbc_petsc.parallel.errors import Stopped

FIELDS = "bulk_u", "surface_p", "surface_lambda"
SPOT = "10*exp(-((x - 0.2 - t)^2 + y^2)/0.02)"
HEATED = {
    "bulk": {"diffusion": 0.1},
    "surface": {"diffusion": 0.1, "source": SPOT},
    "solution": {"initial": "x*y"},
    "time": {"end": 0.4, "step": 0.1},
}


class Witness(cases.Notes):
    """Keeps the whole snapshot of each report, and sends its own process SIGUSR1 at the report `stop_at`."""

    def __init__(self, comm, stop_at=None):
        self.comm, self.stop_at, self.snapshots = comm, stop_at, {}

    def report(self, report):
        self.snapshots[report.index] = joined(self.comm, report.snapshot().arrays)
        if report.index == self.stop_at and self.comm.rank == self.comm.size - 1:
            signal.raise_signal(signal.SIGUSR1)


def joined(comm, arrays):
    return {name: np.concatenate(comm.allgather(arrays[name])) for name in sorted(arrays)}


@contextmanager
def first_ranks(world, count):
    """A communicator of the first `count` ranks, or None on the others, which wait."""
    comm = world.Split(0 if world.rank < count else MPI.UNDEFINED)
    yield comm if comm != MPI.COMM_NULL else None
    barrier = world.Ibarrier()
    while not barrier.Test():
        time.sleep(0.005)  # leaves the cores to the ranks that work


def stop(comm, directory, index, tables):
    """Run up to the report `index`, and give the whole snapshot there."""
    witness = Witness(comm, index)
    with pytest.raises(Stopped):
        cases.solve(**tables, output={"directory": directory}, comm=comm, observers=[witness], restart=True)
    return witness.snapshots[index]


def finish(comm, directory, tables, observers=()):
    return cases.solve(**tables, output={"directory": directory}, comm=comm, observers=observers, restart=True)


def assert_same_snapshot(found, expected, tolerance):
    """The meshes exactly, and the fields to `tolerance` times their size."""
    assert found.keys() == expected.keys()
    for name, array in expected.items():
        if name.endswith(FIELDS):
            bound = tolerance * np.abs(array).max(initial=0)
            np.testing.assert_allclose(found[name], array, rtol=0, atol=bound, err_msg=name)
        else:
            np.testing.assert_array_equal(found[name], array, err_msg=name)


def stored_steps(directory):
    """The steps of each series as they stand in its file, so that a doubled frame shows."""
    steps = []
    for path in directory.glob("*.vtkhdf"):
        with h5py.File(path, "r") as file:
            steps.append(list(vtkhdf.stored_steps(file)))
    assert all(some == steps[0] for some in steps)
    with reader.open_fields(directory) as fields:
        assert all(np.isfinite(fields.read(step)["bulk"].point_data["u"]).all() for step in fields.steps)
    return steps[0]
