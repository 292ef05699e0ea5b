"""The rates at which small harmonics grow in turing.toml."""

from __future__ import annotations

from typing import Any

import numpy as np

import dynbc_petsc as dynbc

from .integrals import Quadrature
from .running import Measured, load, with_time

RATES = np.array([1.9042512, -2.4941883, 0.8472239, 0.8778860, -4.1881142])
"""For the degrees 0 to 4, from a spectral solver."""

HARMONICS = ("x^2 + y^2 + z^2", "z", "x*y", "x*y*z", "x*y*(x^2 - y^2)")
"""The mesh has the symmetries of a cube, under which no two of these are alike. So they do not excite each other."""

STEP, STEPS = 0.25, 7


def growth_rates(degree: int, refine: int) -> np.ndarray:
    """A step of Euler's method multiplies a mode by 1/(1 − rate · step), and soon leaves only the leading ones."""
    options = {"constants.disturbance": f"1e-6*({' + '.join(HARMONICS)})", "mesh.refine": refine}
    problem = load("turing", degree, options | {"adapt.estimate_every": 0})
    measured = Measured(_amplitudes)
    dynbc.solve(with_time(problem, end=STEPS * STEP, step=STEP, method="euler"), observers=[measured])
    return (1 - measured.values[-2] / measured.values[-1]) / STEP


def _amplitudes(frame: dict[str, Any]) -> np.ndarray:
    rule = Quadrature(frame["surface"])
    disturbance = rule.values("r") - 1
    return np.array([rule.integral(dynbc.expression(each)(rule.coordinates, 0) * disturbance) for each in HARMONICS])
