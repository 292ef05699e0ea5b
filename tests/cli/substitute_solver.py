"""The dynbc command with a solver that fails on request: ``substitute_solver.py BEHAVIOUR ARGUMENTS…``."""

import json
import os
import sys
import time
import types

import dynbc_petsc
from dynbc_petsc.cli import main
from dynbc_petsc.parallel.errors import SolverError, Stopped

BEHAVIOUR = sys.argv[1]


def solve(problem, *, comm, observers, restart):
    from petsc4py import PETSc

    from dynbc_petsc.problem.report import Report

    ksp = PETSc.KSP().create(comm)
    ksp.setFromOptions()
    ksp.destroy()
    PETSc.Options()["default_of_the_solver"] = 1
    if comm.rank == 0:
        with open("received.json", "w") as file:
            json.dump({"restart": restart, "wall_time": problem.output.wall_time, "start": problem.time.start,
                       "source": str(problem.bulk.source), "threads": os.environ["OPENBLAS_NUM_THREADS"]}, file)
    rows = [{"step": step, "time": step / 4, "level": 0, "dofs_u": 1000, "dofs_p": 20, "dofs_lambda": 3,
             "estimator": 0.5, "iterations": 7, "seconds": 0.1} for step in range(1, 5)]
    for row in rows:
        for observer in observers:
            observer.report(Report(row["step"], row["time"], row, row is rows[-1], None, None))
    for observer in observers:
        observer.note("a remark")
    if BEHAVIOUR == "crash-all" or (BEHAVIOUR == "crash-some" and comm.rank > 0):
        raise ZeroDivisionError("a defect")
    if BEHAVIOUR in ("diverge", "stop"):
        raise SolverError("no convergence") if BEHAVIOUR == "diverge" else Stopped("stopped at a checkpoint")
    if BEHAVIOUR == "wait":
        time.sleep(30)
    comm.Barrier()
    return types.SimpleNamespace(history=rows)


dynbc_petsc.api = types.SimpleNamespace(solve=solve, describe=lambda problem, comm: "16 triangles\nparts: left")
sys.exit(main(sys.argv[2:]))
