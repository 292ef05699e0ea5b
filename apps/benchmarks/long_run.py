"""A source that circles the square once per sixth of the run, with coarsening and output. Prints ratios as JSON.

usage: python -m apps.benchmarks.long_run STEPS
"""

import json
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import dynbc_petsc as dynbc

SOURCE = "50*exp(-(atan2(sin(atan2(y - 0.5, x - 0.5) - 2*pi*t), cos(atan2(y - 0.5, x - 0.5) - 2*pi*t))/0.05)^2)"


class Memory(list[int]):
    """An observer that notes the resident memory at each step."""

    def report(self, report: Any) -> None:
        if report.row is not None:
            self.append(int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE"))

    def note(self, message: str) -> None:
        print(message, file=sys.stderr)


def main(steps: int) -> None:
    memory = Memory()
    with tempfile.TemporaryDirectory() as folder:
        problem = dynbc.Problem(
            mesh=dynbc.Mesh(shape="square"),
            bulk=dynbc.Bulk(reaction=5),
            surface=dynbc.Surface(reaction=5, source=dynbc.expression(SOURCE)),
            time=dynbc.Time(end=6, step=6 / steps),
            adapt=dynbc.Adapt(tolerance=0.03, fraction=0.5),
            output=dynbc.Output(directory=folder, every=10),
        )
        result = dynbc.solve(problem, observers=[memory])
    series = {"time": np.diff(result.column("seconds"), prepend=0), "memory": memory, "unknowns": result.column("dofs")}
    sixths = {name: [part.mean() for part in np.array_split(values, 6)] for name, values in series.items()}
    print(json.dumps({name: means[5] / means[1] for name, means in sixths.items()} | {"sixths": sixths}))


if __name__ == "__main__":
    main(int(sys.argv[1]))
