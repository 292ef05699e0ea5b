"""The product's settings for every workload and variant, as keywords of `dynbc.Problem`. Tune them here.

The problems themselves are in problems.py. Each function takes the workload and the scale of the run.
"""

from collections.abc import Callable
from typing import Any

import dynbc_petsc as dynbc

Settings = dict[str, Any]
P4 = dynbc.Elements(u="P4", p="P4", multiplier="P4")
NO_ESTIMATOR = dynbc.Adapt(strategy="none", estimate_every=0)


def to_size(workload: Any, scale: float) -> Settings:
    # The workload counts u alone, and `max_dofs` counts p and λ too. This is the share of u at full size.
    share = {"lshape": 0.988, "fichera": 0.82}[workload.shape]
    return {"adapt": dynbc.Adapt(fraction=workload.fraction, max_dofs=round(scale * workload.unknowns / share))}


def oscillating(workload: Any, scale: float) -> Settings:
    return {"elements": P4, "adapt": dynbc.Adapt(fraction=0.95, tolerance=15 * workload.error / scale**2)}


def fixed(workload: Any, scale: float) -> Settings:
    return {"adapt": dynbc.Adapt(strategy="none", estimate_every=1)}


def fixed_no_estimator(workload: Any, scale: float) -> Settings:
    return {"adapt": NO_ESTIMATOR}


def travelling_graded(workload: Any, scale: float) -> Settings:
    return {"elements": P4, "adapt": NO_ESTIMATOR}


def travelling_adaptive(workload: Any, scale: float) -> Settings:
    return {"elements": P4, "adapt": dynbc.Adapt(fraction=0.9, tolerance=2.5 * workload.error / scale**2)}


def laser(workload: Any, scale: float) -> Settings:
    """The mesh must be the unit cube. A step must end on each of the workload's times."""
    return {
        "mesh": dynbc.Mesh(shape="cube", refine=2),
        "elements": dynbc.Elements(u="P2", p="P2", multiplier="P2"),
        "time": dynbc.Time(end=workload.times_at(scale)[-1], step=0.002, method="radau2a-2"),
        "adapt": dynbc.Adapt(tolerance=30, weights="robust", fraction=0.7),
    }


def laser_accuracy(workload: Any, scale: float) -> Settings:
    """Nothing to tune: the run only says when it wants values, and how good."""
    times = workload.times_at(scale)
    return {"time": dynbc.Time(end=times[-1], hit=times[:-1]), "accuracy": dynbc.Accuracy(error=workload.error)}


def binding(workload: Any, scale: float) -> Settings:
    """`element` is not a keyword of the problem: it goes to every field."""
    return {
        "mesh": dynbc.Mesh(shape="ball", refine=2),
        "element": "P2",
        "time": dynbc.Time(end=workload.end, step=0.2, method="radau2a-2"),
        "adapt": NO_ESTIMATOR,
    }


SETTINGS: dict[str, dict[str, Callable[[Any, float], Settings]]] = {
    # A workload's first variant is its default.
    "lshape": {"default": to_size},
    "fichera": {"default": to_size},
    "travelling": {"end": travelling_graded, "path": travelling_graded, "adaptive": travelling_adaptive},
    "oscillating": {"default": oscillating},
    "fixed": {"default": fixed, "no-estimator": fixed_no_estimator},
    "laser": {"default": laser, "accuracy": laser_accuracy},
    "laser-spiral": {"default": laser, "accuracy": laser_accuracy},
    "binding": {"default": binding},
}
