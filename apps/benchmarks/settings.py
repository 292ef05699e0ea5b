"""The product's settings for every workload and variant, as keywords of `dynbc.Problem`. Tune them here.

The problems themselves are in problems.py. Each function takes the workload and the scale of the run.
"""

from collections.abc import Callable
from typing import Any

import grids

import dynbc_petsc as dynbc

from .track_mesh import Row, tetrahedra

Settings = dict[str, Any]
P3, P4 = (dynbc.Elements(u=name, p=name, multiplier=name) for name in ("P3", "P4"))
NO_ESTIMATOR = dynbc.Adapt(strategy="none", estimate_every=0)


def to_size(workload: Any, scale: float) -> Settings:
    # The workload counts u alone, and `max_dofs` counts p and λ too. This is the share of u at full size.
    share = {"lshape": 0.988, "fichera": 0.82}[workload.shape]
    return {"adapt": dynbc.Adapt(fraction=workload.fraction, max_dofs=round(scale * workload.unknowns / share))}


def oscillating(workload: Any, scale: float) -> Settings:
    return {"elements": P4, "adapt": dynbc.Adapt(marking="predictive", tolerance=18 * workload.error / scale**2)}


def fixed(workload: Any, scale: float) -> Settings:
    return {"adapt": dynbc.Adapt(strategy="none", estimate_every=1)}


def fixed_no_estimator(workload: Any, scale: float) -> Settings:
    return {"adapt": NO_ESTIMATOR}


def travelling_graded(workload: Any, scale: float) -> Settings:
    return {"elements": P4, "adapt": NO_ESTIMATOR}


def travelling_adaptive(workload: Any, scale: float) -> Settings:
    tolerance = 100 * workload.error / scale**2
    adapt = dynbc.Adapt(marking="predictive", tolerance=tolerance, surface="tied", estimate_every=8)
    return {"elements": P4, "adapt": adapt}


def laser(workload: Any, scale: float) -> Settings:
    """`grid` stands for the mesh. A step must end on each of the times of the workload."""
    size = 0.187  # The circle has 168 of these, and the rows beside and below it are in step with them.
    rows = Row(0, 0, size), Row(0.34, 0, 3 * size, 1 / 6), Row(0, 0.17, 3 * size, 0.5)
    if workload.checks > 32:  # Each turn of the spiral feels the heat of the last, which has spread wide and deep.
        rows += Row(0.75, 0, 6 * size), Row(0, 0.7, 6 * size, 0.25), Row(1.6, 0, 2.5), Row(0, 1.8, 2.5)
    else:
        rows += Row(1, 0, 8 * size), Row(0, 0.7, 8 * size, 0.5)
    return {
        "grid": tetrahedra(workload, rows),
        "elements": P3,
        "time": dynbc.Time(end=workload.times_at(scale)[-1], step=0.002, method="bdf-5"),
        "adapt": NO_ESTIMATOR,
    }


def laser_adaptive(workload: Any, scale: float) -> Settings:
    return {
        "elements": P3,
        "time": dynbc.Time(end=workload.times_at(scale)[-1], step=0.002, method="sdirk-2"),
        "adapt": dynbc.Adapt(tolerance=40, weights="robust", marking="predictive", surface="tied", estimate_every=4),
    }


def laser_accuracy(workload: Any, scale: float) -> Settings:
    """Nothing to tune: the run only says when it wants values, and how good."""
    times = workload.times_at(scale)
    return {"time": dynbc.Time(end=times[-1], hit=times[:-1]), "accuracy": dynbc.Accuracy(error=workload.error)}


def binding(workload: Any, scale: float) -> Settings:
    """`element` is not a keyword of the problem: it goes to every field."""
    return {
        "grid": grids.ball(((1, 500), (0.75, 80))),
        "element": "P1",
        "time": dynbc.Time(end=workload.end, step=0.5, method="sdirk-2"),
        "adapt": NO_ESTIMATOR,
    }


SETTINGS: dict[str, dict[str, Callable[[Any, float], Settings]]] = {
    # A workload's first variant is its default.
    "lshape": {"default": to_size},
    "fichera": {"default": to_size},
    "travelling": {"end": travelling_graded, "path": travelling_graded, "adaptive": travelling_adaptive},
    "oscillating": {"default": oscillating},
    "fixed": {"default": fixed, "no-estimator": fixed_no_estimator},
    "laser": {"default": laser, "adaptive": laser_adaptive, "accuracy": laser_accuracy},
    "laser-spiral": {"default": laser, "adaptive": laser_adaptive, "accuracy": laser_accuracy},
    "binding": {"default": binding},
}
