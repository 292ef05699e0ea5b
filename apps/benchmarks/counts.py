"""Figures that no clock enters: outer iterations, and the unknowns that coarsening saves. Prints tables.

usage: python -m apps.benchmarks.counts iterations|coarsening SCALE
"""

import sys
from dataclasses import replace

import numpy as np

import dynbc_petsc as dynbc

from .running import table

NO_FILES = dynbc.Output(directory=None)


def iterations(scale: float) -> str:
    """The range over the adaptive levels in each decade of unknowns. The caller sets -ksp_rtol."""
    rows, largest = [], round(200_000 * scale)
    cases = [("square", 1), ("square", 1e4), ("lshape", 1), ("lshape", 1e4), ("lshape-p2", 1), ("fichera", 1)]
    for name, sigma in cases:
        case = dynbc.load_case(name)
        bulk, surface = replace(case.bulk, reaction=sigma), replace(case.surface, reaction=sigma)
        adapt = dynbc.Adapt(fraction=0.5, max_dofs=largest)
        result = dynbc.solve(replace(case, bulk=bulk, surface=surface, adapt=adapt, output=NO_FILES))
        decades, counts = np.log10(result.column("dofs")).astype(int), result.column("iterations")
        ranges = [counts[decades == decade] for decade in (3, 4, 5)]
        rows.append([name, case.elements, f"{sigma:g}", *(f"{r.min()}–{r.max()}" if len(r) else "" for r in ranges)])
    return table(["example", "elements", "σ", "from 10³", "from 10⁴", f"10⁵ to {largest:,} unknowns"], rows)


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
    print({"iterations": iterations, "coarsening": coarsening}[sys.argv[1]](float(sys.argv[2])))
