"""Follow an Allen–Cahn interface with adaptive meshes and steps, and check that the energy falls. Runs under mpirun."""

from __future__ import annotations

import argparse
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from mpi4py import MPI

import dynbc_petsc as dynbc

from .model import AllenCahn, EnergyLog


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m apps.allen_cahn", description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("--width", type=float, default=0.02, help="of the interface")
    parser.add_argument("--end", type=float, default=50.0, help="the final time")
    parser.add_argument("--tolerance", type=float, default=0.02, help="on the error in space, in the energy norm")
    parser.add_argument("--time-tolerance", type=float, default=3e-4, help="on each step's error in time")
    parser.add_argument("--output", type=Path, default=Path("results/allen-cahn"), help="the directory for results")
    arguments = parser.parse_args()

    model, comm = AllenCahn(arguments.width), MPI.COMM_WORLD
    log = EnergyLog(model, comm)
    try:
        problem = model.problem(arguments.end, arguments.tolerance, arguments.time_tolerance, arguments.output)
        result = dynbc.solve(problem, observers=[log])
    except dynbc.DynbcError as error:
        log.note(f"error: {error}")
        return error.status

    # The energy is quadratic in an error of the energy norm, so that is how much a change of mesh may add to it.
    allowed, largest, dofs = arguments.tolerance**2 / 2, log.changes.max(), result.column("dofs")
    log.note(f"{len(dofs)} steps on {dofs.min():,} to {dofs.max():,} unknowns.")
    log.note(f"The energy goes from {log.rows[0][2]:.6f} to {log.rows[-1][2]:.6f}.")
    log.note(f"Its largest change in a step is {largest:+.2e}; the tolerance allows {allowed:+.2e}.")
    if comm.rank == 0:
        np.savetxt(arguments.output / "energy.csv", log.rows, "%.17g", ",", header="step,time,energy", comments="")
        if find_spec("matplotlib"):
            from .picture import draw

            draw(arguments.output, log.rows, result).savefig(arguments.output / "allen-cahn.png", dpi=110)
    return int(largest > allowed)


if __name__ == "__main__":
    sys.exit(main())
