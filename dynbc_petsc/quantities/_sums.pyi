"""Types of the compiled module; the .pyx file says what its functions do."""

import numpy as np

from ..mesh.simplices import Simplices

def add_by_label(
    sums: np.ndarray, factor: float, labels: np.ndarray, cellwise: np.ndarray, volumes: np.ndarray
) -> None: ...
def add_functionals(
    sums: np.ndarray, factor: float, places: np.ndarray, dofs: np.ndarray, weights: np.ndarray, values: np.ndarray
) -> None: ...
def balance_level(supply: np.ndarray, sink: np.ndarray) -> float: ...
def pairs_in_boxes(
    mesh: Simplices, cells: np.ndarray, points: np.ndarray, margin: float, slack: float
) -> tuple[np.ndarray, np.ndarray]: ...
def range_of(values: np.ndarray) -> tuple[float, float]: ...
def first_place(values: np.ndarray, points: np.ndarray, side: float, level: float) -> list[float]: ...

class Search:
    def __init__(
        self,
        points: np.ndarray,
        table: np.ndarray,
        neighbours: np.ndarray,
        coarse: np.ndarray,
        bernstein: np.ndarray,
        nodal: int,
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
