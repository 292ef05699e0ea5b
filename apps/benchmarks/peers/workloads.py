"""The benchmark's problems, stated once for every code. The laser is in laser.py, and the binding in binding.py.

With α = κ = 1, unit capacities and p = u on Γ, each one asks for u such that, for all v,

    (∂t u, v)_Ω + (∂t u, v)_Γ + (∇u, ∇v)_Ω + (∇_Γ u, ∇_Γ v)_Γ + σ (u, v)_Ω + σ (u, v)_Γ = (f, v)_Ω + (g, v)_Γ.

Stationary problems drop the first two terms and have σ = 1. Transient ones have σ = 0 and start from u = 0.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import permutations, product
from typing import Any

import binding
import laser

Point = tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Workload:
    """`g` is an expression in x, y, z and t, as in a case file, and `g_with` the same as a function."""

    shape: str
    f: float
    g: str
    g_with: Callable[..., Any]

    def surface_source(self, library: Any, x: Any, y: Any, z: Any = 0, t: Any = None) -> Any:
        """g, with cos and exp taken from `library`: math, numpy, ufl or ngsolve."""
        return self.g_with(library, x, y, z, t)


@dataclass(frozen=True, kw_only=True)
class ToSize(Workload):
    """P1 with Dörfler marking, up to the first mesh on which u has at least `unknowns` unknowns."""

    unknowns: int
    fraction: float = 0.25


@dataclass(frozen=True, kw_only=True)
class ToAccuracy(Workload):
    """Any mesh and any order up to 4, to an absolute `error` in H¹(Ω) × H¹(Γ)."""

    error: float
    limit_energy: float

    def true_error(self, energy: float) -> float:
        """The energy norm is that norm, so a conforming solution's squared error is its defect of energy."""
        return math.sqrt(abs(self.limit_energy - energy))


@dataclass(frozen=True, kw_only=True)
class Transient(Workload):
    """Implicit Euler, with g taken at the end of each step. `probes` are where the final u is reported."""

    start: float
    step: float
    probes: tuple[Point, ...]
    steps: int = 200

    @property
    def times(self) -> list[float]:
        return [self.start + number * self.step for number in range(1, self.steps + 1)]


@dataclass(frozen=True, kw_only=True)
class OnFixedMesh(Transient):
    """P1 on the first mesh after every cell has been bisected `bisections` times."""

    bisections: int


@dataclass(frozen=True, kw_only=True)
class ToFinalAccuracy(Transient):
    """Any meshes and any order up to 4, to a relative `error` at the final time, as samples.py measures it."""

    error: float


LSHAPE = ToSize(
    shape="lshape",
    f=4.0,
    g="4*(x*x - x + y*y - y)",
    g_with=lambda m, x, y, z, t: 4 * (x * x - x + y * y - y),
    unknowns=500_000,
)
FICHERA = ToSize(
    shape="fichera",
    f=4.0,
    g="4*(x*x - x + y*y - y + z*z - z)",
    g_with=lambda m, x, y, z, t: 4 * (x * x - x + y * y - y + z * z - z),
    unknowns=300_000,
)
TRAVELLING = ToFinalAccuracy(
    shape="square",
    f=0.0,
    g="100*exp(-((x - 0.1 - 0.8*t)**2 + y**2)/0.01**2)",
    g_with=lambda m, x, y, z, t: 100 * m.exp(-((x - 0.1 - 0.8 * t) ** 2 + y**2) / 0.01**2),
    start=0.0,
    step=0.005,
    error=1e-3,
    probes=((0.9, 0.0), (0.9, 0.02), (0.5, 0.0), (0.5, 0.5), (0.1, 0.9)),
)
# The limit of ∫fu + ∫gu is from limit_energy.py, whose orders 10 to 12 agree to these 14 digits.
OSCILLATING = ToAccuracy(
    shape="square",
    f=0.04,
    g="x*y*cos(10*pi*x)*cos(10*pi*y)",
    g_with=lambda m, x, y, z, t: x * y * m.cos(10 * math.pi * x) * m.cos(10 * math.pi * y),
    error=1e-6,
    limit_energy=6.8729270472641e-4,
)
# 513² = 263,169 vertices and 524,288 triangles.
FIXED = OnFixedMesh(
    shape="square",
    f=0.1,
    g="x*y*cos(pi*t*x)*cos(pi*t*y)",
    g_with=lambda m, x, y, z, t: x * y * m.cos(math.pi * t * x) * m.cos(math.pi * t * y),
    start=1.0,
    step=0.015,
    bisections=15,
    probes=((0.5, 0.5), (1.0, 1.0), (0.75, 1.0), (0.1, 0.9)),
)

WORKLOADS = {
    "lshape": LSHAPE,
    "fichera": FICHERA,
    "travelling": TRAVELLING,
    "oscillating": OSCILLATING,
    "fixed": FIXED,
    "laser": laser.CIRCLE,
    "laser-spiral": laser.SPIRAL,
    "binding": binding.Binding(),
}


def first_mesh(shape: str) -> tuple[list[Point], list[list[int]]]:
    """Vertices and cells. The L-shape and the Fichera corner lack the half-size box that touches (1, …, 1)."""
    corners = list(product((0.0, 1.0), repeat=3 if shape == "fichera" else 2))
    if shape != "square":
        corners.pop()
    split = _kuhn_tetrahedra if shape == "fichera" else _four_triangles
    numbers: dict[Point, int] = {}
    cells = [[numbers.setdefault(point, len(numbers)) for point in cell] for box in corners for cell in split(box)]
    return list(numbers), cells


def _four_triangles(corner: Point) -> list[list[Point]]:
    """The square between `corner` and (½, ½), cut by both diagonals."""
    x, y = corner
    ring = [(x, y), (0.5, y), (0.5, 0.5), (x, 0.5)]
    return [[ring[side - 1], ring[side], ((x + 0.5) / 2, (y + 0.5) / 2)] for side in range(4)]


def _kuhn_tetrahedra(corner: Point) -> list[list[Point]]:
    """The cube between `corner` and (½, ½, ½), with one tetrahedron for each path along its edges between them."""
    return [
        [tuple(0.5 if axis in path[:walked] else corner[axis] for axis in range(3)) for walked in range(4)]
        for path in permutations(range(3))
    ]
