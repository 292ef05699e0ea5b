"""Runs each measurement in a process of its own, and formats repeated figures."""

import json
import os
import statistics
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[2]
TIME_OUT = 1800
Report = dict[str, Any]


class Failure(Exception):
    """A measurement gave no valid figure. The others go on."""


def output_of(command: Sequence[object], ranks: int = 1, petsc_options: str = "", cwd: Path = ROOT) -> str:
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    environment = os.environ | {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    done = subprocess.run(
        [*launcher, *map(str, command)],
        cwd=cwd,
        env=environment | ({"PETSC_OPTIONS": petsc_options} if petsc_options else {}),
        capture_output=True,
        text=True,
        timeout=TIME_OUT,
    )
    if done.returncode:
        raise Failure(f"{' '.join(map(str, command))} failed:\n{done.stderr[-2000:]}")
    return done.stdout


def report_of(command: Sequence[object], **how: Any) -> Report:
    return json.loads(next(text for text in output_of(command, **how).splitlines() if text.startswith("{")))


def product(workload: str, *options: object, **how: Any) -> Report:
    return report_of([sys.executable, "-m", "apps.benchmarks.product", workload, *options], **how)


def spread(values: Iterable[float]) -> str:
    """The median, with the smallest and the largest value."""
    ordered = sorted(values)
    if len(ordered) == 1:
        return f"{ordered[0]:.3g}"
    return f"{statistics.median(ordered):.3g} ({ordered[0]:.3g}–{ordered[-1]:.3g})"


def line(cells: Sequence[object]) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(map(line, [header, ["---"] * len(header), *rows]))
