"""Where things stand in a VTKHDF time series of an unstructured grid.

Each dataset holds its frames end to end, and the tables under Steps say where a frame starts. Frames may point at
the same rows. Every frame is a single part, whatever the number of ranks.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

from .hdf5 import read_rows

PIECES = ("bulk", "surface", "multiplier")

STEPS = "VTKHDF/Steps"
TIMES = f"{STEPS}/Values"
POINTS, CONNECTIVITY, OFFSETS, TYPES = (f"VTKHDF/{name}" for name in ("Points", "Connectivity", "Offsets", "Types"))
# One row for each mesh: the length of its share of these datasets.
COUNTS = {
    POINTS: "VTKHDF/NumberOfPoints",
    TYPES: "VTKHDF/NumberOfCells",
    CONNECTIVITY: "VTKHDF/NumberOfConnectivityIds",
}
POINT_DATA, CELL_DATA = "VTKHDF/PointData", "VTKHDF/CellData"
# Ours, which VTK ignores. One row for each frame: step, dimension of the cells, degree, dimension of the space.
FRAMES = "Frames"

_START_TABLES = {
    POINTS: f"{STEPS}/PointOffsets",
    TYPES: f"{STEPS}/CellOffsets",
    CONNECTIVITY: f"{STEPS}/ConnectivityIdOffsets",
    COUNTS[POINTS]: f"{STEPS}/PartOffsets",
}


def series_path(directory: Path, piece: str) -> Path:
    return directory / f"{piece}.vtkhdf"


def start_table(dataset: str) -> str | None:
    """The table of the rows at which the frames start in `dataset`, unless that follows from other tables."""
    for group in POINT_DATA, CELL_DATA:
        if dataset.startswith(f"{group}/"):
            return f"{STEPS}/{group.removeprefix('VTKHDF/')}Offsets{dataset.removeprefix(group)}"
    return _START_TABLES.get(dataset)


def stored_steps(file: Any) -> list[int]:
    """The step of each whole frame."""
    frames = int(file[STEPS].attrs["NSteps"])
    return read_rows(file[FRAMES], slice(0, frames))[:, 0].tolist()


def array_names(file: Any, group: str) -> list[str]:
    """Not `file.get`, which would take a group that cannot be read for one that is absent."""
    return list(file[group]) if group in file else []


def frame_rows(file: Any, frame: int) -> dict[str, slice]:
    """The rows that a frame uses of each dataset of the mesh and the fields."""

    def entry(table: str | None, row: int) -> int:
        return int(read_rows(file[table], slice(row, row + 1)).item())

    def start(dataset: str) -> int:
        return entry(start_table(dataset), frame)

    mesh = start(COUNTS[POINTS])
    rows = {table: slice(mesh, mesh + 1) for table in COUNTS.values()}
    lengths = {dataset: entry(table, mesh) for dataset, table in COUNTS.items()}
    for group, carrier in (POINT_DATA, POINTS), (CELL_DATA, TYPES):
        lengths |= {f"{group}/{name}": lengths[carrier] for name in array_names(file, group)}
    for dataset, length in lengths.items():
        first = start(dataset)
        rows[dataset] = slice(first, first + length)
    # Every mesh has one offset more than it has cells.
    return rows | {OFFSETS: slice(rows[TYPES].start + mesh, rows[TYPES].stop + mesh + 1)}
