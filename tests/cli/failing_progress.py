"""The dynbc command with a defect in the progress observer of every rank but the first."""

import sys

from dynbc_petsc import cli
from dynbc_petsc.cli.progress import Silent


def fail(self, report):
    raise ZeroDivisionError("a defect")


Silent.report = fail
sys.exit(cli.main())
