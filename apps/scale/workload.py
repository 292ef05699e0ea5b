"""One run for memory.py and traffic.py. Rank 0 prints its sizes and costs as JSON.

python workload.py KIND DIM DEGREE REFINE STEPS

KIND is "fixed" (time steps on one mesh), "adaptive" (time steps that each refine once, and so solve twice) or
"stationary" (STEPS refinements).
"""

from __future__ import annotations

import cProfile
import json
import pstats
import resource
import sys
import tempfile
from pathlib import Path

import numpy as np
from mpi4py import MPI

import dynbc_petsc as dynbc

LONG_COLLECTIVES = {("route.py", "_connect"): "alltoall", ("reductions.py", "gathered"): "allgather"}
"""The solver's functions that call a collective with an entry for each rank."""


def problem(kind: str, dim: int, degree: int, refine: int, steps: int, directory: str) -> dynbc.Problem:
    element = f"P{degree}"
    levels = steps if kind == "stationary" else 1
    return dynbc.Problem(
        mesh=dynbc.Mesh(shape="square" if dim == 2 else "cube", refine=refine),
        elements=dynbc.Elements(u=element, p=element, multiplier=element),
        bulk=dynbc.Bulk(reaction=1, source=dynbc.expression("sin(4*x + 3*y + 2*z + 10*t)")),
        surface=dynbc.Surface(reaction=1, source=dynbc.expression("cos(3*x - 2*y + z + 10*t)")),
        time=None if kind == "stationary" else dynbc.Time(end=0.1 * steps, step=0.1),
        adapt=dynbc.Adapt(strategy="none")
        if kind == "fixed"
        else dynbc.Adapt(fraction=0.1, max_levels=levels, max_dofs=10**12),
        output=dynbc.Output(directory=directory, every=0),
    )


def mesh_neighbours(comm: MPI.Intracomm, points: np.ndarray) -> int:
    """How many other ranks hold one of these points. Fit for few ranks only: each sees all points."""
    mine = {point.tobytes() for point in points}
    return sum(not mine.isdisjoint(theirs) for theirs in comm.allgather(mine)) - 1


def main(kind: str, dim: int, degree: int, refine: int, steps: int) -> None:
    world = MPI.COMM_WORLD
    with tempfile.TemporaryDirectory() as directory, cProfile.Profile() as profile:
        result = dynbc.solve(problem(kind, dim, degree, refine, steps, directory), comm=world)
    peaks = world.gather(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    costs = {"unknowns": int(result.column("dofs").max()), "iterations": int(result.column("iterations")[-1])}
    for (file, _, function), (_, calls, *_) in pstats.Stats(profile).stats.items():  # type: ignore[attr-defined]
        if name := LONG_COLLECTIVES.get((Path(file).name, function)):
            costs[name] = calls
    neighbours = world.gather(mesh_neighbours(world, result.fields()["bulk"].points) if world.size > 1 else 0)
    if peaks and neighbours:
        print(json.dumps(costs | {"peak_bytes": max(peaks), "neighbours": max(neighbours)}))


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:6]))
