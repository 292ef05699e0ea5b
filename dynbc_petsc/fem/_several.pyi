"""Types of the compiled module; the .pyx file says what its functions do."""

from collections.abc import Sequence

import numpy as np

def combination(weights: Sequence[float] | np.ndarray, vectors: Sequence[np.ndarray]) -> np.ndarray: ...
def apply(
    starts: np.ndarray, columns: np.ndarray, entries: np.ndarray, on_one: np.ndarray, vectors: np.ndarray
) -> np.ndarray: ...
