"""Wires a problem, its loop and its observers together."""

from __future__ import annotations

import math
import time
import tomllib
from collections.abc import Sequence

from mpi4py import MPI

from ..adapt.estimator import Estimate
from ..adapt.reporting import Reporter
from ..adapt.stationary import StationaryLoop
from ..fem import snapshot
from ..fem.discretisation import Fields
from ..output import Recorder
from ..parallel.errors import InputError
from ..problem import Problem, Time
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
    elapsed = time.perf_counter() - started
    recorder = Recorder(problem.output, comm, settings=settings, restart=restart, note=reporter.note, elapsed=elapsed)
    with recorder:
        reporter.recorder = recorder
        if recorder.restored is None:
            loop.start(prepared.take())
        else:
            prepared.take()
            snapshot.require_same(recorder.restored.meta["identity"], prepared.identity)
            if problem.time:
                _require_within(problem.time, recorder.restored.meta["loop"]["time"])
            reporter.continue_after(recorder.earlier_rows)
            loop.resume(
                snapshot.restored(comm, recorder.restored.arrays, prepared.model, problem.elements),
                recorder.restored.meta["loop"],
            )
        fields, estimate = loop.run()
    return list(reporter.history), fields, estimate


def _require_within(span: Time, t: float) -> None:
    """Going on from outside the case's interval would give a history that is not the case's."""
    key, bound = ("start", span.start) if t < span.start else ("end", span.end)
    if not (span.start <= t <= span.end or math.isclose(t, bound)):
        raise InputError(f"cannot restart: time.{key} is {bound:.9g} in the case, but the checkpoint is at t = {t:.9g}")
