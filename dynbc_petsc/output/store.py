"""An HDF5 file as its one owner, the first rank, holds it."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .guarded import GuardedFile

INDEX_CACHE_BYTES = 2**17
"""Appending needs only the newest nodes of each index. By default HDF5 keeps the old ones too, and a long run grows."""


class Store:
    """Only the owner changes the file's structure. Datasets get their space when they are made or extended, so that
    other ranks can then fill in values without changing any index."""

    def __init__(self, path: Path, *, create: bool, checksummed: bool = False) -> None:
        import h5py

        self.disk = GuardedFile(path, create=create)
        self._datasets: dict[str, Any] = {}
        try:
            # No chunk cache: it would hold stale copies of what other ranks write. No format after 1.8: those mark
            # a file that is open for writing, and readers then refuse it.
            self.file = h5py.File(
                self.disk,
                "w" if create else "r+",
                rdcc_nbytes=0,
                libver=("v108" if checksummed else "earliest", "v108"),
            )
        except BaseException:
            self.disk.close()
            raise
        cache = self.file.id.get_mdc_config()
        cache.set_initial_size = True
        cache.initial_size = cache.min_size = cache.max_size = INDEX_CACHE_BYTES
        self.file.id.set_mdc_config(cache)

    def create(self, name: str, shape: tuple[int, ...], dtype: np.dtype, chunk_rows: int | None = None) -> None:
        """Make a dataset; with `chunk_rows`, one that can be resized."""
        from h5py import h5d, h5p, h5s, h5t

        properties = h5p.create(h5p.DATASET_CREATE)
        properties.set_alloc_time(h5d.ALLOC_TIME_EARLY)
        properties.set_fill_time(h5d.FILL_TIME_NEVER)
        properties.set_obj_track_times(False)
        if chunk_rows:
            properties.set_chunk((chunk_rows, *shape[1:]))
        space = h5s.create_simple(shape, (h5s.UNLIMITED, *shape[1:]) if chunk_rows else shape)
        folder, _, leaf = name.rpartition("/")
        group = self.file.require_group(folder or "/")
        self._datasets[name] = h5d.create(group.id, leaf.encode(), h5t.py_create(dtype), space, dcpl=properties)

    def resize(self, name: str, rows: int) -> None:
        dataset = self._dataset(name)
        dataset.set_extent((rows, *dataset.shape[1:]))

    def write(self, name: str, start: int, rows: np.ndarray) -> None:
        write_rows(self._dataset(name), start, rows)

    def commit(self) -> None:
        self.file.flush()
        self.disk.commit()

    def close(self) -> None:
        """Drop what has not been committed."""
        self._datasets.clear()
        with suppress(OSError, RuntimeError, ValueError):  # after a lost write, HDF5 may find its file inconsistent
            self.file.close()
        self.disk.close()

    def _dataset(self, name: str) -> Any:
        if name not in self._datasets:
            self._datasets[name] = self.file[name].id
        return self._datasets[name]


def write_rows(dataset: Any, start: int, rows: np.ndarray) -> None:
    """`dataset[start:start + len(rows)] = rows` for a low-level identifier, at a fraction of the overhead."""
    from h5py import h5s

    if rows.size:
        space = dataset.get_space()
        space.select_hyperslab((start,) + (0,) * (rows.ndim - 1), rows.shape)
        dataset.write(h5s.create_simple(rows.shape), space, np.ascontiguousarray(rows))
