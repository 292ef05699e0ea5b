import numpy as np

from ..expressions._machine import Machine
from ..mesh.simplices import Simplices
from ._sampling import Sampler
from .subdivision import Plan, Tables

class Projector(Sampler):
    tall: float
    doubt: np.ndarray
    exhausted: np.ndarray
    def __init__(
        self, machine: Machine, mesh: Simplices, plan: Plan, tables: Tables, t: float, fields: list[np.ndarray],
        polynomial: np.ndarray, remainder: np.ndarray,
    ) -> None: ...
    def spread(self, cells: np.ndarray) -> float: ...
    def project(self, cells: np.ndarray, scale: float, tolerance: float, budget: int) -> None: ...
