"""Wires a problem, its loop and its observers together."""

from __future__ import annotations

import tomllib
from collections.abc import Sequence

from mpi4py import MPI

from ..adapt.estimator import Estimate
from ..adapt.reporting import Reporter
from ..adapt.stationary import StationaryLoop
from ..fem import snapshot
from ..fem.discretisation import Fields
from ..output import Recorder
from ..problem import Problem
from ..problem.report import Observer
from ..rothe.loop import RotheLoop
from .preparing import Prepared
from .writing import format_case


def run(
    problem: Problem, comm: MPI.Intracomm, observers: Sequence[Observer], restart: bool, started: float
) -> tuple[list[dict[str, float]], Fields, Estimate | None]:
    """The history, and the final fields with their estimate. Collective."""
    prepared = Prepared(problem, comm)
    reporter = Reporter(problem, observers, prepared.identity, started)
    for note in prepared.notes:
        reporter.note(note)
    loop = RotheLoop(problem, reporter, prepared.coarsen) if problem.time else StationaryLoop(problem, reporter)
    settings = tomllib.loads(format_case(problem))
    with Recorder(problem.output, comm, settings=settings, restart=restart, note=reporter.note) as recorder:
        reporter.recorder = recorder
        if recorder.restored is None:
            loop.start(prepared.take())
        else:
            prepared.take()
            snapshot.require_same(recorder.restored.meta["identity"], prepared.identity)
            reporter.continue_after(recorder.earlier_rows)
            loop.resume(
                snapshot.restored(comm, recorder.restored.arrays, prepared.model, problem.elements),
                recorder.restored.meta["loop"],
            )
        fields, estimate = loop.run()
    return reporter.history, fields, estimate
