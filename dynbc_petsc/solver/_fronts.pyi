import numpy as np

from .subtrees import Subtrees

class Fronts:
    subtrees: Subtrees
    ratios: memoryview
    size: int
    update_room: int
    def __init__(self, subtrees: Subtrees, ratios: np.ndarray) -> None: ...
