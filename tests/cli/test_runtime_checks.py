"""Launches and installations that do not fit together."""

import os
import subprocess
import sys
import types

import numpy as np
import pytest

from dynbc_petsc import InputError
from dynbc_petsc.parallel import runtime


@pytest.fixture
def world(monkeypatch):
    world = runtime.start()
    for name in list(os.environ):
        if name.startswith(("OMPI_COMM_WORLD", "PMI_", "SLURM_")):
            monkeypatch.delenv(name)
    return world


@pytest.mark.parametrize(("variables", "launch"), [
    ({"SLURM_NTASKS": "8", "SLURM_PROCID": "0"}, None),  # a batch script
    ({"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "5"}, ("srun", 8, 5)),
    ({"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "5", "DYNBC_INDEPENDENT_COPIES": "1"}, None),
    ({"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "5", "PMI_SIZE": "8", "PMI_RANK": "5"}, ("srun", 8, 5)),
    ({"PMI_SIZE": "77", "PMI_RANK": "3"}, ("mpirun", 77, 3)),
])
def test_what_the_launcher_says(world, monkeypatch, variables, launch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert runtime.direct_launch() == launch


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_the_child_of_a_rank_is_no_copy(world):
    child = [sys.executable, "-c", "from dynbc_petsc.parallel.runtime import direct_launch; print(direct_launch())"]
    rank = [sys.executable, "-c", f"import subprocess; subprocess.run({child})"]
    env = {**os.environ, "PMI_SIZE": "4", "PMI_RANK": "1"}
    assert subprocess.run(rank, env=env, capture_output=True, text=True, timeout=60).stdout == "None\n"


@pytest.mark.parametrize("scalar", [np.complex128, np.float32])
def test_other_numbers_are_refused(world, monkeypatch, scalar):
    monkeypatch.setattr("petsc4py.PETSc.ScalarType", scalar)
    with pytest.raises(InputError, match="real numbers in double precision"):
        runtime.check_runtime(world)


@pytest.mark.parametrize(("symbols", "cause"), [
    ({"Petsc_MPI_Init": None}, "built without MPI"),
    ({"MPI_Initialized": lambda flag: 0, "MPI_Get_library_version": lambda text, _: setattr(text, "value", b"Other 1")},
     "do not share one MPI library: PETSc uses Other 1, and mpi4py"),
])
def test_another_mpi_is_refused(world, monkeypatch, symbols, cause):
    monkeypatch.setattr(runtime.ctypes, "CDLL", lambda path: types.SimpleNamespace(**symbols))
    with pytest.raises(InputError, match=cause):
        runtime.check_runtime(world)


def test_a_missing_petsc4py_comes_with_advice(world, monkeypatch):
    monkeypatch.setitem(sys.modules, "petsc4py.lib", None)
    with pytest.raises(InputError, match="cannot import petsc4py .* `make setup`"):
        runtime.check_runtime(world)
