"""Reads HDF5 files through a Python file object, and tells a damaged file from a failing system.

That way HDF5 takes no locks, which many cluster file systems refuse, and the system's errors keep their numbers.
"""

from __future__ import annotations

import errno
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..parallel.errors import DynbcError, InputError, is_out_of_memory

FAILURES = (OSError, KeyError, RuntimeError, ValueError, TypeError, IndexError, OverflowError)
"""What h5py raises for a file that it cannot follow."""


class Damaged(DynbcError):
    """A file's structure or checksum is wrong."""


def is_damage(error: Exception) -> bool:
    """A wild address in a file makes the system refuse a seek. Its other errors say nothing against the file."""
    return getattr(error, "errno", None) in (None, errno.EINVAL, errno.EOVERFLOW) and not is_out_of_memory(error)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a failure to read `path` into Damaged, or into an InputError if the file is not to blame."""
    try:
        yield
    except FAILURES as error:
        if is_damage(error):
            raise Damaged(str(error)) from error
        if is_out_of_memory(error):
            raise
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from error


def file_in(stream: BinaryIO) -> Any:
    import h5py

    try:
        return h5py.File(stream, "r")
    except BaseException as error:
        # h5py's frames hold a property list with the stream. If the error outlives Python, HDF5 crashes in freeing it.
        traceback.clear_frames(error.__traceback__)
        raise


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    with open(path, "rb", buffering=0) as stream, file_in(stream) as file:
        yield file


def read_rows(dataset: Any, rows: slice) -> np.ndarray:
    """`dataset[rows]` for unfiltered chunks of whole rows, but an error where HDF5 would pass over a missing chunk."""
    if rows.stop > len(dataset):
        raise IndexError(f"{dataset.name} ends before row {rows.stop}")
    chunk_shape, dtype = dataset.chunks, dataset.dtype
    length, others = chunk_shape[0], chunk_shape[1:]
    result = np.empty((rows.stop - rows.start, *others), dtype)
    for first in range(rows.start - rows.start % length, rows.stop, length) if len(result) else ():
        _, data = dataset.id.read_direct_chunk((first, *[0] * len(others)))
        chunk = np.frombuffer(data, dtype).reshape(chunk_shape)
        low, high = max(first, rows.start), min(first + length, rows.stop)
        result[low - rows.start : high - rows.start] = chunk[low - first : high - first]
    return result
