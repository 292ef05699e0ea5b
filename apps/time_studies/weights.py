"""The estimator over the true error in the energy norm, for σ u − α Δu = f and σ p − κ Δ_Γ p + λ = g."""

from __future__ import annotations

import numpy as np

import dynbc_petsc as dynbc
from dynbc_petsc import expression

Tables = tuple[dynbc.Bulk, dynbc.Surface, str]


def smooth(sigma: float, alpha: float, kappa: float) -> Tables:
    u = "cos(pi*x)*cos(pi*y)"
    return (
        dynbc.Bulk(diffusion=alpha, reaction=sigma, source=expression(f"({sigma} + 2*{alpha}*pi^2)*{u}")),
        dynbc.Surface(diffusion=kappa, reaction=sigma, source=expression(f"({sigma} + {kappa}*pi^2)*{u}")),
        u,
    )


def layer(sigma: float, alpha: float, kappa: float) -> Tables:
    """A boundary layer of width √(α/σ) along the left side, which alone is dynamic."""
    decay = np.sqrt(np.pi**2 + sigma / alpha)
    u = f"exp(-{decay}*x)*cos(pi*y)"
    source = expression(f"({sigma} + {kappa}*pi^2 + {alpha * decay})*cos(pi*y)")
    parts = {
        "left": dynbc.Part(type="dynamic", diffusion=kappa, reaction=sigma, source=source),
        "right": dynbc.Part(value=expression(f"-{alpha * decay}*{u}")),
    }
    return dynbc.Bulk(diffusion=alpha, reaction=sigma), dynbc.Surface(type="flux", parts=parts), u


SOLUTIONS = {"smooth": smooth, "layer": layer}
SIGMAS = 1.0, 1e2, 1e4, 1e6, 1e8
DIFFUSIONS = (1e-3, 1.0), (1.0, 1.0), (1e3, 1.0)
"""Pairs of α and κ."""


def effectivity(
    solution: str, sigma: float, alpha: float, kappa: float, weights: str, dofs: int | None = None
) -> float:
    """With P1 on a uniform mesh of 1,024 cells, or on the first adaptive one with `dofs` unknowns."""
    bulk, surface, u = SOLUTIONS[solution](sigma, alpha, kappa)
    problem = dynbc.Problem(
        mesh=dynbc.Mesh(shape="square", refine=1 if dofs else 3),
        bulk=bulk,
        surface=surface,
        solution=dynbc.Solution(exact=expression(u)),
        adapt=dynbc.Adapt(strategy="doerfler" if dofs else "none", fraction=0.5, max_dofs=dofs, weights=weights),
        output=dynbc.Output(directory=None),
    )
    row = dynbc.solve(problem).history[-1]
    energy = sum(
        diffusion * row[f"error_{field}"] ** 2 + (sigma - diffusion) * row[f"error_{field}_l2"] ** 2
        for field, diffusion in (("u", alpha), ("p", kappa))
    )
    return row["estimator"] / np.sqrt(energy)
