"""Types of the compiled module; the .pyx file says what its functions do."""

import numpy as np

def find(wanted: np.ndarray, names: np.ndarray) -> np.ndarray: ...
