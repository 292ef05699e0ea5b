"""Writes one piece's time series. A frame becomes visible in one last write, when all its data are in the file."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np

from ..parallel.errors import collective, on_first_rank
from ..problem.report import Piece
from . import vtkhdf
from .courier import Blocks, Courier
from .disk import draft_of, sync, writing
from .guarded import roll_back
from .hdf5 import opened
from .lagrange import vtk_cell_type, vtk_cells
from .spread import Extent, survey
from .store import Store

TABLE_CHUNK_ROWS = 256
DATA_CHUNK_ROWS = (2**12, 2**17)  # between these, the first frame's length
_MESH = "mesh"
_INDEX = np.dtype(np.int64)


def cut_back(path: Path, last_step: int) -> dict[str, int]:
    """Drop the frames after `last_step` from an earlier run's series, and give the length of each dataset."""
    roll_back(path)
    with closing(Store(path, create=False)) as store:
        frames = sum(step <= last_step for step in vtkhdf.stored_steps(store.file))
        if not frames:
            return {}
        lengths = {name: rows.stop for name, rows in vtkhdf.frame_rows(store.file, frames - 1).items()}
        tables = [*filter(None, map(vtkhdf.start_table, lengths)), *_frame_tables(0, 0.0, (0, 0, 0))]
        lengths |= dict.fromkeys(tables, frames)
        store.file[vtkhdf.STEPS].attrs.modify("NSteps", frames)
        store.commit()
        for name, length in lengths.items():
            store.resize(name, length)
        store.commit()
        store.disk.seal()
    return lengths


def _blank_rows(path: Path, names: list[str]) -> dict[str, np.ndarray]:
    """For each dataset, one row that stands for no value."""
    with opened(path) as file:
        return {
            name: np.full((1, *file[name].shape[1:]), np.nan if file[name].dtype.kind == "f" else -1, file[name].dtype)
            for name in names
        }


def _frame_tables(step: int, time: float, kind: tuple[int, int, int]) -> dict[str, np.ndarray]:
    return {
        vtkhdf.TIMES: np.array([time], dtype=float),
        vtkhdf.FRAMES: np.array([[step, *kind]], dtype=_INDEX),
        f"{vtkhdf.STEPS}/NumberOfParts": np.ones(1, dtype=_INDEX),
    }


def _digest(*arrays: np.ndarray) -> bytes:
    digest = hashlib.sha1(usedforsecurity=False)
    for array in arrays:
        digest.update(repr(array.shape).encode())
        digest.update(np.ascontiguousarray(array).ravel().data)
    return digest.digest()


class Series:
    """All methods but `close` are collective. `lengths`, from `cut_back`, continues an existing file."""

    def __init__(self, path: Path, courier: Courier, lengths: dict[str, int], note: Callable[[str], None]) -> None:
        self._path, self._courier, self._comm, self._note = path, courier, courier.comm, note
        self._lengths = dict(lengths)
        self._blanks: dict[str, np.ndarray] | None = None
        self._starts: dict[str, int] = {}  # where the latest frame starts in each dataset
        self._digests: dict[str, bytes] = {}
        self._store: Store | None = None
        self._unsealed = False

    @property
    def frames(self) -> int:
        return self._lengths.get(vtkhdf.FRAMES, 0)

    def append(self, piece: Piece, step: int, time: float) -> None:
        fields = {f"{vtkhdf.POINT_DATA}/{name}": values for name, values in piece.point_data.items()}
        fields |= {f"{vtkhdf.CELL_DATA}/{name}": values for name, values in piece.cell_data.items()}
        fields = self._as_stored(piece, fields)
        changed = self._changed(piece, fields)
        extents, starts = survey(self._comm, {vtkhdf.POINTS: piece.points, vtkhdf.TYPES: piece.cells, **fields})

        new = {name: extents[name] for name in sorted(fields) if name in changed}
        blocks = {name: (starts[name], fields[name]) for name in new}
        tables = _frame_tables(step, time, (piece.dim, piece.degree, piece.points.shape[1]))
        if _MESH in changed:
            new |= _mesh_extents(extents[vtkhdf.POINTS].rows, extents[vtkhdf.TYPES].rows, len(piece.nodes))
            with collective(self._comm):
                blocks |= _mesh_blocks(piece, starts[vtkhdf.POINTS], starts[vtkhdf.TYPES], self._comm.rank == 0)
            tables |= {table: np.array([new[name].rows], dtype=_INDEX) for name, table in vtkhdf.COUNTS.items()}
        self._starts |= {name: self._lengths.get(name, 0) for name in (*new, *tables)}
        for name, start in self._starts.items():
            if table := vtkhdf.start_table(name):
                per_topology = name in (vtkhdf.TYPES, vtkhdf.CONNECTIVITY)
                tables[table] = np.full((1, 1) if per_topology else 1, start, dtype=_INDEX)
        self._write(new, {name: (self._starts[name] + start, rows) for name, (start, rows) in blocks.items()}, tables)

    def seal(self) -> None:
        """Make the frames so far outlive any crash."""
        with collective(self._comm), writing(self._path):
            if self._store:
                self._store.disk.seal()
            elif self._unsealed and self._path.exists():
                sync(self._path)  # what this rank wrote by parallel HDF5 may still be in its node's cache
        self._unsealed = False

    def close(self) -> None:
        if self._store:
            self._store.close()
            self._store = None

    def _as_stored(self, piece: Piece, fields: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """All frames of a series have the same arrays, though a restart may bring others."""
        stored = [name for name in self._lengths if name.startswith((vtkhdf.POINT_DATA, vtkhdf.CELL_DATA))]
        if not self.frames or set(stored) == set(fields):
            return fields
        if self._blanks is None:
            self._blanks = on_first_rank(self._comm, lambda: _blank_rows(self._path, stored))
            if new := sorted(name.rpartition("/")[2] for name in fields.keys() - stored):
                self._note(f"warning: {self._path.name} was begun without {', '.join(new)}, and goes on that way")
        rows = {name: len(piece.points if name.startswith(vtkhdf.POINT_DATA) else piece.cells) for name in stored}
        return {name: fields[name] if name in fields else self._blanks[name].repeat(rows[name], 0) for name in stored}

    def _changed(self, piece: Piece, fields: dict[str, np.ndarray]) -> set[str]:
        """The fields, and the mesh, that differ on any rank from the latest frame's."""
        with collective(self._comm):
            digests = {name: _digest(fields[name]) for name in sorted(fields)}
            digests[_MESH] = _digest(piece.points, piece.cells, piece.nodes)
        here = np.array([digest != self._digests.get(name) for name, digest in digests.items()], dtype=np.int32)
        anywhere = np.empty_like(here)
        self._comm.Allreduce(here, anywhere)
        self._digests = digests
        return {name for name, differs in zip(digests, anywhere, strict=True) if differs}

    def _write(self, new: dict[str, Extent], blocks: Blocks, tables: dict[str, np.ndarray]) -> None:
        is_first = not self.frames
        path = draft_of(self._path) if is_first else self._path
        growth = new | {name: Extent(row.shape, row.dtype) for name, row in tables.items()}
        self._lengths |= {name: self._lengths.get(name, 0) + extent.rows for name, extent in growth.items()}
        with collective(self._comm), writing(self._path):
            if self._comm.rank == 0:
                self._store = self._store or Store(path, create=is_first)
                if is_first:
                    _lay_out(self._store, growth, set(tables))
                for name in growth:
                    self._store.resize(name, self._lengths[name])
                for name, row in tables.items():
                    self._store.write(name, self._lengths[name] - 1, row)
        self._courier.write(path, self._store, blocks, sum(extent.nbytes for extent in new.values()))
        self._unsealed = True
        with collective(self._comm), writing(self._path):
            if self._store:
                self._store.commit()
                self._store.file[vtkhdf.STEPS].attrs.modify("NSteps", self.frames)
                self._store.commit()
                if is_first:
                    path.replace(self._path)
                    self._store.disk.path = self._path


def _lay_out(store: Store, extents: dict[str, Extent], tables: set[str]) -> None:
    root = store.file.create_group("VTKHDF")
    root.attrs["Version"] = np.array([2, 0], dtype=_INDEX)
    root.attrs["Type"] = np.bytes_("UnstructuredGrid")
    store.file.create_group(vtkhdf.STEPS).attrs["NSteps"] = np.int64(0)
    for name, extent in extents.items():
        chunk_rows = TABLE_CHUNK_ROWS if name in tables else int(np.clip(extent.rows, *DATA_CHUNK_ROWS))
        store.create(name, (0, *extent.shape[1:]), extent.dtype, chunk_rows)


def _mesh_extents(points: int, cells: int, nodes: int) -> dict[str, Extent]:
    return {
        vtkhdf.POINTS: Extent((points, 3), np.dtype(float)),
        vtkhdf.TYPES: Extent((cells,), np.dtype(np.uint8)),
        vtkhdf.CONNECTIVITY: Extent((cells * nodes,), _INDEX),
        vtkhdf.OFFSETS: Extent((cells + 1,), _INDEX),
    }


def _mesh_blocks(piece: Piece, first_point: int, first_cell: int, is_first_rank: bool) -> Blocks:
    cells, nodes = len(piece.cells), len(piece.nodes)
    points = np.zeros((len(piece.points), 3))
    points[:, : piece.points.shape[1]] = piece.points
    connectivity = vtk_cells(piece).astype(_INDEX, copy=False).ravel()
    connectivity += first_point
    # Each rank gives the ends of its cells, and the first rank also the leading zero.
    first_offset = 0 if is_first_rank else first_cell + 1
    return {
        vtkhdf.POINTS: (first_point, points),
        vtkhdf.TYPES: (first_cell, np.full(cells, vtk_cell_type(piece.dim, piece.degree), dtype=np.uint8)),
        vtkhdf.CONNECTIVITY: (first_cell * nodes, connectivity),
        vtkhdf.OFFSETS: (first_offset, np.arange(first_offset, first_cell + cells + 1, dtype=_INDEX) * nodes),
    }
