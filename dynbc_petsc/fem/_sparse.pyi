"""Types of the compiled module; the .pyx file says what its functions do."""

import numpy as np

def pattern(dofs: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]: ...
def add_cells(
    starts: np.ndarray, columns: np.ndarray, entries: np.ndarray, dofs: np.ndarray, matrices: np.ndarray
) -> None: ...
def subtract_cells(
    target: np.ndarray, rows: np.ndarray, matrices: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> None: ...
def apply(
    starts: np.ndarray,
    columns: np.ndarray,
    entries: np.ndarray,
    on_one: np.ndarray,
    nodal_size: int,
    values: np.ndarray,
) -> np.ndarray: ...
