"""Pulses, spots and fronts that pass a probe within a few steps, where both solutions can be coarse alike."""

import numpy as np
import pytest

import dynbc_petsc as dynbc
from dynbc_petsc.expressions import compose

CASES = {  # The solution; the diffusion; the coat's capacity and diffusion; the top's type; the error; the probes.
    "flank of a pulse": (
        "exp(-((t - 0.6517)/0.01769)^2)*cos(2*x + y)", 0.4, 0.026, 0.83, "flux", 3e-3,
        [(0.635, 0.13), (0.073, 0.402), (0.398, 0.355), (0.672, 0)],
    ),
    "spot": (
        "exp(-((x - 0.2 - 0.6*t)^2 + y^2)/0.02^2)", 0.7, 0.0237, 0.0023, "flux", 7e-3,
        [(0.853, 0.441), (0.655, 0), (0.897, 0)],
    ),
    "front": (
        "tanh((x + 0.107*y - 0.2 - 0.6*t)/0.1085)/2", 0.1, 0.00334, 0.51, "dirichlet", 1e-2,
        [(0.809, 0), (0.429, 0.041), (0.894, 0.062), (0.279, 0)],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_error_at_the_probes_is_within_the_request(name):
    text, diffusion, coat_capacity, coat_diffusion, top, error, probes = CASES[name]
    u = dynbc.expression(text)
    ux, uy = u.derivative("x"), u.derivative("y")
    slopes = {"ut": u.derivative("t"), "uxx": ux.derivative("x"), "uy": uy, "uyy": uy.derivative("y"), "k": diffusion}
    wall = dynbc.Part(type="dirichlet", value=u)
    lid = wall if top == "dirichlet" else dynbc.Part(type="flux", value=compose("k*uy", **slopes))
    problem = dynbc.Problem(
        mesh=dynbc.Mesh(shape="square"),
        bulk=dynbc.Bulk(diffusion=diffusion, source=compose("ut - k*(uxx + uyy)", **slopes)),
        surface=dynbc.Surface(
            capacity=coat_capacity,
            diffusion=coat_diffusion,
            source=compose(f"{coat_capacity}*ut - {coat_diffusion}*uxx - k*uy", **slopes),
            parts={"left": wall, "right": wall, "top": lid},
        ),
        solution=dynbc.Solution(initial=u),
        time=dynbc.Time(end=1),
        accuracy=dynbc.Accuracy(error=error),
        output=dynbc.Output(directory=None, probes=probes),
    )
    for row in dynbc.solve(problem).history:
        found = [row[f"probe_{number + 1}"] for number in range(len(probes))]
        np.testing.assert_allclose(found, u(np.transpose(probes), row["time"]), rtol=0, atol=error)
