"""The rates at which small harmonics grow in turing.toml."""

from __future__ import annotations

from typing import Any

import numpy as np

import dynbc_petsc as dynbc

from .integrals import Quadrature
from .running import Measured, load, with_time, with_volume_of_ball

RATES = np.array([1.9042512, -2.4941883, 0.8472239, 0.8778860, -4.1881142])
"""For the degrees 0 to 4, from a spectral solver."""

HARMONICS = ("1", "z", "x*y", "x*y*z", "x*y*(x^2 - y^2)")
"""The mesh has the symmetries of a cube, under which no two of these are alike. So they do not excite each other."""

DISTURBANCE = "1e-5*((x^2 + y^2 + z^2 - 0.7)*(1 + z) + x*y*(1 + z + x^2 - y^2))"
"""The leading modes of degrees 0 and 1 change their sign along the radius."""

STEP, STEPS = 0.25, 7


def growth_rates(degree: int, refine: int) -> np.ndarray:
    """A step of Euler's method multiplies a mode by 1/(1 − rate · step), and soon leaves only the leading ones."""
    options = {"constants.disturbance": DISTURBANCE, "mesh.refine": refine}
    problem = with_volume_of_ball(load("turing", degree, options | {"adapt.estimate_every": 0}))
    measured = Measured(_amplitudes)
    dynbc.solve(with_time(problem, end=STEPS * STEP, step=STEP, method="euler"), observers=[measured])
    return (1 - measured.values[-2] / measured.values[-1]) / STEP


def _amplitudes(frame: dict[str, Any]) -> np.ndarray:
    rule = Quadrature(frame["surface"])
    disturbance = rule.values("r") - 1
    return np.array([rule.integral(dynbc.expression(each)(rule.coordinates, 0) * disturbance) for each in HARMONICS])
