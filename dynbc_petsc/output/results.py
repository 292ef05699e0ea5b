"""The files that grow as a run goes on, and the checkpoints that say how far they had come."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from ..parallel.errors import collective, on_first_rank
from ..problem.report import Piece, Snapshot
from .checkpoint import Progress, discard_all, save
from .courier import Courier
from .disk import damaged_of, writing
from .guarded import undo_log_of
from .hdf5 import FAILURES, is_damage
from .history import HISTORY, History, Row
from .lines import Columns, line_files, write_lines
from .series import Series, cut_back
from .vtkhdf import PIECES, series_path


class Results:
    """All methods but `close` are collective."""

    def __init__(self, directory: Path, courier: Courier) -> None:
        self._directory, self._courier, self._comm = directory, courier, courier.comm
        self._history: History | None = None  # on the first rank
        self._rows = 0
        self._series: dict[str, Series] = {}

    def begin(self, rows: list[Row], progress: Progress, note: Callable[[str], None]) -> None:
        """Go on from a checkpoint, whose history is `rows`, and drop what the files hold beyond it."""
        self._rows = len(rows)
        with collective(self._comm), writing(self._directory / HISTORY):
            if self._comm.rank == 0:
                self._history = History(self._directory / HISTORY, rows)
        for name in PIECES:
            self._continue_series(name, progress, note)

    def rewind(self, note: Callable[[str], None]) -> None:
        """Drop everything. The checkpoints go first, so that no kill leaves one without its rows and frames."""
        with collective(self._comm), writing(self._directory):
            if self._comm.rank == 0:
                discard_all(self._directory)
        self.close()
        self.replace_lines([])
        self.begin([], Progress(index=-1, rows=0, frames={}), note)

    def replace_lines(self, lines: list[Columns]) -> None:
        with collective(self._comm), writing(self._directory / "line_*.csv"):
            if self._comm.rank == 0:
                for path in line_files(self._directory):
                    path.unlink()
                write_lines(self._directory, lines)

    def add_row(self, row: Row) -> None:
        with collective(self._comm):
            if self._history:
                with writing(self._history.path):
                    self._history.append(row)
        self._rows += 1

    def add_frame(self, pieces: dict[str, Piece], step: int, time: float) -> None:
        for name in sorted(pieces, key=PIECES.index, reverse=True):  # a reader who finds the bulk finds the others
            self._series[name].append(pieces[name], step, time)

    def add_checkpoint(self, snapshot: Snapshot, index: int) -> None:
        # The rows and frames that a checkpoint counts must be on the disk before it is.
        with collective(self._comm), writing(self._directory / HISTORY):
            if self._history:
                self._history.seal()
        for series in self._series.values():
            series.seal()
        frames = {name: series.frames for name, series in self._series.items()}
        save(self._directory, self._courier, snapshot, Progress(index, self._rows, frames))

    def close(self) -> None:
        if self._history:
            self._history.close()
        for series in self._series.values():
            series.close()

    def _continue_series(self, name: str, progress: Progress, note: Callable[[str], None]) -> None:
        path, expected = series_path(self._directory, name), progress.frames.get(name, 0)
        lengths, damage = on_first_rank(self._comm, lambda: _salvage(path, progress.index, expected > 0))
        series = self._series[name] = Series(path, self._courier, lengths, note)
        if damage:
            note(
                f"warning: {path} is damaged ({damage}); it is kept as {damaged_of(path).name}, and a new series "
                "starts here"
            )
        elif series.frames < expected:
            note(f"warning: {path} has only {series.frames} of the {expected} frames written before the checkpoint")


def _salvage(path: Path, last_step: int, is_needed: bool) -> tuple[dict[str, int], str | None]:
    """Cut a series back, or say how it is damaged: lost fields are no reason to lose the run as well."""
    lengths, damage = {}, None
    with writing(path):
        if is_needed and path.exists():
            try:
                lengths = cut_back(path, last_step)
            except FAILURES as error:
                if not is_damage(error):
                    raise
                path.replace(damaged_of(path))
                damage = str(error)
        if not lengths:
            undo_log_of(path).unlink(missing_ok=True)
            path.unlink(missing_ok=True)
    return lengths, damage
