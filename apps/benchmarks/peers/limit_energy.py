"""Computes the limit of the oscillating workload's energy. Run it with NGSolve's interpreter.

Quadrilaterals of rising order, on a grid that shrinks geometrically into the corners, converge exponentially.
The energy is integrated as 2 (∫fu + ∫gu) − a(u, u), which the solver's round-off enters only squared.
"""

import math

import grids
import ngsolve as ngs
import numpy as np
from ngsolve_peer import make_mesh, solve_directly, surface_source
from workloads import OSCILLATING


def energy_at(order: int, intervals: int) -> float:
    into_corner = 0.25 ** np.arange(1, 4) / intervals
    lines = np.sort(np.concatenate([np.linspace(0, 1, intervals + 1), into_corner, 1 - into_corner]))
    mesh = make_mesh(grids.tensor_grid(lines, lines))
    u, _ = solve_directly(OSCILLATING, mesh, order)
    densities = {
        ngs.VOL: 2 * OSCILLATING.f * u - u * u - ngs.grad(u) * ngs.grad(u),
        ngs.BND: 2 * surface_source(OSCILLATING) * u - u * u - ngs.grad(u).Trace() * ngs.grad(u).Trace(),
    }
    return math.fsum(
        part
        for where, density in densities.items()
        for part in ngs.Integrate(density, mesh, where, 2 * order + 10, element_wise=True)
    )


if __name__ == "__main__":
    for order, intervals in (8, 16), (10, 16), (12, 16), (11, 20):
        print(f"order {order:2d}, {intervals} intervals: {energy_at(order, intervals):.15e}", flush=True)
