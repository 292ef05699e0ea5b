"""A matrix as the sum of small dense ones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class CellMatrices(NamedTuple):
    """The sum of the cells' `matrices`, each at its `rows` and `columns`."""

    rows: np.ndarray
    matrices: np.ndarray
    columns: np.ndarray

    def csr(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Row starts, columns and entries, with a row of its own for each entry of `rows`."""
        starts = np.arange(0, self.matrices.size + 1, self.columns.shape[1], dtype=np.int32)
        columns = np.repeat(self.columns.astype(np.int32, copy=False), self.rows.shape[1], axis=0)
        return starts, columns.reshape(-1), np.ascontiguousarray(self.matrices).reshape(-1)
