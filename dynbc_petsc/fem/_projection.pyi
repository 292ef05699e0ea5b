import numpy as np

from ..expressions._machine import Machine
from ..mesh.simplices import Simplices
from .subdivision import Plan, Tables

class BadValue(Exception): ...

class Rule:
    def __init__(self, points: np.ndarray, weights: np.ndarray, basis: np.ndarray) -> None: ...

class Projector:
    polynomial: np.ndarray
    remainder: np.ndarray
    tall: float
    doubt: np.ndarray
    exhausted: np.ndarray
    def __init__(
        self, machine: Machine, mesh: Simplices, plan: Plan, tables: Tables, t: float, fields: list[np.ndarray],
        polynomial: np.ndarray, remainder: np.ndarray,
    ) -> None: ...
    def spread(self, cells: np.ndarray) -> float: ...
    def largest(self, cells: np.ndarray) -> float: ...
    def project(self, cells: np.ndarray, scale: float, tolerance: float, budget: int) -> None: ...
