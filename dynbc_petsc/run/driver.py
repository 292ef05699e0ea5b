"""Wires a problem, its loop and its observers together."""

from __future__ import annotations

import math
import time
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI

from ..accuracy.stationary import AccurateLevels
from ..accuracy.transient import AccurateSteps
from ..adapt.outcome import Loop
from ..adapt.stationary import StationaryLoop
from ..case.writing import format_case
from ..expressions.schedule import Schedule
from ..fem.discretisation import Discretisation
from ..output import Recorder
from ..parallel.errors import InputError
from ..parallel.reductions import largest
from ..parallel.star import release_garbage
from ..problem import Coefficient, Problem, Time
from ..problem.report import Observer, Snapshot
from ..rothe.constant_steps import ConstantSteps
from ..rothe.loop import RotheLoop
from ..rothe.runs import AutomaticSteps
from .preparing import Prepared
from .reporter import FinalState, Reporter
from .snapshot import Restored, require_same


def run(
    problem: Problem, comm: MPI.Intracomm, observers: Sequence[Observer], restart: bool, started: float
) -> tuple[list[dict[str, float]], FinalState]:
    """The history and the final state. Collective."""
    prepared = Prepared(problem, comm)
    reporter = Reporter(problem, comm, observers, prepared.identity, started)
    for note in prepared.notes:
        reporter.note(note)
    first = [prepared.take()]  # In a list, so that the loop can take the only reference.
    loop = _loop(prepared, first[0], reporter)
    settings = tomllib.loads(format_case(problem)) if problem.output.directory is not None else {}
    elapsed = time.perf_counter() - started
    recorder = Recorder(problem.output, comm, settings=settings, restart=restart, note=reporter.note, elapsed=elapsed)
    with recorder, _closing(loop, comm):
        reporter.recorder = recorder
        if recorder.restored is None:
            reporter.report(loop.start(first.pop()))
        else:
            first.clear()
            _resume(loop, prepared, recorder.restored, comm)
            reporter.continue_after(recorder.earlier_rows, recorder.restored.meta)
        for outcome in loop:
            reporter.report(outcome)
            del outcome  # The next level may need its memory.
    end = problem.time.end if problem.time else 0.0
    return list(reporter.history), reporter.final or FinalState(loop.state, end, loop.estimate, reporter.with_heat_flux)


@contextmanager
def _closing(loop: Loop, comm: MPI.Intracomm) -> Iterator[None]:
    """A solver with parts in Python must be destroyed while Python still runs."""
    try:
        yield
    finally:
        loop.close()
    release_garbage(comm)


def _loop(prepared: Prepared, first: Discretisation, reporter: Reporter) -> Loop:
    problem, plan, span = prepared.problem, prepared.plan, prepared.problem.time
    if span is None:
        return StationaryLoop(problem.adapt, reporter) if plan is None else AccurateLevels(plan, reporter)
    schedule = _schedule(first, span)
    if plan is not None:
        return AccurateSteps(plan, first, schedule, reporter)
    loop = RotheLoop(span, problem.adapt, problem.mesh.refine, schedule, reporter)
    return ConstantSteps(loop) if span.tolerance is None else AutomaticSteps(loop)


def _schedule(discretisation: Discretisation, span: Time) -> Schedule:
    points = discretisation.pair.bulk.points
    corners = largest(discretisation.comm, [-points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)])
    model = discretisation.model
    data = [*model.data(), *(field.enthalpy.mapped(_capacity) for field in model.fields if field.enthalpy)]
    coefficients = dict.fromkeys(each for piecewise in data for each in piecewise.coefficients if "t" in each.variables)
    return Schedule(list(coefficients), (-corners[0], corners[1]), span.start, span.end, discretisation.comm)


def _capacity(enthalpy: Coefficient) -> Coefficient:
    return next((enthalpy.derivative(name) or enthalpy for name in enthalpy.fields), enthalpy)


def _resume(loop: Loop, prepared: Prepared, snapshot: Snapshot, comm: MPI.Intracomm) -> None:
    require_same(snapshot.meta["identity"], prepared.identity)
    if prepared.problem.time:
        _require_within(prepared.problem.time, snapshot.meta["loop"]["time"])
    restored = Restored(comm, snapshot.arrays, prepared.model)
    if prepared.plan is None:
        reported = other = Discretisation(restored.pair, prepared.model)
    else:
        reported, other = prepared.plan.reported_and_other(restored.pair)
    companions = [each.onto(other) for each in restored.companions]
    loop.resume(restored.state.onto(reported), snapshot.meta["loop"], companions)


def _require_within(span: Time, t: float) -> None:
    """Going on from outside the case's interval would give a history that is not the case's."""
    key, bound = ("start", span.start) if t < span.start else ("end", span.end)
    if not (span.start <= t <= span.end or math.isclose(t, bound)):
        raise InputError(f"cannot restart: time.{key} is {bound:.9g} in the case, but the checkpoint is at t = {t:.9g}")
