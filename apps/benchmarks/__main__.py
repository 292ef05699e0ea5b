"""Runs the benchmarks and prints the tables of docs/performance.md. Use an otherwise idle machine."""

import argparse
import os
import platform
import re
import sys
from pathlib import Path

from . import PEERS
from .against_peers import ROWS, compare
from .alone import MEASURES
from .running import output_of


def hardware() -> str:
    cpus = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpus.read_text()) if cpus.exists() else None
    return f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores"


def main() -> None:
    everything = [*ROWS, *MEASURES]
    parser = argparse.ArgumentParser(prog="python -m apps.benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(everything)}; by default all")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on the sizes, for a quick look")
    parser.add_argument("--peers", type=Path, default=PEERS / "environments", help="where peers/install put them")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(everything):
        parser.error(f"no benchmark is called {', '.join(sorted(unknown))}")
    names = arguments.names or everything
    print(f"{hardware()}\n{output_of([sys.executable, '-m', 'dynbc_petsc', 'info'])}", flush=True)
    if rows := [name for name in names if name in ROWS]:
        print(compare(rows, arguments.peers.absolute(), arguments.repeats, arguments.scale), end="\n\n", flush=True)
    for name in names:
        if name in MEASURES:
            print(MEASURES[name](arguments.repeats, arguments.scale), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
