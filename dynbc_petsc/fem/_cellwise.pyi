"""Types of the compiled module; the .pyx file says what its functions do."""

import numpy as np

def gather(values: np.ndarray, dofs: np.ndarray, table: np.ndarray) -> np.ndarray: ...
def spread(
    target: np.ndarray, dofs: np.ndarray, rows: np.ndarray, table: np.ndarray, weights: np.ndarray | None
) -> None: ...
