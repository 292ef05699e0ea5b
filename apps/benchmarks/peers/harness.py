"""The command line, the clock and the report that the peers share. Import it first: it sets the thread counts."""

import argparse
import gc
import json
import os
import resource
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", NGS_NUM_THREADS="1")

# NumPy reads the thread counts when it loads.
from samples import sample_points  # noqa: E402
from workloads import WORKLOADS, Point, ToAccuracy, Transient  # noqa: E402

WARM_UP_SCALE = 0.001
# Iterations stop once the algebraic error is estimated at this share of the last mesh's discretisation error.
ALGEBRAIC_SHARE = 0.05


@dataclass(frozen=True)
class Outcome:
    """A finished solve. Its functions are called once the clock has stopped.

    `integrals` gives the energy of a stationary solution as 2 (∫fu + ∫gu) − a(u, u). For the exact discrete solution
    that is ∫fu + ∫gu, and an algebraic error enters it only squared. For a transient one it gives ∫_Ω u and ∫_Γ u.
    """

    unknowns: int
    levels: int
    integrals: Callable[[], dict[str, float]]
    values_at: Callable[[Sequence[Point]], Sequence[float]]


@dataclass(frozen=True)
class Checked:
    """A finished solve of a workload with known answers, and the values to compare with them."""

    unknowns: int
    values: list[float]
    levels: int = 1


Variant = Callable[[Any, float], Outcome | Checked]
_CLOCKS = {"seconds": time.perf_counter, "cpu_seconds": time.process_time}
_started: dict[str, float] = {}


def restart_clock() -> None:
    """A variant calls this to leave the making of its mesh off the clock."""
    _started.update({name: clock() for name, clock in _CLOCKS.items()})


def _answer(workload: Any, outcome: Outcome | Checked) -> dict[str, Any]:
    if isinstance(outcome, Checked):
        return {"values": outcome.values, "error": workload.true_error(outcome.values)}
    answer: dict[str, Any] = outcome.integrals()
    if isinstance(workload, ToAccuracy):
        answer["error"] = workload.true_error(answer["energy"])
    if isinstance(workload, Transient):
        answer["probes"] = list(outcome.values_at(workload.probes))
    return answer


def main(peer: str, version: str, variants: Mapping[str, Mapping[str, Variant]]) -> None:
    """Run one workload and print one line of JSON. Each workload's first variant is its default."""
    arguments = _parse_arguments(peer, variants)
    workload, solve = WORKLOADS[arguments.workload], variants[arguments.workload][arguments.variant]

    solve(workload, WARM_UP_SCALE)  # compiles the forms and loads the libraries
    gc.collect()
    restart_clock()
    outcome = solve(workload, arguments.scale)
    times = {name: clock() - _started[name] for name, clock in _CLOCKS.items()}
    peak_bytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024

    if arguments.samples:
        import numpy as np

        np.save(arguments.samples, outcome.values_at(sample_points()))
    report = {
        "peer": peer,
        "version": version,
        "workload": arguments.workload,
        "variant": arguments.variant,
        "scale": arguments.scale,
        **times,
        "peak_bytes": peak_bytes,
        "unknowns": outcome.unknowns,
        "levels": outcome.levels,
        "answer": _answer(workload, outcome),
    }
    print(json.dumps(report))


def _parse_arguments(peer: str, variants: Mapping[str, Mapping[str, Variant]]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=f"Solve a workload with {peer} on one core.")
    parser.add_argument("workload", choices=variants)
    parser.add_argument("--variant", help="; ".join(f"{name}: {', '.join(of)}" for name, of in variants.items()))
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on the number of unknowns, roughly")
    parser.add_argument("--samples", metavar="FILE.npy", help="travelling: write the final u at the sample points")
    arguments = parser.parse_args()
    choices = list(variants[arguments.workload])
    arguments.variant = arguments.variant or choices[0]
    if arguments.variant not in choices:
        parser.error(f"the variants of {arguments.workload} are {', '.join(choices)}")
    if not 0 < arguments.scale < float("inf"):
        parser.error("--scale must be a positive number")
    if arguments.samples and arguments.workload != "travelling":
        parser.error("--samples is for the workload travelling")
    return arguments
