import numpy as np

class BlockSweep:
    def __init__(
        self, starts: np.ndarray, columns: np.ndarray, entries: np.ndarray, firsts: np.ndarray, rows: np.ndarray
    ) -> None: ...
    def improve(self, side: np.ndarray, x: np.ndarray) -> None: ...
