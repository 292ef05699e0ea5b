import numpy as np

from ._fronts import Fronts

def factor(
    fronts: Fronts,
    common: bool,
    transposes: list,
    matrices: list,
    weights: np.ndarray,
    factors: np.ndarray,
    updates: np.ndarray,
) -> bool: ...
