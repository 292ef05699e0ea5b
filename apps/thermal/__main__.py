"""Print the table of docs/thermal.md."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

from mpi4py import MPI

import dynbc_petsc as dynbc

from . import melting, running


def say(*cells: str) -> None:
    if MPI.COMM_WORLD.rank == 0:
        print(f"| {' | '.join(cells)} |", flush=True)


def cases(names: list[str], folder: Path) -> None:
    say("case", "result", "reference", "largest error", "balance", "unknowns", "CPU seconds")
    say(*["---"] * 7)
    dynbc.solve(running.load("contact", folder))  # Imports and tables of polynomials are not the first case's cost.
    for name in names:
        run = running.compare(running.load(name, folder), running.ANSWERS[name])
        values = f"{run.found:.6g}", f"{run.expected:.6g}", f"{run.error:.1g}", f"{run.balance:.0e}"
        say(f"`{name}`", *values, f"{run.unknowns:,}", f"{run.seconds:.1f}")


def laser() -> None:
    result = dynbc.solve(dynbc.load_case("melting", options={"output.directory": "none"}))
    say("under the spot at the end", f"{result.history[-1]['probe_1']:.0f} K")
    for cells in 12, 16:
        say(f"by finite volumes, {cells} cells deep", f"{melting.temperature_under_the_spot(cells):.0f} K")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m apps.thermal", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(running.ANSWERS)}; by default all")
    parser.add_argument("--melting", action="store_true", help="check the built-in example `melting` instead")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(running.ANSWERS):
        parser.error(f"there is no case {min(unknown)}")
    with tempfile.TemporaryDirectory() as folder:
        if arguments.melting:
            laser()
        else:
            cases(arguments.names or list(running.ANSWERS), Path(folder))


if __name__ == "__main__":
    main()
