"""The membrane between two disks, as two compartments and as a cut."""

from __future__ import annotations

from typing import Any

import numpy as np

import dynbc_petsc as dynbc

from .integrals import Quadrature
from .running import Measured, load

DISK = 3
"""The inner region's number in the mesh file."""


def as_cut(permeability: float, levels: int) -> tuple[dynbc.Result, np.ndarray]:
    """With the errors in L² by level, on the disk and on the ring."""

    def errors(frame: dict[str, Any]) -> list[float]:
        rule, inside = Quadrature(frame["bulk"]), frame["bulk"].cell_data["region"][:, None] == DISK
        x, y = rule.coordinates
        factor = np.where(inside, 8 * permeability, 4 * (2 * permeability + 1 + 1 / (x**2 + y**2)))
        squares = (rule.values("u") - factor * x / (8 * permeability + 5)) ** 2
        return [np.sqrt(rule.integral(squares * side)) for side in (inside, ~inside)]

    problem = load("contact", 1, {"constants.P": permeability, "adapt.max_levels": levels})
    result = dynbc.solve(problem, observers=[measured := Measured(errors)])
    return result, np.array(measured.values)


def as_compartments(permeability: float, levels: int) -> tuple[dynbc.Result, np.ndarray]:
    """Likewise."""
    result = dynbc.solve(load("membrane", 1, {"constants.P": permeability, "adapt.max_levels": levels}))
    return result, np.column_stack([result.column(f"error_{name}_l2") for name in ("inner", "outer")])
