"""The workloads on one core each, side by side, with a check that all codes reach the same answer."""

import statistics
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import workloads
from samples import relative_error

from . import PEERS
from .running import Report, product, report_of, spread, table

ROWS = {
    # name: workload, our variant, DOLFINx's, NGSolve's, the ratio to reach
    "lshape": ("lshape", "default", "multigrid", "multigrid", 3),
    "fichera": ("fichera", "default", "multigrid", "multigrid", 2),
    "travelling": ("travelling", "end", "end", "end", 5),
    "travelling-path": ("travelling", "path", "path", "path", 5),
    "travelling-adaptive": ("travelling", "adaptive", "path", "path", 5),
    "oscillating": ("oscillating", "default", "cholesky", "cholesky", 1),
    "fixed": ("fixed", "default", "cholesky", "cholesky", 1),
    "fixed-no-estimator": ("fixed", "no-estimator", "cholesky", "cholesky", 1),
}
AGREEMENT = {"lshape": 1e-4, "fichera": 2e-3, "oscillating": 1e-6, "fixed": 1e-5, "travelling": 1e-3}
"""The codes' answers may differ by this share: their meshes differ, except on `fixed`."""


def _peer(environments: Path, name: str, workload: str, variant: str, *options: object) -> Report:
    python = environments / name / "bin" / "python"
    if not python.exists():
        sys.exit(f"{python} is missing; run {PEERS / 'install'}, or name its directory with --peers")
    return report_of([python, PEERS / f"{name}_peer.py", workload, "--variant", variant, *options])


def _disagreement(reports: list[Report]) -> float:
    answers = [
        np.hstack([value for key, value in sorted(each["answer"].items()) if key != "error"]) for each in reports
    ]
    return float(np.ptp(answers, axis=0).max() / np.abs(answers).max())


def _measure(name: str, environments: Path, repeats: int, scale: float, folder: Path) -> Iterator[object]:
    workload, ours, dolfinx, ngsolve, target = ROWS[name]
    samples, reference = folder / "samples.npy", folder / "reference.npy"
    options = ["--scale", scale, *(["--samples", samples] if workload == "travelling" else [])]
    if workload == "travelling" and not reference.exists():
        _peer(environments, "ngsolve", workload, "reference", "--samples", reference)
    runs: list[list[Report]] = [[], [], []]
    for _ in range(repeats):  # In turn, so that a slow spell of the machine hits all alike.
        for reports, code, variant in zip(runs, ("", "dolfinx", "ngsolve"), (ours, dolfinx, ngsolve), strict=True):
            if code:
                reports.append(_peer(environments, code, workload, variant, *options))
            else:
                reports.append(product(workload, "--variant", variant, *options))
            if workload == "travelling":
                reports[-1]["answer"]["error"] = relative_error(np.load(samples).tolist(), np.load(reference).tolist())
    last = [reports[-1] for reports in runs]
    errors, goal = [each["answer"].get("error") for each in last], getattr(workloads.WORKLOADS[workload], "error", None)
    if scale == 1 and (_disagreement(last) > AGREEMENT[workload] or (goal and max(errors) > goal)):
        sys.exit(f"{name}: the answers disagree or miss the accuracy: {[each['answer'] for each in last]}")
    seconds = [[each["seconds"] for each in reports] for reports in runs]
    faster = min(seconds[1:], key=statistics.median)
    yield from (name, *map(spread, seconds), spread(np.divide(faster, seconds[0])), target)
    yield " / ".join(f"{each['unknowns']:,}" for each in last)
    yield " / ".join(f"{error:.1e}" for error in errors) if goal else "–"
    yield f"{_disagreement(last):.0e}"
    yield " ".join(f"{each['peer']} {each['version']}" for each in last[1:])


def compare(names: list[str], environments: Path, repeats: int, scale: float) -> str:
    with tempfile.TemporaryDirectory() as folder:
        rows = [list(_measure(name, environments, repeats, scale, Path(folder))) for name in names]
    header = ["workload", "ours, s", "DOLFINx, s", "NGSolve, s", "times faster", "target", "unknowns", "true errors"]
    return f"{table([*header, 'answers differ by'], [row[:-1] for row in rows])}\n\nPeers: {rows[0][-1]}"
