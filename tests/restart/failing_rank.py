"""The dynbc command with a defect that strikes rank 1 alone, in step 3. It prints when that was."""

import sys
import time

from dynbc_petsc import cli
from dynbc_petsc.output import Recorder

record = Recorder.report


def record_or_fail(self, report):
    from mpi4py import MPI

    if report.index == 3 and MPI.COMM_WORLD.rank == 1:
        print(time.time(), flush=True)
        raise ZeroDivisionError("a defect")
    record(self, report)


Recorder.report = record_or_fail
sys.exit(cli.main())
