"""The workloads on one core each, side by side, with a check that all codes reach the same answer."""

import statistics
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import workloads
from samples import relative_error

from . import PEERS
from .running import Failure, Report, product, report_of, spread

OURS = "ours"
PEER_NAMES = {"dolfinx": "DOLFINx", "ngsolve": "NGSolve", "vcell": "VCell"}
HEADER = [
    "workload",
    *(f"{name}, s" for name in (OURS, *PEER_NAMES.values())),
    *("times faster", "target", "unknowns", "true errors", "answers differ by"),
]


@dataclass(frozen=True)
class Row:
    """`ours` and `peers` name the codes' variants.

    `target` is the ratio to reach against the faster peer, leaving out those that have one in `own_targets`.
    """

    workload: str
    ours: str
    peers: Mapping[str, str]
    target: float | None
    own_targets: Mapping[str, float] = field(default_factory=dict)


def _both(variant: str) -> dict[str, str]:
    return {"dolfinx": variant, "ngsolve": variant}


_LASER_PEERS = {"dolfinx": "mumps", "ngsolve": "layered"}
ROWS = {
    "lshape": Row("lshape", "default", _both("multigrid"), 5),
    "fichera": Row("fichera", "default", _both("multigrid"), 7),
    "travelling": Row("travelling", "end", _both("end"), None),
    "travelling-path": Row("travelling", "path", _both("path"), 0.5),
    "travelling-adaptive": Row("travelling", "adaptive", _both("path"), 0.15),
    "oscillating": Row("oscillating", "default", _both("cholesky"), 1),
    "fixed": Row("fixed", "default", _both("cholesky"), 1.5),
    "fixed-no-estimator": Row("fixed", "no-estimator", _both("cholesky"), 1),
    "laser": Row("laser", "default", _LASER_PEERS, 2),
    "laser-adaptive": Row("laser", "adaptive", _LASER_PEERS, None),
    "laser-accuracy": Row("laser", "accuracy", _LASER_PEERS, 1),
    # DOLFINx is much the slower peer on the circle, and would add minutes here.
    "laser-spiral": Row("laser-spiral", "default", {"ngsolve": "layered"}, 5),
    "laser-spiral-adaptive": Row("laser-spiral", "adaptive", {"ngsolve": "layered"}, None),
    "binding": Row("binding", "default", {"ngsolve": "straight", "vcell": "finite-volumes"}, 1, {"vcell": 5}),
}
AGREEMENT = {"lshape": 1e-4, "fichera": 2e-3, "oscillating": 1e-6, "fixed": 1e-5, "travelling": 1e-3}
"""The answers may differ by this share: the meshes differ, except on `fixed`. Other workloads have exact answers."""


def _disagreement(reports: list[Report]) -> float:
    answers = [
        np.hstack([value for key, value in sorted(each["answer"].items()) if key != "error"]) for each in reports
    ]
    return float(np.ptp(answers, axis=0).max() / np.abs(answers).max())


def check_accuracy(workload: str, reports: list[Report]) -> None:
    """Every run must reach the workload's error, where it has one."""
    goal = getattr(workloads.WORKLOADS[workload], "error", None)
    for each in reports:
        if goal and not each["answer"]["error"] <= goal:
            raise Failure(
                f"{each['peer']} has the error {each['answer']['error']:.3g}, above {goal:g},"
                f" with {each['unknowns']:,} unknowns in {each['seconds']:.3g} s"
            )


@dataclass
class Comparison:
    """`clock` is the key of the reports' time. `versions` gathers the peers that ran."""

    environments: Path
    skipped: list[str]
    clock: str
    repeats: int
    scale: float
    folder: Path
    versions: dict[str, str] = field(default_factory=dict)

    def _python(self, peer: str) -> Path:
        return self.environments / peer / "bin" / "python"

    def _run(self, code: str, workload: str, variant: str, *options: object) -> Report:
        if code == OURS:
            return product(workload, "--variant", variant, *options)
        if not self._python(code).exists():
            raise Failure(f"{self._python(code)} is missing")
        report = report_of([self._python(code), PEERS / f"{code}_peer.py", workload, "--variant", variant, *options])
        self.versions[PEER_NAMES[code]] = report["version"]
        return report

    def _measure(self, code: str, workload: str, variant: str) -> Report:
        if workload != "travelling":
            return self._run(code, workload, variant, "--scale", self.scale)
        samples, reference = self.folder / "samples.npy", self.folder / "reference.npy"
        if not reference.exists():
            self._run("ngsolve", workload, "reference", "--samples", reference)
        report = self._run(code, workload, variant, "--scale", self.scale, "--samples", samples)
        report["answer"]["error"] = relative_error(np.load(samples).tolist(), np.load(reference).tolist())
        return report

    def _peers_of(self, row: Row) -> dict[str, str]:
        wanted = [peer for peer in row.peers if peer not in self.skipped]
        present = {peer: row.peers[peer] for peer in wanted if self._python(peer).exists()}
        for peer in set(wanted) - set(present):
            print(f"Going on without {PEER_NAMES[peer]}: {self._python(peer)} is missing.", file=sys.stderr)
        if not present:
            raise Failure(f"no peer is left; run {PEERS / 'install'}, or name its directory with DYNBC_PEERS")
        return present

    def cells(self, name: str) -> list[object]:
        """A line of the table under HEADER."""
        row = ROWS[name]
        variants = {OURS: row.ours} | self._peers_of(row)
        runs: dict[str, list[Report]] = {code: [] for code in variants}
        for _ in range(self.repeats):  # In turn, so that a slow spell of the machine hits all alike.
            for code, variant in variants.items():
                runs[code].append(self._measure(code, row.workload, variant))
                if self.scale == 1:
                    check_accuracy(row.workload, runs[code][-1:])
        last = [reports[-1] for reports in runs.values()]
        if self.scale == 1 and _disagreement(last) > AGREEMENT.get(row.workload, np.inf):
            raise Failure(f"the answers disagree: {[each['answer'] for each in last]}")

        seconds = {code: [each[self.clock] for each in reports] for code, reports in runs.items()}
        ratios, targets = [], []
        if rivals := [seconds[code] for code in seconds if code != OURS and code not in row.own_targets]:
            ratios.append(spread(np.divide(min(rivals, key=statistics.median), seconds[OURS])))
            targets.append(str(row.target or "–"))
        for peer in row.own_targets.keys() & seconds.keys():
            ratios.append(f"{spread(np.divide(seconds[peer], seconds[OURS]))} against {PEER_NAMES[peer]}")
            targets.append(str(row.own_targets[peer]))
        errors = [f"{each['answer']['error']:.2g}" for each in last if "error" in each["answer"]]
        return [
            name,
            *(spread(seconds[code]) if code in seconds else "–" for code in (OURS, *PEER_NAMES)),
            "; ".join(ratios),
            "; ".join(targets),
            " / ".join(f"{each['unknowns']:,}" for each in last),
            " / ".join(errors) or "–",
            f"{_disagreement(last):.0e}",
        ]
