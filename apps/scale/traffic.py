"""Prints each rank's memory, neighbours, messages and collectives per time step, at a constant load per rank.

-log_view counts PETSc's messages. Open MPI's monitoring counts all collectives, and the messages that are sent once;
it misses the persistent ones of PETSc's halos. A step's share is the difference between a longer and a shorter run.
Each figure is that of the rank where it is largest. PETSC_OPTIONS reaches the runs.
"""

from __future__ import annotations

import argparse
import os
import re
import tempfile
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from launching import print_header, print_row, run_workload

SERIES = {2: {4: 5, 16: 6}, 3: {2: 3, 16: 4}}
"""By dimension, the rank counts with their uniform refinements."""

SHORT, LONG = 2, 3
TITLES = (
    *("step", "ranks", "unknowns per rank", "iterations", "peak MB", "mesh neighbours", "PETSc messages", "PETSc kB"),
    *("one-off partners", "one-off messages", "one-off kB", "collectives", "Alltoall", "Allgather"),
)

SOLVER = "-solver_inner multigrid -ksp_rtol 1e-6"
"""Small runs would get sparse factors, which large ones do not."""


@dataclass
class Traffic:
    """What one rank sent: `messages` by receiver and `volume` of one-off messages, and its `collectives`."""

    messages: Counter[int] = field(default_factory=Counter)
    volume: int = 0
    collectives: int = 0

    @classmethod
    def read(cls, profile: Path) -> Traffic:
        traffic, is_shared = cls(), False
        for kind, *columns in (line.split("\t") for line in profile.read_text().splitlines()):
            if kind == "E" and columns[0] != columns[1]:
                traffic.messages[int(columns[1])] = int(columns[3].split()[0])
                traffic.volume += int(columns[2].split()[0])
            elif kind == "D":  # The lines that follow are about this communicator.
                is_shared = "," in columns[-1]
            elif kind in ("O2A", "A2O", "A2A") and is_shared:
                traffic.collectives += int(columns[2].split()[0])
        return traffic

    def __sub__(self, other: Traffic) -> Traffic:
        return Traffic(self.messages - other.messages, self.volume - other.volume, self.collectives - other.collectives)


def monitored(ranks: int, *arguments: object) -> tuple[dict[str, int], list[Traffic]]:
    with tempfile.TemporaryDirectory() as folder:
        monitoring = {
            "PETSC_OPTIONS": f"{SOLVER} -log_view :{folder}/log {os.environ.get('PETSC_OPTIONS', '')}",
            "OMPI_MCA_pml": "ob1,monitoring",
            "OMPI_MCA_pml_monitoring_enable": "2",
            "OMPI_MCA_pml_monitoring_enable_output": "3",
            "OMPI_MCA_pml_monitoring_filename": f"{folder}/rank",
        }
        costs = run_workload(ranks, *arguments, environment=monitoring)
        log = Path(f"{folder}/log").read_text()
        for name, title in ("messages", "Msg Count|Messages"), ("bytes", "Msg Len|Message Len"):  # by release
            costs[name] = round(float(re.findall(rf"MPI (?:{title})[^:]*: +(\S+)", log)[0]))
        return costs, [Traffic.read(Path(f"{folder}/rank.{rank}.prof")) for rank in range(ranks)]


def row(kind: str, dim: int, ranks: int, refine: int) -> list[object]:
    (short, earlier), (long, later) = (monitored(ranks, kind, dim, 1, refine, steps) for steps in (SHORT, LONG))
    extra = [after - before for before, after in zip(earlier, later, strict=True)]

    def per_step(total: float) -> int:
        return round(total / (LONG - SHORT))

    return [
        *(f"{dim}D {kind}", ranks, long["unknowns"] // ranks, long["iterations"]),
        round(long["peak_bytes"] / 1e6),
        long["neighbours"],
        per_step(long["messages"] - short["messages"]),
        per_step((long["bytes"] - short["bytes"]) / 1e3),
        max(len(each.messages) for each in extra),
        per_step(max(each.messages.total() for each in extra)),
        per_step(max(each.volume for each in extra) / 1e3),
        per_step(max(each.collectives for each in extra)),
        *(per_step(long[call] - short[call]) for call in ("alltoall", "allgather")),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kinds", nargs="+", choices=["fixed", "adaptive"], default=["fixed", "adaptive"])
    kinds = parser.parse_args().kinds
    print_header(TITLES)
    for dim, series in SERIES.items():
        for kind in kinds:
            for ranks, refine in series.items():
                print_row(row(kind, dim, ranks, refine))


if __name__ == "__main__":
    main()
