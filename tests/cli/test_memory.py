import gc
import sys
import tracemalloc

import cases
import numpy as np
import pytest
from launch import ROOT, mpirun
from mpi4py import MPI
from petsc4py import PETSc

import dynbc_petsc as dynbc
from dynbc_petsc.cli.diagnosis import diagnose
from dynbc_petsc.parallel.communicators import lasting_communicator
from dynbc_petsc.parallel.options import default_options


@pytest.mark.parametrize(("ranks", "solver"), [(1, "factors"), (2, "multigrid")])
def test_a_run_that_outgrows_its_memory_ends_with_one_message(ranks, solver):
    command = [sys.executable, ROOT / "scripts/check_memory_caps.py", "--caps", "0.63", "--dims", "2", "--ranks", ranks]
    job = mpirun(1, [*command, "--solvers", solver, "--timeout", 200], timeout=300)
    if "does not start" in job.stdout:
        pytest.skip("this installation's libraries alone pass the limit")
    assert job.returncode == 0 and "status 3" in job.stdout and "out of memory" in job.stdout, job.stdout + job.stderr


def test_petscs_own_failure_to_allocate_is_recognised():
    with pytest.raises(PETSc.Error) as failure:
        PETSc.Mat().createDense((2**22, 2**22), comm=PETSc.COMM_SELF).setUp()
    status, message = diagnose(failure.value)
    assert status == 3 and "out of memory" in message


@pytest.mark.parallel
def test_a_freed_communicator_frees_our_objects(comm):
    """Each round leaves a vector on the communicator, which goes before or after the communicator does."""
    problem = dynbc.Problem(
        mesh=dynbc.Mesh(shape="square", refine=1),
        bulk=dynbc.Bulk(reaction=1),
        adapt=dynbc.Adapt(strategy="none"),
        output=dynbc.Output(directory=None),
    )
    witness, handles = PETSc.Vec().createSeq(1), set()
    for outlives in False, True, False:
        given = comm.Split(comm.rank % 2)
        lasting = lasting_communicator(given)
        assert MPI.Comm.Compare(given, lasting) == MPI.CONGRUENT and lasting_communicator(lasting) is lasting
        handles.add(lasting.py2f())
        dynbc.solve(problem, comm=given)
        vector = PETSc.Vec().createMPI(3, comm=lasting)
        vector.compose("witness", witness)
        if not outlives:
            vector = None
        given.Free()
        assert witness.getRefCount() == 1 + outlives
        vector = None
    assert len(handles) == 1


@pytest.mark.parametrize("options", [{}, {"solver_inner": "multigrid"}], ids=["factors", "multigrid"])
def test_repeated_solves_leave_no_arrays_behind(comm, options):
    """PETSc's matrices are built on NumPy's arrays, so these show a matrix that is never destroyed."""

    def bytes_after_a_solve():
        given = comm.Split(0)
        with default_options(options):
            cases.solve(bulk={"diffusion": "where(x < 0.5, 1, 100)"}, surface=cases.SQUARE["surface"],
                        adapt=cases.uniform(1), comm=given)
        given.Free()
        gc.collect()
        arrays = tracemalloc.take_snapshot().filter_traces([tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)])
        return sum(trace.size for trace in arrays.traces)

    tracemalloc.start()
    try:
        sizes = [bytes_after_a_solve() for _ in range(3)]
    finally:
        tracemalloc.stop()
    assert sizes[2] == sizes[1]


def test_a_damaged_file_that_asks_for_absurd_memory_stays_bad_input():
    error = dynbc.InputError("the mesh is damaged")
    error.__cause__ = MemoryError()
    assert diagnose(error) == (2, "error: the mesh is damaged")
