"""Types of the compiled module; the .pyx file says what its functions do."""

import numpy as np

MAX_LEVEL: int

def scrambled(numbers: np.ndarray) -> np.ndarray: ...
def reach(keys: np.ndarray, cuts: np.ndarray) -> np.ndarray: ...
def overlap(these: np.ndarray, those: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...
def corner_names(
    keys: np.ndarray, root_names: np.ndarray, root_tags: np.ndarray, children: np.ndarray, child_tags: np.ndarray
) -> np.ndarray: ...
def carry(
    source: np.ndarray,
    source_keys: np.ndarray,
    source_tags: np.ndarray,
    source_cells: np.ndarray,
    target: np.ndarray,
    target_keys: np.ndarray,
    target_tags: np.ndarray,
    target_cells: np.ndarray,
    halves: np.ndarray,
    child_tags: np.ndarray,
) -> None: ...
