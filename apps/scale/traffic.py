"""Prints each rank's memory, neighbours, messages and collectives per time step, at a constant load per rank.

Open MPI's monitoring counts all traffic, PETSc's included. A step's share is the difference between a longer and a
shorter run. Each figure is that of the rank where it is largest. PETSC_OPTIONS reaches the runs.
"""

from __future__ import annotations

import argparse
import tempfile
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from launching import print_header, print_row, run_workload

SERIES = {2: {4: 6, 16: 7}, 3: {2: 4, 16: 5}}
"""By dimension, the rank counts with their uniform refinements."""

SHORT, LONG = 2, 4
TITLES = (
    *("step", "ranks", "unknowns per rank", "iterations", "peak MB", "mesh neighbours", "partners"),
    *("messages", "kB sent", "collectives", "Alltoall", "Allgather"),
)


@dataclass
class Traffic:
    """What one rank sent: `messages` by receiver and `volume` outside collectives, and its `collectives`."""

    messages: Counter[int] = field(default_factory=Counter)
    volume: int = 0
    collectives: int = 0

    @classmethod
    def read(cls, profile: Path) -> Traffic:
        traffic, is_shared = cls(), False
        for kind, *columns in (line.split("\t") for line in profile.read_text().splitlines()):
            if kind == "E":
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
            "OMPI_MCA_pml": "ob1,monitoring",
            "OMPI_MCA_pml_monitoring_enable": "2",
            "OMPI_MCA_pml_monitoring_enable_output": "3",
            "OMPI_MCA_pml_monitoring_filename": f"{folder}/rank",
        }
        costs = run_workload(ranks, *arguments, environment=monitoring)
        return costs, [Traffic.read(Path(f"{folder}/rank.{rank}.prof")) for rank in range(ranks)]


def row(kind: str, dim: int, ranks: int, refine: int) -> list[object]:
    (short, earlier), (long, later) = (monitored(ranks, kind, dim, 1, refine, steps) for steps in (SHORT, LONG))
    extra = [after - before for before, after in zip(earlier, later, strict=True)]
    totals = [
        max(each.messages.total() for each in extra),
        max(each.volume for each in extra) / 1e3,
        max(each.collectives for each in extra),
        *(long[call] - short[call] for call in ("alltoall", "allgather")),
    ]
    sizes = long["unknowns"] // ranks, long["iterations"], round(long["peak_bytes"] / 1e6), long["neighbours"]
    partners = max(len(each.messages.keys() - {rank}) for rank, each in enumerate(extra))
    return [f"{dim}D {kind}", ranks, *sizes, partners, *(round(total / (LONG - SHORT)) for total in totals)]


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
