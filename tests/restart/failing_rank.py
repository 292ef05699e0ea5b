"""The dynbc command with a defect that strikes rank 1 alone, in step 3. It prints when that was."""

import sys
import time

from dynbc_petsc import cli
from dynbc_petsc.cli import progress


def report(self, report):
    from mpi4py import MPI

    if report.index == 3 and MPI.COMM_WORLD.rank == 1:
        print(time.time(), flush=True)
        raise ZeroDivisionError("a defect")


progress.Silent.report = report
sys.exit(cli.main())
