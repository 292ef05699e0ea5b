"""Types of the compiled module; the .pyx file says what its functions do."""

import numpy as np

def fold(target: np.ndarray, indices: np.ndarray, values: np.ndarray, operation: int) -> None: ...
