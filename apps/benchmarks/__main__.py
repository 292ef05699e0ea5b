"""Runs the benchmarks and prints the tables of docs/performance.md. Use an otherwise idle machine."""

import argparse
import os
import platform
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from . import PEERS
from .against_peers import HEADER, PEER_NAMES, ROWS, Comparison
from .alone import MEASURES
from .running import Failure, line, output_of, table


def hardware() -> str:
    cpus = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpus.read_text()) if cpus.exists() else None
    return f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores"


def parse_arguments() -> argparse.Namespace:
    everything = [*ROWS, *MEASURES]
    parser = argparse.ArgumentParser(prog="python -m apps.benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(everything)}; by default all")
    parser.add_argument("--runs", "--repeats", type=int, default=3, help="of each measurement; by default 3")
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on the sizes, for a quick look")
    parser.add_argument(
        "--peers",
        type=Path,
        default=os.environ.get("DYNBC_PEERS") or PEERS / "environments",
        help="where peers/install put them; by default $DYNBC_PEERS, or else peers/environments",
    )
    parser.add_argument("--without", action="append", default=[], choices=PEER_NAMES, help="leave out this peer")
    parser.add_argument("--cpu", action="store_true", help="compare with the peers by CPU time, on a busy machine")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(everything):
        parser.error(f"no benchmark is called {', '.join(sorted(unknown))}")
    if arguments.runs < 1:
        parser.error("--runs must be at least 1")
    arguments.names = arguments.names or everything
    return arguments


def main() -> None:
    """Prints each result when it is ready. A failed measurement does not stop the others, but the status is 1."""
    arguments, failed = parse_arguments(), []

    def show(name: str, measure: Callable[[str], str]) -> None:
        try:
            print(measure(name), flush=True)
        except Failure as failure:
            print(f"{name}: {failure}", file=sys.stderr, flush=True)
            failed.append(name)

    print(f"{hardware()}\n{output_of([sys.executable, '-m', 'dynbc_petsc', 'info'])}", flush=True)
    if rows := [name for name in arguments.names if name in ROWS]:
        print(table(HEADER, []), flush=True)
        with tempfile.TemporaryDirectory() as folder:
            clock = "cpu_seconds" if arguments.cpu else "seconds"
            comparison = Comparison(
                arguments.peers.absolute(), arguments.without, clock, arguments.runs, arguments.scale, Path(folder)
            )
            for name in rows:
                show(name, lambda name: line(comparison.cells(name)))
        print(f"\nPeers: {', '.join(map(' '.join, comparison.versions.items()))}\n")
    for name in arguments.names:
        if name in MEASURES:
            show(name, lambda name: MEASURES[name](arguments.runs, arguments.scale) + "\n")
    if failed:
        sys.exit(f"No valid figure for {', '.join(failed)}.")


if __name__ == "__main__":
    main()
