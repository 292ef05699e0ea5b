import numpy as np

from ._fronts import Fronts

def add_solution(
    fronts: Fronts,
    factors: np.ndarray,
    mixing: np.ndarray,
    right_sides: np.ndarray,
    spreading: np.ndarray,
    solutions: np.ndarray,
    transposed: bool,
) -> None: ...
