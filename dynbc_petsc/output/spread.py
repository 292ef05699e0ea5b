"""Arrays whose rows are spread over the ranks, in rank order."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from mpi4py import MPI


@dataclass(frozen=True)
class Extent:
    """The shape and type of a whole array."""

    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def rows(self) -> int:
        return self.shape[0]

    @property
    def row_bytes(self) -> int:
        return math.prod(self.shape[1:]) * self.dtype.itemsize

    @property
    def nbytes(self) -> int:
        return self.rows * self.row_bytes

    def __add__(self, other: Extent) -> Extent:
        # A rank without rows has no say: an empty array easily comes out with NumPy's default type.
        if not (self.rows and other.rows):
            return other if other.rows else self
        return Extent((self.rows + other.rows, *self.shape[1:]), np.promote_types(self.dtype, other.dtype))


def survey(comm: MPI.Intracomm, arrays: dict[str, np.ndarray]) -> tuple[dict[str, Extent], dict[str, int]]:
    """Each array's whole extent, and the row at which this rank's block starts. Collective."""
    names = sorted(arrays)
    extents = np.array([Extent(arrays[name].shape, arrays[name].dtype) for name in names], dtype=object)
    starts = np.zeros(len(names), dtype=np.int64)
    if comm.size > 1:
        counts = np.array([extent.rows for extent in extents], dtype=np.int64)
        comm.Scan(counts, starts)
        starts -= counts
        extents = comm.allreduce(extents)
    return dict(zip(names, extents, strict=True)), dict(zip(names, starts.tolist(), strict=True))


def even_share(rows: int, rank: int, ranks: int) -> range:
    return range(rows * rank // ranks, rows * (rank + 1) // ranks)
