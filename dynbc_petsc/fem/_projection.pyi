import numpy as np

from ..expressions._machine import Machine
from ..mesh.simplices import Simplices
from ._sampling import Sampler
from .subdivision import Plan, Tables

class Projector(Sampler):
    t: float
    tall: float
    boxes: memoryview
    def __init__(self, machine: Machine, mesh: Simplices, chosen: np.ndarray, plan: Plan, tables: Tables) -> None: ...
    def spread(self, box: np.ndarray) -> float: ...
    def project(self, some: np.ndarray | None, scale: float, tolerance: float, budget: int) -> None: ...
