"""Starts MPI jobs from tests, always under a time-out."""

import os
import signal
import subprocess
from pathlib import Path

ROOT = Path(__file__).parents[1]

# A test process that has started MPI itself must not pass its identity on to a new job.
_INHERITED = ("OMPI_", "PMIX_", "PMI_", "ORTE_", "PRTE_", "OPAL_", "HYDRA_")


def environment(extra=None):
    clean = {name: value for name, value in os.environ.items() if not name.startswith(_INHERITED)}
    return (
        clean
        | {
            "OPENBLAS_NUM_THREADS": "1",
            "OMP_NUM_THREADS": "1",
            "OMPI_ALLOW_RUN_AS_ROOT": "1",
            "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
            "OMPI_MCA_rmaps_base_oversubscribe": "1",
            "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
            "OMPI_MCA_hwloc_base_binding_policy": "none",
            "OMPI_MCA_mpi_yield_when_idle": "1",
            "OMPI_MCA_pml": "ob1",
            "OMPI_MCA_btl": "^tcp,openib,ofi,uct",
        }
        | (extra or {})
    )


def start(ranks, command, cwd=None, env=None):
    """Start `command` on `ranks` ranks; one rank runs without mpirun."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    return subprocess.Popen(
        [*launcher, *map(str, command)],
        cwd=cwd,
        env=environment(env),
        text=True,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
    )


def mpirun(ranks, command, timeout=60, cwd=None, env=None):
    with start(ranks, command, cwd, env) as job:
        try:
            stdout, stderr = job.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            os.killpg(job.pid, signal.SIGKILL)
            stdout, stderr = job.communicate()
            raise AssertionError(f"no end after {timeout} s:\n{stdout[-3000:]}\n{stderr[-3000:]}") from None
    return subprocess.CompletedProcess(job.args, job.returncode, stdout, stderr)
