"""Types of the compiled module; the .pyx file says what its functions do."""

import numpy as np

from ..mesh.simplices import Simplices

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
