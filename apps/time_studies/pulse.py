"""Automatic and constant steps on a problem with a short pulse of heat."""

from __future__ import annotations

import numpy as np

import dynbc_petsc as dynbc

from .methods import on_fixed_mesh

AMPLITUDE = "(1 + tanh((t - 0.3)/0.005))*exp(-t)"
RATE = f"(1 - tanh((t - 0.3)/0.005)^2)/0.005*exp(-t) - {AMPLITUDE}"


def run(steps: int = 100, tolerance: float | None = None, method: str = "radau2a-2") -> tuple[int, float]:
    """The number of steps, and the largest L² error at their ends, for u = AMPLITUDE · (1 + x²), which lies in P2."""
    right = dynbc.Part(type="dynamic", source=dynbc.expression(f"2*({RATE}) + 2*{AMPLITUDE}"))
    result = on_fixed_mesh(
        elements=dynbc.Elements(u="P2", p="P2"),
        bulk=dynbc.Bulk(source=dynbc.expression(f"({RATE})*(1 + x^2) - 2*{AMPLITUDE}")),
        surface=dynbc.Surface(type="flux", parts={"right": right}),
        solution=dynbc.Solution(exact=dynbc.expression(f"{AMPLITUDE}*(1 + x^2)")),
        time=dynbc.Time(
            end=1, step=1 / steps, method=method, tolerance=tolerance, max_step=0.02 if tolerance else None
        ),
    )
    return len(result.history), float(np.max(result.column("error_u_l2")))
