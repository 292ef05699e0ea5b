"""The observer that writes a run's results, and stops the run at a checkpoint when asked to."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from ..parallel.errors import InputError, Stopped, collective, on_first_rank
from ..problem.report import Report, Snapshot
from ..problem.settings import Output
from .checkpoint import Checkpoint, Progress, discard_newer, load_newest
from .columns import probe_names
from .courier import Courier
from .directory import Directory
from .disk import replace_text, sync, writing
from .history import HISTORY, Row, as_csv, read_rows, staged_history
from .probe_columns import follow_probes
from .record import RECORD, append_record, read_runs
from .results import Results
from .stopping import StopWatch

if TYPE_CHECKING:
    from mpi4py import MPI

_HOW_TO_KEEP_A_CHECKPOINT = (
    "that run is not continued, and this one computes it all again; a run leaves a checkpoint at its end only if it "
    "was started with --restart, a wall time or output.checkpoint_every"
)


def _is_level(report: Report) -> bool:
    return report.row is not None and "step_size" not in report.row


class Recorder:
    """A context manager; entering, `report` and leaving are collective, and `note` is called on all ranks.

    From entering to the first report, `restored` is the snapshot to go on from, if any; `earlier_rows` is the history
    up to it. A restarted run's files change only at that report, so the caller may still refuse by raising.
    Enter after PETSc has started, or its signal handlers may replace ours. `elapsed` seconds of the wall time are gone.
    """

    def __init__(
        self,
        output: Output,
        comm: MPI.Intracomm,
        *,
        settings: dict[str, Any] | None = None,
        restart: bool = False,
        note: Callable[[str], None] = lambda message: None,
        elapsed: float = 0.0,
    ) -> None:
        self.restored: Snapshot | None = None
        self.earlier_rows: list[Row] = []
        self._output, self._comm, self._restart, self._note = output, comm, restart, note
        self._settings = settings or {}
        self._watch = StopWatch(None if output.wall_time is None else output.wall_time - elapsed)
        self._directory: Directory | None = None  # on the first rank
        self._resumed: Checkpoint | None = None
        self._results: Results | None = None
        self._has_begun = self._moves_probes = False
        self._resources = ExitStack()

    def __enter__(self) -> Recorder:
        if self._output.directory is None:
            if self._restart:
                raise InputError("a restart needs an output directory, and output.directory is None")
            if self._output.wall_time is not None:
                self.note("warning: output.wall_time is ignored, as there is no directory for a checkpoint")
            return self
        self._shown_path = Path(self._output.directory).expanduser()
        self._path = on_first_rank(self._comm, self._shown_path.absolute)
        with ExitStack() as resources:
            resources.enter_context(self._watch.listening())
            courier = resources.enter_context(closing(Courier(self._comm)))
            if not on_first_rank(self._comm, lambda: self._claim_directory(resources)):
                self.note(f"warning: the file system of {self._shown_path} has no locks; start only one run there")
            if self._restart:
                self._restore(courier)
            if not self._resumed and self._move_results_aside() and self._restart:
                self.note(_HOW_TO_KEEP_A_CHECKPOINT)
            self._results = resources.enter_context(closing(Results(self._path, courier)))
            self._resources = resources.pop_all()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        # After an error nothing here may wait for other ranks: they need not have seen it.
        with self._resources:
            if kind is None and self._results and self._resumed and not self._has_begun:
                self._begin(self._results)
                self.note(f"the run in {self._shown_path} had already ended; nothing is left to do")

    def note(self, message: str) -> None:
        self._note(message)

    def report(self, report: Report) -> None:
        results, output = self._results, self._output
        if results is None:
            return
        if not self._has_begun:
            self._begin(results)
            results.replace_lines([])  # they belong to an end that the run now passes
        if report.row is not None:
            results.add_row(report.row)
        if output.every and (report.final or report.index % output.every == 0):
            results.add_frame(report.frame(), report.index, report.index if _is_level(report) else report.time)
        if report.final and report.lines:
            results.replace_lines(report.lines())
        reason = self._watch.reason_to_stop(self._comm)
        if reason and not report.final:
            self.stop(reason, report)
        if reason or self._checkpoint_is_due(report):
            with self._watch.timing_checkpoint():
                results.add_checkpoint(report.snapshot(), report.index)

    def stop_requested(self) -> str | None:
        """Why the run should stop within a long step or level, if it should. Collective, and cheap."""
        return self._watch.reason_to_interrupt(self._comm) if self._results else None

    def stop(self, reason: str, report: Report | None) -> NoReturn:
        """Stop at a checkpoint of `report`, the last one recorded. Collective.

        With None, nothing was recorded since the start, the restart or `rewind`, and the files stay as they are.
        """
        if report is None or self._results is None:
            raise Stopped(f"stopped by {reason} before there was anything new to save; go on with --restart")
        self._results.add_checkpoint(report.snapshot(), report.index)
        raise Stopped(
            f"stopped by {reason} after {'level' if _is_level(report) else 'step'} {report.index}, "
            f"with a checkpoint in {self._shown_path}; go on with --restart"
        )

    def rewind(self) -> None:
        """Drop this run's rows, frames and checkpoints: its reports begin again at index 0. Collective."""
        if self._results is None:
            return
        if not self._has_begun:
            self._begin(self._results)
        self._results.rewind(self.note)
        self.earlier_rows = []

    def _checkpoint_is_due(self, report: Report) -> bool:
        every = self._output.checkpoint_every
        if report.final:
            return bool(every or self._restart or self._output.wall_time)
        return every > 0 and report.index % every == 0

    def _claim_directory(self, resources: ExitStack) -> bool:
        self._directory = resources.enter_context(closing(Directory(self._path)))
        return self._directory.is_locked

    def _move_results_aside(self, only_if_begun: bool = False) -> bool:
        directory = self._directory
        folder = on_first_rank(
            self._comm, lambda: directory.move_results_aside(only_if_begun=only_if_begun) if directory else None
        )
        if folder:
            self.note(f"moved the results of an earlier run to {self._shown_path / folder.name}")
        return folder is not None

    def _restore(self, courier: Courier) -> None:
        self._move_results_aside(only_if_begun=True)
        self._resumed = load_newest(self._path, courier, self.note)
        if not self._resumed:
            self.note(f"no checkpoint to restart from in {self._shown_path}; starting afresh")
            return
        self.restored = self._resumed.snapshot
        expected = self._resumed.progress.rows
        rows, probes = on_first_rank(self._comm, lambda: self._stored_history(expected))
        self.earlier_rows = rows if probes is None else follow_probes(rows, probes, self._output.probes)
        self._moves_probes = self.earlier_rows is not rows
        if self._moves_probes:
            self.note("output.probes has changed; in the history, earlier values move to the columns of their points")
        elif probes is None and rows and probe_names(rows[0]):
            self.note(f"warning: {RECORD} is lost or damaged, so the probes are taken to be where they were")
        if len(self.earlier_rows) < expected:
            self.note(
                f"warning: {self._shown_path / HISTORY} has only {len(self.earlier_rows)} of the {expected} rows "
                "written before the checkpoint"
            )

    def _stored_history(self, count: int) -> tuple[list[Row], list[list[float]] | None]:
        """The first `count` rows, and the points of their probes, if the record has them."""
        with writing(self._path / HISTORY, InputError), suppress(FileNotFoundError):
            runs = read_runs(self._path / RECORD)
            staged = staged_history(self._path, len(runs))
            rows = read_rows(staged if staged.exists() else self._path / HISTORY)[1]
            return rows[:count], runs[-1].get("settings", {}).get("output", {}).get("probes", []) if runs else None
        return [], None

    def _enter_record(self, restarted_after: int | None) -> None:
        runs = len(read_runs(self._path / RECORD))
        left, staged = (staged_history(self._path, number) for number in (runs, runs + 1))
        if left.exists():
            left.replace(self._path / HISTORY)
        staged.unlink(missing_ok=True)
        if self._moves_probes:
            replace_text(staged, as_csv(list(self.earlier_rows[0]), self.earlier_rows))
            sync(self._path)
        append_record(self._path / RECORD, self._settings, self._comm.size, restarted_after)
        if self._moves_probes:
            sync(self._path)
            staged.replace(self._path / HISTORY)

    def _begin(self, results: Results) -> None:
        self._has_begun = True
        progress = self._resumed.progress if self._resumed else Progress(index=-1, rows=0, frames={})
        with collective(self._comm), writing(self._path / RECORD):
            if self._directory:
                self._directory.remove_leftovers()
                if self._resumed:
                    discard_newer(self._resumed)
                if self._output.every:
                    import h5py  # noqa: F401  (so that the record has its version)
                self._enter_record(progress.index if self._resumed else None)
        results.begin(self.earlier_rows, progress, self.note)
        self._resumed = self.restored = None  # a snapshot is as large as the run's state
