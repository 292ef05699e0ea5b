import numpy as np

from ._fronts import Fronts

def sweep(fronts: Fronts, common: bool, is_forward: bool, factor: np.ndarray, x: np.ndarray) -> None: ...
def collect(fronts: Fronts, mixing: np.ndarray, sides: np.ndarray) -> np.ndarray: ...
def spread(fronts: Fronts, x: np.ndarray, spreading: np.ndarray, sums: np.ndarray) -> None: ...
def open_gaps(
    compliance: float,
    p: np.ndarray,
    u: np.ndarray,
    ratios: np.ndarray,
    side: np.ndarray,
    image: np.ndarray,
    solution: np.ndarray,
) -> None: ...
def rounded(numbers: np.ndarray) -> np.ndarray: ...
