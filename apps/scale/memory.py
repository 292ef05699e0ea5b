"""Prints the peak memory per unknown on one rank, beyond what a run on the first mesh takes."""

from __future__ import annotations

from launching import print_header, print_row, run_workload

REFINEMENTS = {(2, 1): 8, (2, 2): 7, (3, 1): 5, (3, 2): 4}
"""By dimension and degree, for some hundred thousand unknowns."""

KINDS = {"stationary": 1, "fixed": 2, "adaptive": 2}


def main() -> None:
    base = run_workload(1, "adaptive", 2, 1, 0, 1)["peak_bytes"]
    print(f"A run on the first mesh takes {base / 1e6:.0f} MB.\n")
    print_header(["elements", "unknowns", *(f"{kind}, kB per unknown" for kind in KINDS)])
    for (dim, degree), refine in REFINEMENTS.items():
        runs = {kind: run_workload(1, kind, dim, degree, refine, steps) for kind, steps in KINDS.items()}
        costs = [f"{(run['peak_bytes'] - base) / run['unknowns'] / 1e3:.2f}" for run in runs.values()]
        print_row([f"{dim}D P{degree}", runs["fixed"]["unknowns"], *costs])


if __name__ == "__main__":
    main()
