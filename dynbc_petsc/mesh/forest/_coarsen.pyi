"""Types of the compiled module; the .pyx file says what its functions do."""

import numpy as np

def require(
    keep: np.ndarray, allowance: np.ndarray, leaf_nodes: np.ndarray, node_vertices: np.ndarray, node_parents: np.ndarray
) -> None: ...
def close(keep: np.ndarray, node_vertices: np.ndarray, node_parents: np.ndarray) -> bool: ...
def leaves(
    keep: np.ndarray, keys: np.ndarray, leaf_nodes: np.ndarray, node_vertices: np.ndarray, node_parents: np.ndarray
) -> np.ndarray: ...
