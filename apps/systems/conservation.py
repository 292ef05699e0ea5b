"""Binding in a square or a cube, on meshes that follow a spot of receptors as it spreads."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import dynbc_petsc as dynbc


class Drift(NamedTuple):
    """The largest relative changes of the two conserved sums, and the unknowns of each step."""

    ligand: float
    receptors: float
    unknowns: np.ndarray


def drift(shape: str, method: str, scale: float, tolerance: float) -> Drift:
    """A is `scale` times as large as X and B. A pulse of a field C makes the meshes grow again halfway."""
    names = ["A", "X", "B"]
    problem = dynbc.Problem(
        mesh=dynbc.Mesh(shape=shape),
        fields={
            "A": dynbc.Field(on="bulk", initial=dynbc.expression(f"{scale}*(1 + x*y)")),
            "X": dynbc.Field(on="surface", diffusion=0.1, initial=dynbc.expression("1 + 5*x^4")),
            "B": dynbc.Field(on="surface", diffusion=0.01),
            "C": dynbc.Field(on="bulk", source=dynbc.expression(f"{max(scale, 1)}*200*(0.4 < t < 0.6)*(1 - x)^8*y^8")),
        },
        reactions={
            "binding": dynbc.Reaction(
                equation=f"{scale} A + X <-> B", rate=dynbc.expression(f"A/{scale}*X - B", fields=names)
            )
        },
        time=dynbc.Time(end=1, step=0.2, method=method),
        adapt=dynbc.Adapt(tolerance=tolerance * max(scale, 1), weights="robust", fraction=0.6),
        output=dynbc.Output(directory=None),
    )
    result, area = dynbc.solve(problem), {"square": 4, "cube": 6}[shape]
    ligand = result.column("integral_A") / scale + result.column("integral_B")
    receptors = result.column("integral_X") + result.column("integral_B")
    # x⁴ is 1 on one side, 0 on the opposite one, and has the mean 1/5 on the others.
    first_receptors = area + 5 * (1 + (area - 2) / 5)
    return Drift(abs(ligand / 1.25 - 1).max(), abs(receptors / first_receptors - 1).max(), result.column("dofs"))
