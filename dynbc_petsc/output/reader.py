"""Reads the field series of a run, in one process and without MPI, also while the run writes them.

The data of a whole frame never change, but HDF5's indices do. A reader that meets an index halfway through a change
gets an error, never wrong data (see `read_rows`), and looks again.
"""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from ..parallel.errors import InputError, is_out_of_memory
from ..problem.report import Piece
from . import vtkhdf
from .hdf5 import FAILURES, file_in, read_rows
from .lagrange import vtk_nodes

T = TypeVar("T")
PATIENCE = 2.0
"""Seconds for which a file that cannot be read must stay unchanged to count as damaged."""
_MOST_ATTEMPTS = 1000


class _SeriesFile:
    """It stays readable when a run moves or removes the file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._stream = open(path, "rb", buffering=0)  # noqa: SIM115
        self._file: Any = None

    def is_in_place(self) -> bool:
        return self._path.exists() and os.path.samestat(self._path.stat(), os.fstat(self._stream.fileno()))

    def read(self, extract: Callable[[Any], T]) -> T:
        changed, deadline = None, 0.0
        for _ in range(_MOST_ATTEMPTS):
            try:
                self._file = self._file or file_in(self._stream)
                return extract(self._file)
            except FAILURES as error:
                if is_out_of_memory(error):
                    raise
                failure = error
            self._forget_indices()
            if (latest := os.fstat(self._stream.fileno()).st_mtime_ns) != changed:
                changed, deadline = latest, time.monotonic() + PATIENCE
            elif time.monotonic() > deadline:
                break
            time.sleep(0.01)
        raise InputError(f"cannot read the fields in {self._path}: {failure}") from failure

    def close(self) -> None:
        self._forget_indices()
        self._stream.close()

    def _forget_indices(self) -> None:
        if self._file is not None:
            with suppress(*FAILURES):
                self._file.close()
        self._file = None


class StoredFields:
    """`steps` and `times` list the frames that all pieces have: a live or killed run may have one a frame ahead."""

    def __init__(self, files: dict[str, _SeriesFile]) -> None:
        self._files = files
        times = {name: file.read(_times_by_step) for name, file in files.items()}
        self._frames = {name: {step: frame for frame, step in enumerate(steps)} for name, steps in times.items()}
        self.steps: list[int] = sorted(set.intersection(*map(set, times.values())))
        self.times = {step: times["bulk"][step] for step in self.steps}
        if not self.steps:
            raise InputError("the field series have no step in common")

    def read(self, step: int | None = None) -> dict[str, Piece]:
        if step is None:
            step = self.steps[-1]
        if step not in self.times:
            shown = self.steps if len(self.steps) <= 8 else [*self.steps[:4], "…", *self.steps[-2:]]
            raise InputError(f"step {step} has no fields; these steps have: {', '.join(map(str, shown))}")
        return {
            name: file.read(partial(read_piece, frame=self._frames[name][step])) for name, file in self._files.items()
        }


def _times_by_step(file: Any) -> dict[int, float]:
    steps = vtkhdf.stored_steps(file)
    return dict(zip(steps, read_rows(file[vtkhdf.TIMES], slice(0, len(steps))).tolist(), strict=True))


def read_piece(file: Any, frame: int) -> Piece:
    _, dim, degree, space_dim = read_rows(file[vtkhdf.FRAMES], slice(frame, frame + 1))[0].tolist()
    rows = vtkhdf.frame_rows(file, frame)
    nodes = vtk_nodes(dim, degree).copy()
    point_data, cell_data = (
        {name: read_rows(file[group][name], rows[f"{group}/{name}"]) for name in vtkhdf.array_names(file, group)}
        for group in (vtkhdf.POINT_DATA, vtkhdf.CELL_DATA)
    )
    points = read_rows(file[vtkhdf.POINTS], rows[vtkhdf.POINTS])[:, :space_dim]
    cells = read_rows(file[vtkhdf.CONNECTIVITY], rows[vtkhdf.CONNECTIVITY]).reshape(-1, len(nodes))
    return Piece(dim, degree, nodes, points, cells, point_data, cell_data)


def has_fields(directory: Path) -> bool:
    return vtkhdf.series_path(directory, "bulk").is_file()


def _open_series(directory: Path, stack: ExitStack) -> dict[str, _SeriesFile]:
    """A run makes the bulk's series last and removes it first. While it is in place, the others belong to it."""
    while True:
        files = {}
        for name in vtkhdf.PIECES:
            path = vtkhdf.series_path(directory, name)
            try:
                files[name] = stack.enter_context(closing(_SeriesFile(path)))
            except (FileNotFoundError, NotADirectoryError):
                pass
            except OSError as error:
                raise InputError(f"cannot read the fields in {path}: {error.strerror}") from error
        if "bulk" not in files:
            raise InputError(f"{directory} holds no fields (bulk.vtkhdf); a run writes them unless output.every is 0")
        if files["bulk"].is_in_place():
            return files


@contextmanager
def open_fields(directory: str | os.PathLike[str]) -> Iterator[StoredFields]:
    with ExitStack() as stack:
        yield StoredFields(_open_series(Path(directory), stack))


def read_fields(directory: str | os.PathLike[str], step: int | None = None) -> dict[str, Piece]:
    """The whole meshes and fields of a step (in a stationary run, a level), by default the last one stored.

    The keys are "bulk" and, with a dynamic boundary, "surface" and "multiplier". Points that ranks shared repeat.
    """
    with open_fields(directory) as fields:
        return fields.read(step)
