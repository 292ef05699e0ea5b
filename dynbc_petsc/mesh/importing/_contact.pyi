"""Types of the compiled module; the .pyx file says what its functions do."""

import numpy as np

from .simplices import Simplices

class Search:
    def __init__(
        self, mesh: Simplices, points: np.ndarray, owners: np.ndarray, vertices: np.ndarray, close: float
    ) -> None: ...
    def pairs(self, start: int, enough: int) -> tuple[int, np.ndarray, np.ndarray, np.ndarray, np.ndarray]: ...
