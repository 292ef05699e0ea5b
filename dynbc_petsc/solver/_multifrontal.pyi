import numpy as np

class Fronts:
    size: int
    def __init__(self, *arrays: np.ndarray) -> None: ...

def factor(fronts: Fronts, transposes: list, matrices: list, weights: np.ndarray, factors: np.ndarray) -> bool: ...
def add_solution(
    fronts: Fronts,
    factors: np.ndarray,
    mixing: np.ndarray,
    right_sides: np.ndarray,
    spreading: np.ndarray,
    solutions: np.ndarray,
    transposed: bool,
) -> None: ...
