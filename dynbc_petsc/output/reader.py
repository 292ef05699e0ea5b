"""Reads the field series of a run, in one process and without MPI."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from ..parallel.errors import InputError
from ..problem.report import Piece
from . import vtkhdf
from .lagrange import vtk_nodes


class StoredFields:
    """`steps` and `times` list the frames that all pieces have: a killed run may have left one a frame ahead."""

    def __init__(self, files: dict[str, Any]) -> None:
        self._files = files
        self._frames = {
            name: {step: frame for frame, step in enumerate(vtkhdf.stored_steps(file))} for name, file in files.items()
        }
        self.steps: list[int] = sorted(set.intersection(*map(set, self._frames.values())))
        name, file = next(iter(files.items()))
        times = file[vtkhdf.TIMES][:]
        self.times = {step: float(times[self._frames[name][step]]) for step in self.steps}

    def read(self, step: int | None = None) -> dict[str, Piece]:
        if not self.steps:
            raise InputError("the field series have no step in common")
        if step is None:
            step = self.steps[-1]
        if step not in self.times:
            shown = self.steps if len(self.steps) <= 8 else [*self.steps[:4], "…", *self.steps[-2:]]
            raise InputError(f"step {step} has no fields; these steps have: {', '.join(map(str, shown))}")
        return {name: _read_piece(file, self._frames[name][step]) for name, file in self._files.items()}


def _read_piece(file: Any, frame: int) -> Piece:
    _, dim, degree, space_dim = file[vtkhdf.FRAMES][frame].tolist()
    rows = vtkhdf.frame_rows(file, frame)
    nodes = vtk_nodes(dim, degree).copy()
    point_data, cell_data = (
        {name: values[rows[f"{group}/{name}"]] for name, values in file.get(group, {}).items()}
        for group in (vtkhdf.POINT_DATA, vtkhdf.CELL_DATA)
    )
    points = file[vtkhdf.POINTS][rows[vtkhdf.POINTS]][:, :space_dim]
    cells = file[vtkhdf.CONNECTIVITY][rows[vtkhdf.CONNECTIVITY]].reshape(-1, len(nodes))
    return Piece(dim, degree, nodes, points, cells, point_data, cell_data)


def series_in(directory: Path) -> dict[str, Path]:
    return {name: path for name in vtkhdf.PIECES if (path := vtkhdf.series_path(directory, name)).is_file()}


@contextmanager
def open_fields(directory: str | os.PathLike[str]) -> Iterator[StoredFields]:
    import h5py

    paths = series_in(Path(directory))
    if not paths:
        raise InputError(f"{directory} holds no fields (bulk.vtkhdf); a run writes them unless output.every is 0")
    with ExitStack() as stack:
        try:
            fields = StoredFields({name: stack.enter_context(h5py.File(path, "r")) for name, path in paths.items()})
        except (OSError, KeyError, RuntimeError) as error:
            raise InputError(f"cannot read the fields in {directory}: {error}") from error
        yield fields


def read_fields(directory: str | os.PathLike[str], step: int | None = None) -> dict[str, Piece]:
    """The whole meshes and fields of a step (in a stationary run, a level), by default the last one stored.

    The keys are "bulk" and, with a dynamic boundary, "surface" and "multiplier". Points that ranks shared repeat.
    """
    with open_fields(directory) as fields:
        return fields.read(step)
