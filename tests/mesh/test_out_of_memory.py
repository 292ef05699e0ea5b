"""The kernels of adaptation when memory runs out. The limit is set in a process of its own."""

import subprocess
import sys
from pathlib import Path

SCRIPT = """
import resource
import numpy as np
from meshing import first_mesh, mesh_pair
from mpi4py import MPI
from dynbc_petsc.mesh.forest.adaptor import Marks
from dynbc_petsc.parallel.errors import is_out_of_memory

pair = mesh_pair(MPI.COMM_SELF, first_mesh("cube"))
everything, unlimited = np.arange(len(pair.bulk)), resource.getrlimit(resource.RLIMIT_AS)
failures = 0
for megabytes in range(2, 60, 3):
    with open("/proc/self/statm") as sizes:
        used = int(sizes.read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + megabytes * 2**20, unlimited[1]))
    try:
        assert len(pair.adapted(Marks(everything, times=13), Marks()).bulk) == 48 * 2**13
    except Exception as error:
        assert is_out_of_memory(error), repr(error)
        failures += 1
    finally:
        resource.setrlimit(resource.RLIMIT_AS, unlimited)
print(failures, len(pair.halved().bulk))
"""


def test_a_failed_allocation_is_raised_and_leaves_the_mesh_usable():
    job = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=Path(__file__).parents[1], capture_output=True, text=True, timeout=300
    )
    assert (job.returncode, job.stderr) == (0, "")
    failures, cells = map(int, job.stdout.split())
    assert failures >= 3
    assert cells == 48 * 8
