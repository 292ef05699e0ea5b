"""Run the paper's experiments, draw its figures from our results, and tabulate both side by side."""

from __future__ import annotations

import argparse
from pathlib import Path

from . import checks, experiments
from .report import Report

PAPER = {
    "square": experiments.square,
    "lshape": experiments.lshape,
    "lshape-p2": experiments.lshape_p2,
    "meshes": experiments.meshes,
    "parabolic": experiments.parabolic,
}
CHECKS = {
    "reference": checks.reference_values,
    "orders": checks.orders,
    "time": checks.time_stepping,
    "inf-sup": checks.inf_sup,
    "rates": checks.rates,
    "savings": checks.savings,
}
STUDIES = PAPER | CHECKS


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m apps.paper", description=__doc__)
    parser.add_argument(
        "studies",
        nargs="*",
        default=list(PAPER),
        metavar="STUDY",
        help=f"by default the paper's: {', '.join(PAPER)}; further: {', '.join(CHECKS)}; or all",
    )
    parser.add_argument("--quick", action="store_true", help="small meshes and few steps")
    parser.add_argument("--output", type=Path, default=Path("results/paper"), help="default: %(default)s")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.studies if name not in (*STUDIES, "all")]:
        parser.error(f"there is no study '{unknown[0]}'; choose among {', '.join(STUDIES)} or all")
    for name in STUDIES if "all" in arguments.studies else arguments.studies:
        STUDIES[name](Report(arguments.output, name, arguments.quick))


if __name__ == "__main__":
    main()
