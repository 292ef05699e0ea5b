"""Problems with a known solution on the square and the cube.

The solution is u = c + b. c is the product of cos πx_i, whose normal derivative vanishes, so that no corner or edge
gains a source. b is sin πx_d times the product of the other sin² πx_i: it has no trace, and makes the multiplier.
"""

from __future__ import annotations

import dynbc_petsc as dynbc

from .problems import elements

_TERMS = {
    "square": {
        "d": "2",
        "c": "cos(pi*x)*cos(pi*y)",
        "c_x": "-pi*sin(pi*x)*cos(pi*y)",
        "b": "sin(pi*x)^2*sin(pi*y)",
        "b_x": "pi*sin(2*pi*x)*sin(pi*y)",
        "b_laplace": "2*pi^2*cos(2*pi*x)*sin(pi*y) - pi^2*b",
        "b_normal": "-pi*sin(pi*x)^2",
    },
    "cube": {
        "d": "3",
        "c": "cos(pi*x)*cos(pi*y)*cos(pi*z)",
        "c_x": "-pi*sin(pi*x)*cos(pi*y)*cos(pi*z)",
        "b": "sin(pi*x)^2*sin(pi*y)^2*sin(pi*z)",
        "b_x": "pi*sin(2*pi*x)*sin(pi*y)^2*sin(pi*z)",
        "b_laplace": "2*pi^2*(cos(2*pi*x)*sin(pi*y)^2 + sin(pi*x)^2*cos(2*pi*y))*sin(pi*z) - pi^2*b",
        "b_normal": "-pi*sin(pi*x)^2*sin(pi*y)^2",
    },
}

COEFFICIENTS = {
    "constant": {"alpha": "1", "alpha_x": "0", "kappa": "1", "kappa_x": "0"},
    "varying": {"alpha": "exp(x)", "alpha_x": "exp(x)", "kappa": "1 + 3*x^2", "kappa_x": "6*x"},
    "reacting": {"alpha": "1", "alpha_x": "0", "kappa": "0", "kappa_x": "0"},
    "jumping": {"alpha": "where(x < 0.5, 1, 10)", "kappa": "alpha"},
}
"""Diffusions that depend on x alone, with their derivatives."""

_SMOOTH = {
    "exact": "c + b",
    "f": "exact - alpha*(b_laplace - d*pi^2*c) - alpha_x*(c_x + b_x)",
    "g": "c + kappa*(d - 1)*pi^2*c - kappa_x*c_x + alpha*b_normal",
}
# c vanishes where the diffusions jump, so c/α is continuous there and so is its flux.
_KINKED = {"exact": "c/alpha", "f": "exact + d*pi^2*c", "g": "exact + (d - 1)*pi^2*c"}


def stationary(shape: str, spaces: str, levels: int, coefficients: str = "constant") -> dynbc.Problem:
    """The problem with σ = 1, on the first mesh and `levels` uniform refinements of it."""
    names = _TERMS[shape] | COEFFICIENTS[coefficients] | (_KINKED if coefficients == "jumping" else _SMOOTH)
    alpha, kappa, f, g, exact = (dynbc.expression(names[name], names) for name in ("alpha", "kappa", "f", "g", "exact"))
    return dynbc.Problem(
        mesh=dynbc.Mesh(shape=shape),
        bulk=dynbc.Bulk(diffusion=alpha, reaction=1, source=f),
        surface=dynbc.Surface(diffusion=kappa, reaction=1, source=g),
        solution=dynbc.Solution(exact=exact),
        elements=elements(spaces),
        adapt=dynbc.Adapt(strategy="uniform", max_levels=levels),
        output=dynbc.Output(directory=None),
    )


def expected_order(spaces: str, coefficients: str = "constant") -> float:
    """The order in h of the best approximation of (u, p, λ), in the norms of the error."""
    u, p, multiplier = elements(spaces).degrees
    return min(u, p + 1, multiplier + 1) if coefficients == "reacting" else min(u, p, multiplier + 1.5)


def decaying(steps: int) -> dynbc.Problem:
    """u = exp(−t)(c + b) on the square, with elements so fine that the error is that of the time steps."""
    names = _TERMS["square"]
    f, g, exact = (
        dynbc.expression(f"exp(-t)*({factor})", names)
        for factor in ("2*pi^2*c - b_laplace - c - b", "pi^2*c + b_normal - c", "c + b")
    )
    return dynbc.Problem(
        mesh=dynbc.Mesh(shape="square", refine=3),
        bulk=dynbc.Bulk(source=f),
        surface=dynbc.Surface(source=g),
        solution=dynbc.Solution(initial=exact, exact=exact),
        elements=elements("P4/P4/P4"),
        time=dynbc.Time(end=1, step=1 / steps),
        adapt=dynbc.Adapt(strategy="none"),
        output=dynbc.Output(directory=None),
    )


def hot_spot(tolerance: float) -> dynbc.Problem:
    """Heat that spreads from the boundary with no source, so that ∫u + ∫p is known to stay as it is."""
    return dynbc.Problem(
        mesh=dynbc.Mesh(shape="square"),
        solution=dynbc.Solution(initial=dynbc.expression("exp(-80*((x - 0.3)^2 + y^2))")),
        time=dynbc.Time(end=0.1, step=0.005),
        adapt=dynbc.Adapt(tolerance=tolerance),
        output=dynbc.Output(directory=None),
    )
