"""Runs the cases on one rank. It prints a line for each and a table in Markdown, and fails if the promise is broken."""

import argparse
import sys
from dataclasses import dataclass

import numpy as np

from .case import Case
from .held_out import HELD_OUT
from .measuring import Run, measure
from .stationary import STATIONARY
from .transient import TRANSIENT
from .tuning import tuned_seconds

SETS = {"development": STATIONARY + TRANSIENT, "held-out": HELD_OUT}


@dataclass(frozen=True)
class Finding:
    """`shares` are the true errors over the requests, and `cost` the middle run's time over a tuned one's."""

    runs: list[Run]
    shares: list[float]
    cost: float


def study(case: Case, tune: bool) -> Finding:
    runs = [measure(case, case.problem(error)) for error in case.errors]
    shares = [run.error / error for run, error in zip(runs, case.errors, strict=True)]
    cost = runs[1].seconds / tuned_seconds(case, case.problem(case.errors[1]), runs[1]) if tune else np.nan
    cells = (
        f"{share:6.3f}{'!' if run.status else ' '} {run.seconds:5.1f} s {run.unknowns:7,}"
        for run, share in zip(runs, shares, strict=True)
    )
    print(f"{case.name:32}", " |".join(cells), f"| {cost:.1f}" if tune else "", flush=True)
    return Finding(runs, shares, cost)


def summarise(name: str, findings: list[Finding]) -> bool:
    """Print a row of the table, and say whether the promise is kept."""
    is_done = np.array([run.status == 0 for each in findings for run in each.runs])
    shares = np.concatenate([each.shares for each in findings])[is_done]
    within, cost = np.count_nonzero(shares <= 1), np.median([each.cost for each in findings])
    print(
        f"| {name} | {len(findings)} | {len(shares)} of {len(is_done)} | {within} of {len(shares)} | "
        f"{np.median(shares):.2f} | {shares.max():.2f} | {cost:.1f} |"
    )
    return is_done.mean() >= 0.9 and within >= 0.95 * len(shares) and shares.max() <= 2


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m apps.accuracy", description=__doc__)
    parser.add_argument("words", nargs="*", help="only this set, or the cases with one of these words in their name")
    parser.add_argument("--tune", action="store_true", help="also find the time of a run that is tuned by hand")
    options = parser.parse_args()
    measure(STATIONARY[0], STATIONARY[0].problem(1.0))  # Loads the libraries.
    print("For each request: the true error over it, with ! for status 3; the time; the most unknowns.")
    findings = {}
    for name, cases in SETS.items():
        words = [""] if name in options.words else options.words or [""]
        if chosen := [case for case in cases if any(word in case.name for word in words)]:
            findings[name] = [study(case, options.tune) for case in chosen]
    print("\n| set | cases | status 0 | within the request | median share | worst share | median cost |")
    print("|---|---|---|---|---|---|---|")
    for name, some in findings.items():
        summarise(name, some)
    return 0 if summarise("all", [each for some in findings.values() for each in some]) else 1


if __name__ == "__main__":
    sys.exit(main())
