"""Types of the compiled module; the .pyx file says what its functions do."""

import numpy as np

def positions(axes: np.ndarray, bits: int) -> np.ndarray: ...
