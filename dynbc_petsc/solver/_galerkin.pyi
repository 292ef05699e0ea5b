"""Types of the compiled module; the .pyx file says what its functions do."""


import numpy as np

def flag_needed(parents: np.ndarray, keep: np.ndarray) -> None: ...
def peel(parents: np.ndarray, keep: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
def coarsen(
    starts: np.ndarray, columns: np.ndarray, entries: np.ndarray, pairs: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
