"""Orders and iteration counts of the Runge–Kutta methods with constant steps."""

from __future__ import annotations

from math import comb, factorial

import numpy as np

import dynbc_petsc as dynbc
from dynbc_petsc import expression

ORDERS = {
    f"{family}-{stages}": 2 * stages - (family != "gauss")
    for family in ("radau2a", "radau1a", "gauss")
    for stages in (1, 2, 3)
}
SQUARE = dynbc.Mesh(shape="square")


def on_fixed_mesh(mesh: dynbc.Mesh = SQUARE, **tables: object) -> dynbc.Result:
    adapt = dynbc.Adapt(strategy="none", estimate_every=0)
    return dynbc.solve(dynbc.Problem(mesh=mesh, adapt=adapt, output=dynbc.Output(directory=None), **tables))


def stability_gap(method: str, z: float) -> float:
    """How far one step on u' = z u is from the method's stability function, a Padé approximant."""
    below = int(method[-1])
    above = ORDERS[method] - below

    def polynomial(degree: int, z: float) -> float:
        return sum(comb(degree, k) * factorial(above + below - k) * z**k for k in range(degree + 1))

    result = on_fixed_mesh(
        bulk=dynbc.Bulk(reaction=-z),
        surface=dynbc.Surface(reaction=-z),
        solution=dynbc.Solution(initial=1),
        time=dynbc.Time(end=1, step=1, method=method),
    )
    return np.abs(result.u([[0, 0], [0.3, 0.6]]) - polynomial(above, z) / polynomial(below, -z)).max()


def logistic_error(method: str, steps: int, sources: str = "implicit") -> float:
    """The final error for u' = (2 + t) u (1 − u), constant in space."""
    source = expression("(2 + t)*u*(1 - u)")
    result = on_fixed_mesh(
        bulk=dynbc.Bulk(source=source),
        surface=dynbc.Surface(source=source),
        solution=dynbc.Solution(initial=0.25),
        time=dynbc.Time(end=1, step=1 / steps, method=method, sources=sources),
    )
    return abs(result.column("integral_u")[-1] - 1 / (1 + 3 * np.exp(-2.5)))


def parabola_errors(
    method: str, steps: int, *, refine: int = 0, held: bool = False, capacity: str = "1", diffusion: str = "1"
) -> tuple[float, float]:
    """The final L² and H¹ errors for u = cos(2t) (1 + x²), which lies in P2: all of them stem from the steps.

    The right side is dynamic. With `held`, the left side is a Dirichlet part. `diffusion` may depend on t alone.
    """
    u, rate, flux = expression("cos(2*t)*(1 + x^2)"), "(-2*sin(2*t)*(1 + x^2))", f"2*({diffusion})*cos(2*t)"
    parts = {"right": dynbc.Part(type="dynamic", source=expression(f"{rate} + {flux}"))}
    if held:
        parts["left"] = dynbc.Part(type="dirichlet", value=u)
    last = on_fixed_mesh(
        dynbc.Mesh(shape="square", refine=refine),
        elements=dynbc.Elements(u="P2", p="P2"),
        bulk=dynbc.Bulk(
            capacity=expression(capacity),
            diffusion=expression(diffusion),
            source=expression(f"({capacity})*{rate} - {flux}"),
        ),
        surface=dynbc.Surface(type="flux", parts=parts),
        solution=dynbc.Solution(initial=u, exact=u),
        time=dynbc.Time(end=1, step=1 / steps, method=method),
    ).history[-1]
    return last["error_u_l2"], last["error_u"]


def iterations(method: str, refine: int, step: float) -> tuple[int, int]:
    """The unknowns per stage, and the outer iterations of a step from rest that reduce the residual by 10¹⁰."""
    result = on_fixed_mesh(
        dynbc.Mesh(shape="square", refine=refine),
        bulk=dynbc.Bulk(source=expression("1 + x*sin(7*y)")),
        surface=dynbc.Surface(source=expression("x*y*cos(10*pi*x)*cos(10*pi*y)")),
        time=dynbc.Time(end=step, step=step, method=method),
    )
    return result.column("dofs")[0], result.column("iterations")[0]
