"""binding.toml against a spectral solver: on the ball, and on its cross-section as a body of revolution."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
from scipy.spatial import Delaunay

import dynbc_petsc as dynbc

from .running import at_time, load, with_volume_of_ball

TABLE = {
    0.1: (0.780655479, 0.073114840, 0.155589533, 0.000660761),
    1: (0.342727385, 0.219090872, 0.380176001, 0.026243814),
    5: (0.301348330, 0.232883890, 0.359063775, 0.109433752),
}
"""By time: the means of A and B, and B at z = 1 and at z = −1."""


def on_ball(vertices: int, folder: Path) -> dynbc.Problem:
    """With so many `vertices` on the surface, which limits the accuracy. The mesh is written to the `folder`.

    Near the south pole 1 + z is as small as the gap between the sphere and a facet, so X starts with its value at the
    nearest point of the sphere.
    """
    points, path = _shells(vertices), folder / "ball.vtu"
    meshio.write_points_cells(path, points, [("tetra", Delaunay(points).simplices)])
    problem = load("binding", 2, {"fields.X.initial": "1 + z/sqrt(x^2 + y^2 + z^2)"})
    return replace(problem, mesh=dynbc.Mesh(file=path))


def _shells(count: int) -> np.ndarray:
    """The centre, and Fibonacci lattices from pole to pole, each twice as wide-meshed as the one around it."""
    shells, radius = [np.zeros((1, 3))], 1.0
    while count >= 20:
        z = np.r_[1, np.linspace(1, -1, 2 * count + 1)[3:-3:2], -1]
        angles, rings = np.pi * (3 - np.sqrt(5)) * np.arange(count), np.sqrt(1 - z**2)
        shells.append(radius * np.column_stack([rings * np.cos(angles), rings * np.sin(angles), z]))
        radius, count = radius * (1 - 1.2 * np.sqrt(4 * np.pi / count)), count // 4
    return np.vstack(shells)


def on_section(refine: int) -> dynbc.Problem:
    """The axis is y."""
    problem = load("binding", 2, {"fields.A.initial": "1 + y/2", "fields.X.initial": "1 + y"})
    return replace(
        problem,
        mesh=dynbc.Mesh(file=Path(__file__).with_name("half-disk.msh"), refine=refine, axisymmetric=True),
        surface=dynbc.Surface(parts={"arc": dynbc.Part(shape=dynbc.Circle(radius=1))}),
        output=replace(problem.output, probes=[[0, 1], [0, -1]]),
    )


def relative_errors(problem: dynbc.Problem, tolerance: float) -> np.ndarray:
    """Of the entries of the `TABLE`."""
    time = dynbc.Time(end=5, step=1e-3, method="radau2a-2", tolerance=tolerance, hit=list(TABLE))
    problem = with_volume_of_ball(problem)
    result = dynbc.solve(replace(problem, time=time, adapt=replace(problem.adapt, estimate_every=0)))
    sizes = {"integral_A": 4 * np.pi / 3, "integral_B": 4 * np.pi, "probe_1_B": 1, "probe_2_B": 1}
    found = [[at_time(result, t)[name] / size for name, size in sizes.items()] for t in TABLE]
    return np.abs(np.divide(found, list(TABLE.values())) - 1)
