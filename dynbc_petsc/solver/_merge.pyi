"""Types of the compiled module; the .pyx file says what its functions do."""

from typing import Any

import numpy as np

def merge(
    blocks: list[Any],
    first_row: int,
    first_column: int,
    column_count: int,
    starts: np.ndarray,
    near_columns: np.ndarray,
    near_entries: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]: ...
def foreign(blocks: list[Any], first_row: int, stop_row: int) -> np.ndarray: ...
def partners(starts: np.ndarray, columns: np.ndarray, entries: np.ndarray, eligible: np.ndarray) -> np.ndarray: ...
def transposed(
    starts: np.ndarray, columns: np.ndarray, entries: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
def rows_times(
    starts: np.ndarray, columns: np.ndarray, entries: np.ndarray, values: np.ndarray, rows: np.ndarray | None
) -> np.ndarray: ...
