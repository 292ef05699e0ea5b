import numpy as np

CODES: dict[str, int]

class Machine:
    size: int
    root: int
    fields: int
    def __init__(
        self, instructions: np.ndarray, numbers: np.ndarray, root: int, fields: int, knots: np.ndarray,
        heights: np.ndarray,
    ) -> None: ...
    def at(self, t: float) -> float: ...
    def history(self, times: np.ndarray) -> np.ndarray: ...
