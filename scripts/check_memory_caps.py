#!/usr/bin/env python3
"""Runs cases that outgrow any memory under limits on the address space, as `ulimit -v` sets them.

Every run that starts must end with status 0 or 3 and at most one message, and leave its results readable.
A run starts if `dynbc info` works under the same limit. From limit to limit, the inner solvers take turns.
"""

import argparse
import itertools
import os
import re
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from dynbc_petsc import read_fields, read_history

CASE = """
mesh = {{ shape = "{shape}", refine = {refine} }}
bulk = {{ reaction = 1, source = "x" }}
adapt = {{ strategy = "uniform", max_levels = 30 }}
"""
MESHES = {2: {"shape": "square", "refine": 5}, 3: {"shape": "cube", "refine": 2}}
# A rough solve takes about the memory of a full one, and reaches the limit sooner.
SOLVERS = {"factors": ["-solver_inner", "factors"], "multigrid": ["-solver_inner", "multigrid", "-ksp_rtol", "0.3"]}
# What Open MPI adds when a rank aborts or exits with an error, or when it fails to print that notice.
LAUNCHER_NOTICE = re.compile(
    r"^-{70,}\n.*?^-{70,}\n|^\[[^\]\n]*\] (\d+ more process|Set MCA param|[^\n]*show_help\.c)[^\n]*\n", re.M | re.S
)


def run(arguments, gigabytes, ranks, folder, timeout):
    """The status, or None if the run does not end, and what it wrote to standard error. The limit is each rank's."""
    limited = ["sh", "-c", f'ulimit -v {int(gigabytes * 2**20)} && exec "$@"', "-", sys.executable, "-m", "dynbc_petsc"]
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    with subprocess.Popen(
        [*launcher, *limited, *arguments],
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
        start_new_session=True,
    ) as job:
        try:
            errors = job.communicate(timeout=timeout)[1]
        except subprocess.TimeoutExpired:
            os.killpg(job.pid, signal.SIGKILL)
            return None, job.communicate()[1]
    return job.returncode, errors


def check(gigabytes, solver, dim, ranks, timeout):
    """Whether the run ended well, and how it ended."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.toml").write_text(CASE.format(**MESHES[dim]))
        status, errors = run(["run", "case.toml", *SOLVERS[solver]], gigabytes, ranks, folder, timeout)
        lines = LAUNCHER_NOTICE.sub("", errors.replace("\0", "")).splitlines()  # Open MPI 5 ends a notice with a NUL.
        messages = [line for line in lines if line and not line.startswith("dynbc: note:")]
        if status not in (0, 3) or len(messages) != (status == 3):
            if run(["info"], gigabytes, ranks, folder, 30)[0] not in (0, 3):
                return True, "does not start"
            return False, f"status {status}, {len(messages)} lines of messages:\n{errors[-2000:]}"
        results = Path(folder, "results")
        levels = len(read_history(results)["level"]) if (results / "history.csv").exists() else 0
        if levels > 1:
            read_fields(results, levels - 2)
        return True, f"status {status}, {levels} levels kept; {' '.join(messages)[:50]}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--caps", type=float, nargs="+", default=np.linspace(0.5, 3, 20), metavar="GB")
    parser.add_argument("--solvers", nargs="+", default=list(SOLVERS), choices=SOLVERS)
    parser.add_argument("--dims", type=int, nargs="+", default=[2, 3], choices=MESHES)
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--timeout", type=float, default=600, help="seconds for one run")
    arguments = parser.parse_args()
    failures = 0
    turns = zip(arguments.caps, itertools.cycle(arguments.solvers))
    for (gigabytes, solver), dim, ranks in itertools.product(turns, arguments.dims, arguments.ranks):
        is_good, outcome = check(gigabytes, solver, dim, ranks, arguments.timeout)
        verdict = "ok    " if is_good else "FAILED"
        print(f"{verdict} {gigabytes:.2f} GB, {solver}, {dim}D, {ranks} rank(s): {outcome}", flush=True)
        failures += not is_good
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
