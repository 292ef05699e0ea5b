"""The product against itself: ranks, size, memory, long runs, start-up, and where the time goes."""

import re
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from .against_peers import check_accuracy
from .running import Report, output_of, product, report_of, spread, table

HEADER = ["measure", "result", "target"]


def _fixed_seconds(report: Report) -> float:
    """What the run would take if every level cost as little as those below 1,000 unknowns."""
    seconds = np.diff(report["clock"], prepend=0)
    return len(seconds) * float(np.median(seconds[np.array(report["dofs"]) < 1000]))


def ranks(repeats: int, scale: float) -> str:
    reports = [product("lshape", "--scale", scale, ranks=n) for _ in range(repeats) for n in (1, 2)]
    one, two = np.reshape([each["seconds"] for each in reports], (-1, 2)).T
    fixed_one, fixed_two = np.reshape(list(map(_fixed_seconds, reports)), (-1, 2)).T
    return table(
        HEADER,
        [
            [
                "2 ranks against 1, times faster",
                f"{spread(one / two)}, from {spread(one)} s to {spread(two)} s",
                "≥ 1.6",
            ],
            ["the levels' fixed cost on 1 and on 2 ranks, s", f"{spread(fixed_one)}, {spread(fixed_two)}", ""],
            ["times faster if all the rest were halved", spread(one / (fixed_two + (one - fixed_one) / 2)), ""],
        ],
    )


def ranks_large(repeats: int, scale: float) -> str:
    return ranks(repeats, 4 * scale)


def ranks_laser(repeats: int, scale: float) -> str:
    reports = [product("laser", "--scale", scale, ranks=n) for _ in range(repeats) for n in (1, 2)]
    if scale == 1:
        check_accuracy("laser", reports)
    one, two = np.reshape([each["seconds"] for each in reports], (-1, 2)).T
    result = f"{spread(one / two)}, from {spread(one)} s to {spread(two)} s"
    return table(HEADER, [["the laser on 2 ranks against 1, times faster", result, "≥ 1.6"]])


def _footprints(repeats: int, *arguments: object) -> list[Report]:
    return [report_of([sys.executable, "-m", "apps.benchmarks.footprint", *arguments]) for _ in range(repeats)]


def memory(repeats: int, scale: float) -> str:
    reports = _footprints(repeats, "transient", round(200_000 * scale))
    whole = spread(each["peak_bytes"] / each["unknowns"] / 1000 for each in reports)
    own = spread((each["peak_bytes"] - each["idle_bytes"]) / each["unknowns"] / 1000 for each in reports)
    measure = f"peak memory of an adaptive transient 3D P1 run with {reports[0]['unknowns']:,} unknowns, kB per unknown"
    return table(HEADER, [[measure, whole, "≤ 3"], ["the same without the libraries", own, ""]])


def many_fields(repeats: int, scale: float) -> str:
    """Linear growth keeps the figures per field level. The memory leaves out the libraries."""
    rows = []
    for count in 3, 12, 30:
        reports = _footprints(repeats, "fields", count)
        seconds = np.array([each["cpu_seconds"] for each in reports])
        megabytes = np.array([each["peak_bytes"] - each["idle_bytes"] for each in reports]) / 1e6
        figures = seconds, seconds / count, megabytes, megabytes / count
        rows.append([count, f"{reports[0]['unknowns']:,}", *map(spread, figures)])
    return table(["fields", "unknowns", "CPU s", "per field", "MB", "per field"], rows)


def size(repeats: int, scale: float) -> str:
    """The time per unknown is that of the whole loop up to a level, over the level's unknowns."""
    growth, per_unknown = [], []
    for _ in range(repeats):
        report = product("lshape", "--scale", 4 * scale)
        dofs, clock = np.array(report["dofs"]), np.array(report["clock"])
        tenth = np.abs(dofs - dofs[-1] / 10).argmin()
        growth.append(clock[-1] / dofs[-1] / (clock[tenth] / dofs[tenth]))
        per_unknown.append(report["peak_bytes"] / dofs[-1])
    return table(
        HEADER,
        [
            [f"time per unknown, {dofs[-1]:,} against {dofs[tenth]:,} unknowns", spread(growth), "≤ 1.4"],
            [f"peak memory at {dofs[-1]:,} unknowns, bytes per unknown", spread(per_unknown), "≤ 1,000"],
        ],
    )


def long_run(repeats: int, scale: float) -> str:
    command = [sys.executable, "-m", "apps.benchmarks.long_run", round(6000 * scale)]
    reports = [report_of(command) for _ in range(repeats)]
    rows = [
        [
            f"{what} in the last sixth of {command[-1]:,} steps against the second",
            spread(each[key] for each in reports),
            "1",
        ]
        for what, key in (("time per step", "time"), ("memory", "memory"), ("unknowns", "unknowns"))
    ]
    return table(HEADER, rows)


def start_up(repeats: int, scale: float) -> str:
    def seconds(*command: str) -> float:
        start = time.perf_counter()
        output_of([sys.executable, *command], cwd=Path(folder))
        return time.perf_counter() - start

    with tempfile.TemporaryDirectory() as folder:
        case = ("-m", "dynbc_petsc", "run", "square", "-dynbc_adapt_strategy", "none")
        extra = [seconds(*case) - seconds("-c", "import numpy; from petsc4py import PETSc") for _ in range(3 * repeats)]
    return table(HEADER, [["the smallest case over importing petsc4py and NumPy, s", spread(extra), "≤ 0.5"]])


def adaptor(repeats: int, scale: float) -> str:
    reports = [report_of([sys.executable, "-m", "apps.benchmarks.adaptor", round(1e6 * scale)]) for _ in range(repeats)]
    ours, stock = (np.array([each[key] for each in reports]) for key in ("bisection", "refine_sbr"))
    detail = f"{spread(stock / ours)}: {spread(1e6 * ours)} µs against {spread(1e6 * stock)} µs per new cell"
    return table(HEADER, [[f"adapting {reports[0]['cells']:,} triangles, times faster than refine_sbr", detail, "≥ 8"]])


def iterations(repeats: int, scale: float) -> str:
    command = [sys.executable, "-m", "apps.benchmarks.counts", "iterations", scale]
    return output_of(command, petsc_options="-ksp_rtol 1e-8").strip()


def stretched(repeats: int, scale: float) -> str:
    command = [sys.executable, "-m", "apps.benchmarks.counts", "stretched", scale]
    return output_of(command, petsc_options="-ksp_rtol 1e-8").strip()


def coarsening(repeats: int, scale: float) -> str:
    return output_of([sys.executable, "-m", "apps.benchmarks.counts", "coarsening", scale]).strip()


def _bandwidth() -> float:
    """Bytes per second of a += b, which reads two arrays far larger than the caches and writes one back."""
    a, b, best = np.ones(2**26), np.ones(2**26), np.inf
    for _ in range(5):
        start = time.perf_counter()
        a += b
        best = min(best, time.perf_counter() - start)
    return 3 * a.nbytes / best


def profile(repeats: int, scale: float) -> str:
    """Shares of -log_view's stages, and the memory traffic of the sparse kernels at 12 bytes per multiply-add."""
    shares, rates, bandwidth = {}, {}, _bandwidth()
    for workload in "lshape", "fichera", "fixed":
        command = [sys.executable, "-m", "apps.benchmarks.product", workload, "--scale", scale]
        log = output_of(command, petsc_options="-log_view")
        stages = {name.strip(): float(seconds) for name, seconds in re.findall(r"^ *\d+: +([\w -]+): (\S+)", log, re.M)}
        del stages["Main Stage"]  # It holds the imports and the check of the answer.
        shares[workload] = {name: seconds / sum(stages.values()) for name, seconds in stages.items()}
        solve = re.split(r"--- Event Stage \d+: Solve\n", log)[1]
        seconds, flops = map(float, re.findall(r"^KSPSolve +\d+ \S+ (\S+) +\S+ (\S+)", solve, re.M)[0])
        rates[workload] = 6 * flops / seconds
    names = [name for name in shares["lshape"] if name != "Unknown"]
    rows = [[name, *(f"{each.get(name, 0):.0%}" for each in shares.values())] for name in names]
    rows.append(["traffic in Solve", *(f"{rate / 1e9:.1f} GB/s, {rate / bandwidth:.0%}" for rate in rates.values())])
    return f"{table(['stage', *shares], rows)}\n\nMeasured bandwidth of one core: {bandwidth / 1e9:.1f} GB/s"


MEASURES = {
    each.__name__.replace("_", "-"): each
    for each in (
        *(ranks, ranks_large, ranks_laser, size, memory, many_fields, long_run, start_up, adaptor),
        *(iterations, stretched, coarsening, profile),
    )
}
