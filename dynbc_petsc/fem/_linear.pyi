"""Types of the compiled module; the .pyx file says what its functions do."""

import numpy as np

def pattern(
    cells: np.ndarray, edges: np.ndarray, corners: np.ndarray, edge_count: int, size: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]: ...
def add_cells(
    weights: np.ndarray,
    edges: np.ndarray,
    volumes: np.ndarray,
    reaction: np.ndarray,
    diffusion: np.ndarray,
    metrics: np.ndarray | None,
) -> None: ...
def entries(
    weights: np.ndarray, row_sums: np.ndarray, columns: np.ndarray, diagonal: np.ndarray, places: np.ndarray
) -> np.ndarray: ...
