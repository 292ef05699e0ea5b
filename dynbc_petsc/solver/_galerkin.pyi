"""Types of the compiled module; the .pyx file says what its functions do."""

import numpy as np

def flag_needed(parents: np.ndarray, keep: np.ndarray) -> None: ...
def peel(parents: np.ndarray, keep: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
def coarsen(
    starts: np.ndarray, columns: np.ndarray, entries: np.ndarray, pairs: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
def own_pairs(
    pairs: np.ndarray,
    owners: np.ndarray,
    index: np.ndarray,
    first: int,
    count: int,
    target: np.ndarray,
    others: list[int],
) -> int: ...
def interpolate(
    pairs: np.ndarray, weights: np.ndarray, coarse: np.ndarray, others: np.ndarray, fine: np.ndarray
) -> None: ...
def restrict(
    pairs: np.ndarray, weights: np.ndarray, coarse: np.ndarray, others: np.ndarray, fine: np.ndarray
) -> None: ...
