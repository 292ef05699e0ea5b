"""The output directory: one live run at a time, and earlier runs' results kept."""

from __future__ import annotations

import errno
import fcntl
import os
import re
import time
from pathlib import Path

from ..parallel.errors import InputError
from .checkpoint import NEWEST, PREVIOUS
from .disk import UNSUPPORTED, damaged_of, draft_of, sync, writing
from .guarded import undo_log_of
from .history import HISTORY
from .lines import line_files
from .record import RECORD
from .vtkhdf import PIECES, series_path

LOCK = ".lock"
LOCK_PATIENCE = 3.0  # seconds; the ranks of a killed job outlive their launcher for a moment
PLOTS = "plots"
PICTURES = ("convergence.png", "history.png", "meshes.png", "fields.png", "animation.gif", "lines.png")
_MOVING = ".earlier.draft"


class Directory:
    """Made and locked by one rank. The system frees the lock when the process ends, however it ends."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if path.exists() and not path.is_dir():
            raise InputError(f"the output directory {path} is a file")
        with writing(path, InputError):
            path.mkdir(parents=True, exist_ok=True)
            self._descriptor = os.open(path / LOCK, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                self.is_locked = self._lock()
                probe = draft_of(path / "probe")
                try:
                    probe.write_bytes(b"\0")
                finally:
                    probe.unlink(missing_ok=True)
            except BaseException:
                self.close()
                raise

    def close(self) -> None:
        os.close(self._descriptor)

    def move_results_aside(self, *, only_if_begun: bool = False) -> Path | None:
        """Move an earlier run's files to a new numbered folder. A move that a kill has cut short is completed."""
        moving = self.path / _MOVING
        results = [path for path in self._results() if path.exists()]
        if not moving.exists() and (only_if_begun or not results):
            return None
        with writing(self.path, InputError):
            moving.mkdir(exist_ok=True)
            for path in results:
                target = moving / path.relative_to(self.path)
                target.parent.mkdir(exist_ok=True)
                path.replace(target)
            numbers = [
                int(match[1]) for name in os.listdir(self.path) if (match := re.fullmatch(r"earlier-(\d+)", name))
            ]
            folder = moving.rename(self.path / f"earlier-{max(numbers, default=0) + 1}")
            sync(self.path)
        return folder

    def remove_leftovers(self) -> None:
        for path in self._written_files():
            draft_of(path).unlink(missing_ok=True)
            for name in path.name, draft_of(path).name:  # A kill leaves Open MPI's lock files behind too.
                for lock in (*self.path.glob(f"{name}-*.lock"), *self.path.glob(f"{name}.locktest.*")):
                    lock.unlink(missing_ok=True)

    def _written_files(self) -> list[Path]:
        return [
            *(self.path / name for name in (PREVIOUS, NEWEST, HISTORY, RECORD)),
            *(series_path(self.path, piece) for piece in PIECES),
            *line_files(self.path),
        ]

    def _results(self) -> list[Path]:
        files = self._written_files()
        pictures = [self.path / PLOTS / name for name in PICTURES]
        staged = self.path.glob(f".{HISTORY}.run-*")
        return [*files, *staged, *map(damaged_of, files), *map(undo_log_of, files), *pictures]

    def _lock(self) -> bool:
        """False if the file system has no locks."""
        deadline = time.monotonic() + LOCK_PATIENCE
        while True:
            try:
                fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return True
            except (BlockingIOError, PermissionError):
                if time.monotonic() >= deadline:
                    raise InputError(
                        f"another run is writing to {self.path}; wait for it to end, or choose another output.directory"
                    ) from None
                time.sleep(0.05)
            except OSError as error:
                if error.errno in (*UNSUPPORTED, errno.ENOLCK):
                    return False
                raise
