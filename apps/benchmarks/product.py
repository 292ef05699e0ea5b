"""Solves one workload with the product and prints one line of JSON, as the peers' programs do.

usage: python -m apps.benchmarks.product WORKLOAD [--variant V] [--scale S] [--samples FILE.npy]
"""

import argparse
import gc
import json
import resource
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import binding
import laser
import numpy as np
import workloads
from samples import sample_points

import dynbc_petsc as dynbc

from .problems import WARM_UP_SCALE, problem_of
from .settings import SETTINGS


def energy(problem: dynbc.Problem, result: dynbc.Result, comm: Any) -> float:
    """∫fu + ∫gp. f is constant, and g times the cellwise polynomial p is integrated by a Gauss rule."""
    surface = result.fields()["surface"]
    nodes, weights = np.polynomial.legendre.leggauss(12 if surface.dim == 1 else 4)
    places, weights = (nodes[:, None] + 1) / 2, weights / 2
    if surface.dim == 2:  # The square's rule, collapsed to the triangle.
        s, t = (grid.ravel() for grid in np.meshgrid(places, places))
        places, weights = np.column_stack([s, t * (1 - s)]), np.outer(weights, weights).ravel() * (1 - s)
    powers = surface.nodes[:, 1:]
    monomials = [np.prod(at[:, None] ** powers, axis=2) for at in (places, powers / surface.degree)]
    p = surface.point_data["p"][surface.cells] @ np.linalg.solve(monomials[1].T, monomials[0].T)
    corners = surface.points[surface.cells[:, : surface.dim + 1]]
    edges = corners[:, 1:] - corners[:, :1]
    g = problem.surface.source(np.moveaxis(corners[:, :1] + places @ edges, 2, 0), 0.0)
    on_surface = np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))) @ (g * p) @ weights
    return problem.bulk.source * result.history[-1]["integral_u"] + comm.allreduce(on_surface)


def true_error(problem: dynbc.Problem, comm: Any) -> float:
    """Against the same meshes refined twice. The two fields do not conform, so their energy does not tell."""
    checked = dynbc.solve(replace(problem, solution=dynbc.Solution(reference=True)), comm=comm).history[-1]
    return float(np.hypot(checked["error_u"], checked["error_p"]))


def rises(result: dynbc.Result, times: list[float]) -> list[float]:
    """Probe j at the j-th time."""
    found = []
    for probe, wanted in enumerate(times, start=1):
        rows = np.flatnonzero(np.abs(result.column("time") - wanted) < 1e-9)
        if not len(rows):
            sys.exit(f"no step ends at t = {wanted:g}; choose another step, or give `hit`")
        found.append(result.history[rows[-1]][f"probe_{probe}"])
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("workload", choices=SETTINGS)
    parser.add_argument("--variant")
    parser.add_argument("--scale", type=float, default=1.0)
    parser.add_argument("--samples")
    arguments = parser.parse_args()
    variant = arguments.variant or next(iter(SETTINGS[arguments.workload]))
    from mpi4py import MPI

    comm, workload = MPI.COMM_WORLD, workloads.WORKLOADS.get(arguments.workload)
    with tempfile.TemporaryDirectory() as folder:
        dynbc.solve(problem_of(arguments.workload, variant, WARM_UP_SCALE, Path(folder)))
        problem = problem_of(arguments.workload, variant, arguments.scale, Path(folder))
        gc.collect()  # Else the collection that the imports have made due falls into the run.
        comm.Barrier()
        start, cpu_start = time.perf_counter(), time.process_time()
        result = dynbc.solve(problem)
        seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - cpu_start
    peak_bytes = comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024)

    last = result.history[-1]
    if isinstance(workload, laser.Laser | binding.Binding):
        values = rises(result, workload.times_at(arguments.scale)) if "laser" in arguments.workload else [last["max_B"]]
        answer = {"values": values, "error": workload.true_error(values)}
    elif isinstance(workload, workloads.Transient):
        answer = {name: last[name] for name in ("integral_u", "integral_p")}
        answer["probes"] = result.u(workload.probes).tolist()
    else:
        answer = {"energy": energy(problem, result, comm)}
    if isinstance(workload, workloads.ToAccuracy):
        answer["error"] = true_error(problem, comm)
    if arguments.samples:
        np.save(arguments.samples, result.u(sample_points()))
    report = {
        "peer": "dynbc_petsc",
        "version": dynbc.__version__,
        "workload": arguments.workload,
        "variant": variant,
        "scale": arguments.scale,
        "seconds": seconds,
        "cpu_seconds": cpu_seconds,
        "peak_bytes": peak_bytes,
        "unknowns": int(result.column("dofs")[-1]),
        "levels": len(result.history),
        "answer": answer,
        "dofs": result.column("dofs").tolist(),
        "clock": result.column("seconds").tolist(),
    }
    if comm.rank == 0:
        json.dump(report, sys.stdout)
        print()


if __name__ == "__main__":
    main()
