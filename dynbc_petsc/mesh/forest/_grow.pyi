"""Types of the compiled module; the .pyx file says what its functions do."""

from typing import Any

import numpy as np

def grow(
    keys: np.ndarray,
    root_cells: np.ndarray,
    root_names: np.ndarray,
    root_tags: np.ndarray,
    facet_parts: np.ndarray,
    facet_keys: np.ndarray,
    facet_orders: np.ndarray,
    shapes: np.ndarray,
    rules: Any,
    facet_rules: Any,
    root_entities: list[tuple[np.ndarray, int, np.ndarray]],
    root_labels: np.ndarray,
) -> tuple[Any, ...]: ...
def place(parents: np.ndarray, root_points: np.ndarray) -> np.ndarray: ...
def generations(parents: np.ndarray) -> np.ndarray: ...
def arrange(
    records: np.ndarray, points: np.ndarray, corners: np.ndarray, facet_vertices: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, int]: ...
