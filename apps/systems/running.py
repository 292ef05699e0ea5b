"""Runs the case files of this folder with some keys changed."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import dynbc_petsc as dynbc


def load(name: str, degree: int = 1, options: Mapping[str, object] | None = None) -> dynbc.Problem:
    """All fields get elements of the `degree`, and nothing is written."""
    common = {"elements.u": f"P{degree}", "elements.p": f"P{degree}", "output.directory": "none"}
    return dynbc.load_case(Path(__file__).with_name(f"{name}.toml"), options=common | dict(options or {}))


def with_volume_of_ball(problem: dynbc.Problem) -> dynbc.Problem:
    """A mesh of the unit ball lies inside its sphere. Scaled to the right volume, it has most of that error removed."""
    one = {"one": dynbc.Field(on="bulk", diffusion=0, reaction=1, source=1)}
    plain = replace(problem, fields=one, reactions={}, time=None, elements=dynbc.Elements())
    scale = (4 * np.pi / 3 / dynbc.solve(plain).history[0]["integral_one"]) ** (1 / 3)
    parts = {
        name: replace(part, shape=replace(part.shape, radius=scale)) for name, part in problem.surface.parts.items()
    }
    return replace(
        problem,
        mesh=replace(problem.mesh, scale=scale),
        surface=dynbc.Surface(parts=parts),
        output=replace(problem.output, probes=[scale * np.array(probe) for probe in problem.output.probes]),
    )


def with_time(problem: dynbc.Problem, **keys: Any) -> dynbc.Problem:
    return replace(problem, time=replace(problem.time, **keys))


def at_time(result: dynbc.Result, t: float) -> dict[str, float]:
    return next(row for row in result.history if np.isclose(row["time"], t))


class Measured:
    """An observer that keeps `measure(frame)` of each state, the initial one included."""

    def __init__(self, measure: Callable[[dict[str, Any]], Any]) -> None:
        self._measure = measure
        self.times: list[float] = []
        self.values: list[Any] = []

    def report(self, report: Any) -> None:
        del self.times[report.index :], self.values[report.index :]  # A second pass begins again.
        self.times.append(report.time)
        self.values.append(self._measure(report.frame()))

    def note(self, message: str) -> None:
        pass

    def at(self, t: float) -> Any:
        return self.values[int(np.flatnonzero(np.isclose(self.times, t))[0])]
