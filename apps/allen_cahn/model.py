"""The Allen–Cahn equation as the gradient flow of an energy with a share on the wall.

    E = ∫_Ω ε²/2 |∇u|² + (1 − u²)²/4  +  ∫_Γ ε³/2 |∇p|² − γ (p − p³/3)

An interface costs 2√2/3 ε per length, so by Young's law γ = cos θ · ε/√2 makes θ the contact angle at rest.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import factorial
from pathlib import Path
from typing import Any

import numpy as np

import dynbc_petsc as dynbc


@dataclass(frozen=True)
class AllenCahn:
    """A flower-shaped island of the phase u = 1, and a drop of it on the bottom wall. `width` is ε."""

    width: float = 0.02
    angle: float = np.pi / 3

    @property
    def wetting(self) -> float:
        return np.cos(self.angle) * self.width / np.sqrt(2)

    def initial(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        flower = 0.19 + 0.06 * np.cos(5 * np.arctan2(y - 0.68, x - 0.62)) - np.hypot(x - 0.62, y - 0.68)
        drop = 0.22 - np.hypot(x - 0.4, y - 0.14)
        return np.tanh(np.maximum(flower, drop) / (np.sqrt(2) * self.width))

    def problem(self, end: float, tolerance: float, time_tolerance: float, directory: Path | None) -> dynbc.Problem:
        return dynbc.Problem(
            mesh=dynbc.Mesh(shape="square", refine=1),
            bulk=dynbc.Bulk(diffusion=self.width**2, source=dynbc.expression("u - u^3")),
            surface=dynbc.Surface(
                capacity=self.width, diffusion=self.width**3, source=lambda p: self.wetting * (1 - p**2)
            ),
            solution=dynbc.Solution(initial=self.initial),
            time=dynbc.Time(end=end, step=0.5, method="radau2a-2", tolerance=time_tolerance),
            adapt=dynbc.Adapt(tolerance=tolerance, fraction=0.3, weights="robust"),
            output=dynbc.Output(directory=directory),
        )

    def energy(self, frame: dict[str, Any]) -> float:
        """The exact energy of the P1 fields in a `frame`, or of a rank's share of them."""
        in_bulk = _integral(frame["bulk"], "u", self.width**2, lambda u: (1 - u**2) ** 2 / 4)
        return in_bulk + _integral(frame["surface"], "p", self.width**3, lambda p: -self.wetting * (p - p**3 / 3))


def _integral(piece: Any, name: str, diffusion: float, potential: Callable[[np.ndarray], np.ndarray]) -> float:
    corners, values = piece.points[piece.cells], piece.point_data[name][piece.cells]
    edges, rises = corners[:, 1:] - corners[:, :1], values[:, 1:] - values[:, :1]
    gram = edges @ edges.swapaxes(1, 2)
    squared_gradients = np.einsum("ci,cij,cj->c", rises, np.linalg.inv(gram), rises)
    points, weights = _quadrature(piece.dim)
    densities = diffusion / 2 * squared_gradients + potential(values @ points) @ weights
    return float(densities @ np.sqrt(np.linalg.det(gram))) / factorial(piece.dim)


def _quadrature(dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Barycentric points as columns, and weights that give the mean of a quartic on an interval or a triangle."""
    nodes, weights = np.polynomial.legendre.leggauss(3)
    nodes, weights = (nodes + 1) / 2, weights / 2
    if dim == 1:
        return np.array([1 - nodes, nodes]), weights
    s, t = np.repeat(nodes, 3), np.tile(nodes, 3)
    return np.array([1 - s, s * (1 - t), s * t]), 2 * s * np.outer(weights, weights).ravel()


class EnergyLog:
    """An observer that keeps the step, time and energy of every state, summed over the ranks of `comm`."""

    def __init__(self, model: AllenCahn, comm: Any) -> None:
        self.model, self.comm = model, comm
        self.rows: list[tuple[int, float, float]] = []

    def report(self, report: Any) -> None:
        self.rows.append((report.index, report.time, self.comm.allreduce(self.model.energy(report.frame()))))

    def note(self, message: str) -> None:
        if self.comm.rank == 0:
            print(message)

    @property
    def changes(self) -> np.ndarray:
        return np.diff([energy for _, _, energy in self.rows])
