"""Figures that no clock enters: outer iterations, and the unknowns that coarsening saves. Prints tables.

usage: python -m apps.benchmarks.counts iterations|stretched|coarsening SCALE
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import grids
import numpy as np

import dynbc_petsc as dynbc

from .problems import NO_FILES, written
from .running import table
from .settings import NO_ESTIMATOR

ASPECT_RATIOS = (1, 10, 100, 1000, 10_000)


def iterations(scale: float) -> str:
    """The range over the adaptive levels in each decade of unknowns. The caller sets -ksp_rtol."""
    rows, largest = [], round(200_000 * scale)
    cases = [("square", 1), ("square", 1e4), ("lshape", 1), ("lshape", 1e4), ("lshape-p2", 1), ("fichera", 1)]
    for name, sigma in cases:
        case = dynbc.load_case(name)
        bulk, surface = replace(case.bulk, reaction=sigma), replace(case.surface, reaction=sigma)
        adapt = dynbc.Adapt(fraction=0.5, max_dofs=largest)
        case = replace(case, bulk=bulk, surface=surface, adapt=adapt, accuracy=None, output=NO_FILES)
        result = dynbc.solve(case)
        decades, counts = np.log10(result.column("dofs")).astype(int), result.column("iterations")
        ranges = [counts[decades == decade] for decade in (3, 4, 5)]
        rows.append([name, case.elements, f"{sigma:g}", *(f"{r.min()}–{r.max()}" if len(r) else "" for r in ranges)])
    return table(["example", "elements", "σ", "from 10³", "from 10⁴", f"10⁵ to {largest:,} unknowns"], rows)


def _flattened(dim: int, aspect: float, scale: float, mesh_file: Path) -> dynbc.Problem:
    """A plate of thickness 1/aspect with as many cells across as along, and data that vary both ways."""
    grid = grids.box(dim, cells=7)
    grid.points[:, -1] /= aspect
    refine = max(0, {2: 6, 3: 3}[dim] + round(np.log2(scale) / dim))
    source = dynbc.expression(f"exp(x)*cos(3*y) + sin(4*{aspect}*{'xyz'[dim - 1]} + 5*x)")
    return dynbc.Problem(
        mesh=dynbc.Mesh(file=written(grid, mesh_file), refine=refine),
        bulk=dynbc.Bulk(reaction=1, source=source),
        surface=dynbc.Surface(reaction=1, source=source),
        adapt=NO_ESTIMATOR,
        output=NO_FILES,
    )


def stretched(scale: float) -> str:
    """One P1 solve with about 2·10⁵ unknowns for each aspect ratio. The caller sets -ksp_rtol."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for dim in 2, 3:
            counts, unknowns = [], 0
            for aspect in ASPECT_RATIOS:
                try:
                    result = dynbc.solve(_flattened(dim, aspect, scale, Path(folder) / "plate.mesh"))
                except dynbc.SolverError:
                    counts.append("fails")
                else:
                    counts.append(int(result.column("iterations")[-1]))
                    unknowns = int(result.column("dofs")[-1])
            rows.append([f"{dim}D", f"{unknowns:,}", *counts, "≤ 40"])
    return table(["iterations", "unknowns", *(f"aspect {aspect:,}" for aspect in ASPECT_RATIOS), "target"], rows)


def coarsening(scale: float) -> str:
    rows, steps = [], round(200 * scale)
    for width in 0.001, 0.005, 0.02:
        source = dynbc.expression(f"100*exp(-((x - 0.1 - 0.8*t)^2 + y^2)/{width}^2)")
        problem = dynbc.Problem(
            mesh=dynbc.Mesh(shape="square"),
            surface=dynbc.Surface(source=source),
            elements=dynbc.Elements(u="P2", p="P2", multiplier="P2"),
            time=dynbc.Time(end=1, step=1 / steps),
            output=NO_FILES,
        )
        both, none = (
            dynbc.solve(replace(problem, adapt=dynbc.Adapt(tolerance=0.01, fraction=0.8, coarsen=coarsen)))
            for coarsen in ("both", "none")
        )
        heat = both.column("integral_u") + both.column("integral_p")
        drift = np.abs(heat / (100 * width * np.sqrt(np.pi) * both.column("time")) - 1).max()
        sums = both.column("dofs").sum(), none.column("dofs").sum()
        rows.append([width, f"{sums[0]:,}", f"{sums[1]:,}", f"{sums[0] / sums[1]:.2f}", f"{drift:.0e}"])
    return table(["width", "with coarsening", "without", "ratio", "error of the heat balance"], rows)


if __name__ == "__main__":
    print({"iterations": iterations, "stretched": stretched, "coarsening": coarsening}[sys.argv[1]](float(sys.argv[2])))
