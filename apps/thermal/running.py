"""Meshes and runs the cases, and compares their probes with the references."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

import dynbc_petsc as dynbc

from . import references

CASES = Path(__file__).parent / "cases"

ANSWERS: dict[str, Callable[..., float]] = {
    "radiating-bar": lambda t, *point: references.radiating_bar(),
    "swinging-bar": lambda t, x, y: references.swinging_bar(x, t),
    "cooled-plate": lambda t, x, y: references.cooled_plate(x, y),
    "heated-tube": lambda t, x, y: references.heated_tube(x, y),
    "nonlinear-wall": lambda t, *point: references.nonlinear_wall(t),
    "freezing-bar": lambda t, x, y: references.freezing_bar(x, t),
    "circuit-board": lambda t, *point: references.board_peak(copper_height=1.6e-3),
    "buried-copper": lambda t, *point: references.board_peak(copper_height=0.8e-3),
    "meshed-copper": lambda t, *point: references.board_peak(copper_height=0.8e-3),
    "contact": lambda t, *point: references.contact(),
}
"""By case, the temperature at a time and at one of its probes."""


@dataclass(frozen=True)
class Comparison:
    """The first probe's last value, `found` and `expected`, and the largest `error` of all probes and steps.

    `balance` is a share of the largest heat rate in its row.
    """

    found: float
    expected: float
    error: float
    balance: float
    unknowns: int
    seconds: float


def meshed(geometry: Path, folder: Path) -> Path:
    """As by `gmsh -3`, on the first rank."""
    path = folder / f"{geometry.stem}.msh"
    if MPI.COMM_WORLD.rank == 0:
        import gmsh

        gmsh.initialize(readConfigFiles=False)
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(geometry))
        gmsh.model.mesh.generate(3)
        gmsh.write(str(path))
        gmsh.finalize()
    return MPI.COMM_WORLD.bcast(path)


def load(name: str, folder: Path) -> dynbc.Problem:
    """A case, with its mesh made in the `folder`. It writes nothing."""
    problem = dynbc.load_case(CASES / f"{name}.toml", options={"output.directory": "none"})
    mesh = meshed(Path(problem.mesh.file).with_suffix(".geo"), folder)
    return replace(problem, mesh=replace(problem.mesh, file=mesh))


def compare(problem: dynbc.Problem, answer: Callable[..., float]) -> Comparison:
    started = time.process_time()
    result = dynbc.solve(problem)
    seconds, rows = time.process_time() - started, result.history[-1:]
    if problem.time is not None:  # Nothing is promised within the first step.
        rows = [row for row in result.history if row["time"] >= problem.time.end / 100]
    probes = list(enumerate(problem.output.probes, 1))
    found = np.array([[row[f"probe_{number}"] for number, _ in probes] for row in rows])
    expected = np.array([[answer(row["time"], *point) for _, point in probes] for row in rows])
    balance = max(abs(row["balance"]) / _largest_rate(row) for row in result.history)
    error, unknowns = np.abs(found - expected).max(), int(result.column("dofs")[-1])
    return Comparison(found[-1, 0], expected[-1, 0], error, balance, unknowns, seconds)


def _largest_rate(row: dict[str, float]) -> float:
    prefixes = "heat_", "flow_", "convection_", "radiation_"
    return max(abs(value) for name, value in row.items() if name.startswith(prefixes))
