import numpy as np

from ._bounds import Bounds

def suspects(
    bounds: Bounds, rows: np.ndarray, least_heights: np.ndarray, start: float, end: float
) -> list[tuple[float, float, int, float]]: ...
