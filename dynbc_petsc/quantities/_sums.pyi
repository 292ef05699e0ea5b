"""Types of the compiled module; the .pyx file says what its functions do."""

import numpy as np

from ..mesh.simplices import Simplices

def add_by_label(
    sums: np.ndarray, factor: float, labels: np.ndarray, cellwise: np.ndarray, volumes: np.ndarray
) -> None: ...
def first_place(values: np.ndarray, points: np.ndarray, side: float, level: float) -> list[float]: ...

class Search:
    def __init__(
        self, points: np.ndarray, table: np.ndarray, neighbours: np.ndarray, coarse: np.ndarray, nodal: int
    ) -> None: ...
    def peaks(
        self,
        values: np.ndarray,
        dofs: np.ndarray,
        mesh: Simplices,
        present: np.ndarray | None,
        least: float,
        most: float,
        slack: float,
    ) -> tuple[np.ndarray, np.ndarray]: ...
