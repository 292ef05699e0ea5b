"""The paper's problems, from the built-in examples."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import dynbc_petsc as dynbc


def elements(spaces: str) -> dynbc.Elements:
    """The spaces of u, p and λ from a name such as "P2/P2/DG0"."""
    u, p, multiplier = spaces.split("/")
    return dynbc.Elements(u=u, p=p, multiplier=multiplier)


def stationary(shape: str, spaces: str = "P1/P1/P1", *, errors: bool = False, **adapt: Any) -> dynbc.Problem:
    """The example on the square, the L-shape or the Fichera corner. `errors` are against twice refined meshes."""
    return replace(
        dynbc.load_case(shape),
        elements=elements(spaces),
        solution=dynbc.Solution(reference=errors),
        adapt=dynbc.Adapt(**adapt),
        output=dynbc.Output(directory=None),
    )


def parabolic(coarsen: str, *, end: float = 10, tolerance: float = 1e-3) -> dynbc.Problem:
    options = {"adapt.coarsen": coarsen, "adapt.tolerance": tolerance, "time.end": end}
    return replace(dynbc.load_case("parabolic", options=options), output=dynbc.Output(directory=None))
