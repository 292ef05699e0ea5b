"""Turns the loops' outcomes into the reports that observers get."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..adapt.indicators import Estimate
from ..adapt.outcome import Outcome
from ..fem.discretisation import State
from ..fem.equation import Equation
from ..fem.plex_fields import field_dm
from ..output import Recorder
from ..parallel.errors import InputError, Observing
from ..parallel.options import stage
from ..parallel.reductions import largest
from ..problem import Problem
from ..problem.checks import suggestion
from ..problem.report import Observer, Piece, Report, Snapshot
from ..quantities.columns import Columns
from ..quantities.frames import frame
from ..quantities.lines import along_line
from ..quantities.probes import Probes
from ..quantities.ranges import first_frame, initial_ranges
from .rows import Rows
from .snapshot import SavedState
from .undershoot import SignWatch, UndershootWatch

SILENCE = 10.0
"""Seconds without a report after which a run shows a sign of life."""


class _FieldVec(PETSc.Vec):
    def getDM(self) -> PETSc.DM:
        """That of petsc4py 3.18 takes no reference, so the DM would be destroyed once too often."""
        return self.query("__PETSc_dm") or super().getDM()


@dataclass
class FinalState:
    """What a result knows beside its history. Methods are collective."""

    state: State
    time: float
    estimate: Estimate | None
    with_heat_flux: bool
    _in_petsc: dict[str, tuple[PETSc.DMPlex, PETSc.Vec]] = field(default_factory=dict)

    def _equation(self, name: str) -> Equation:
        names = self.state.discretisation.model.numbers
        if name not in names:
            raise InputError(
                f"there is no field {name!r}{suggestion(str(name), names)}; the fields are {', '.join(names)}"
            )
        return self.state.discretisation.equation(name)

    def frame(self) -> dict[str, Piece]:
        return frame(self.state, self.time, self.estimate, self.with_heat_flux)

    def first_frame(self) -> dict[str, Piece]:
        return replace(self, state=first_frame(self.state, self.time)).frame()

    def values(self, name: str, points: Iterable[Any]) -> np.ndarray:
        equation = self._equation(name)
        return Probes(self.state.discretisation, points, "points").of_field(self.state, equation)

    def in_petsc(self, name: str) -> tuple[PETSc.DMPlex, PETSc.Vec]:
        if name not in self._in_petsc:
            equation, pair = self._equation(name), self.state.discretisation.pair
            dm, plain = field_dm(pair, equation.space, name, self.state.part(name))
            vector = plain.copy(_FieldVec())
            vector.setName(name)
            self._in_petsc[name] = dm, vector
        return self._in_petsc[name]


class Reporter:
    """Keeps the `history` and calls the observers, and last the `recorder`, which may stop the run. Collective.

    It is the loops' monitor too.
    """

    def __init__(
        self,
        problem: Problem,
        comm: MPI.Intracomm,
        observers: Sequence[Observer],
        identity: dict[str, Any],
        started: float,
    ) -> None:
        self._problem, self._comm, self._observers, self._identity = problem, comm, observers, identity
        self._started, self._last_sign = started, time.perf_counter()
        self.history = Rows()
        self.with_heat_flux = problem.output.heat_flux
        self.recorder: Recorder | None = None
        self.final: FinalState | None = None
        self._columns = Columns(problem)
        self._undershoots: UndershootWatch | SignWatch | None = None
        if problem.fields and problem.time and problem.accuracy is None:
            self._undershoots = SignWatch()
        self._latest: Report | None = None

    def continue_after(self, rows: list[dict[str, float]], meta: dict[str, Any]) -> None:
        self.history = Rows(rows)
        self._started -= rows[-1]["seconds"] if rows else 0.0
        self.with_heat_flux = meta.get("heat_flux", False)  # A series cannot gain or lose a field.

    def _tell_observers(self, call: Callable[[Observer, Observing], None]) -> None:
        for observer in self._observers:
            with Observing(self._comm) as observing:
                call(observer, observing)

    def note(self, message: str) -> None:
        self._tell_observers(lambda observer, _: observer.note(message))

    def working(self, message: str) -> None:
        if self.recorder is not None and (reason := self.recorder.stop_requested()):
            self.recorder.stop(reason, self._latest)
        if self._observers and largest(self._comm, time.perf_counter() - self._last_sign) > SILENCE:
            self._last_sign = time.perf_counter()
            self._tell_observers(lambda observer, _: getattr(observer, "working", lambda _: None)(message))

    def rewind(self) -> None:
        self.history, self._latest = Rows(), None
        if self.recorder is not None:
            self.recorder.rewind()

    @stage("Output")
    def report(self, outcome: Outcome) -> None:
        state, row = outcome.state, None
        if outcome.solved is not None:
            row = self._columns.row(outcome, time.perf_counter() - self._started, self.history)
            self.history.append(row)
            if self._undershoots is not None and (note := self._undershoots.note(outcome, row)):
                self.note(note)
        elif not self._problem.fields and self._problem.solution.initial_p is None:
            self._undershoots = UndershootWatch(initial_ranges(state, outcome.time)[0][0])
        meta = {"identity": self._identity, "loop": outcome.loop_state, "heat_flux": self.with_heat_flux}
        final, companions = FinalState(state, outcome.time, outcome.estimate, self.with_heat_flux), outcome.companions
        lines = self._problem.output.lines
        report = Report(
            outcome.index,
            outcome.time,
            row,
            outcome.final,
            final.first_frame if row is None else final.frame,
            lambda: Snapshot(meta, SavedState.of(state, companions).arrays()),
            (lambda: [along_line(state, ends) for ends in lines]) if len(lines) else None,
        )
        self._tell_observers(lambda observer, observing: observer.report(_guarded(report, observing)))
        if self.recorder is not None:
            self.recorder.report(report)
        self._last_sign, self._latest = time.perf_counter(), report
        self.final = final if outcome.final else None
        if self._problem.time is None and not outcome.final:
            self._keep_only_what_a_checkpoint_needs(report, outcome, meta)

    def _keep_only_what_a_checkpoint_needs(self, report: Report, outcome: Outcome, meta: dict[str, Any]) -> None:
        """A level's memory must be free when the next one is built."""
        self._columns.forget()
        self._latest = None
        if self._problem.output.directory is not None:
            saved = SavedState.of(outcome.state, outcome.companions)
            self._latest = replace(report, frame=dict, snapshot=lambda: Snapshot(meta, saved.arrays()), lines=None)


def _guarded(report: Report, observing: Observing) -> Report:
    return replace(
        report,
        frame=observing.guarded(report.frame, "report.frame()"),
        snapshot=observing.guarded(report.snapshot, "report.snapshot()"),
        lines=report.lines and observing.guarded(report.lines, "report.lines()"),
    )
