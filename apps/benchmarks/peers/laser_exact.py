"""Prints a laser workload's reference file: the exact rise under the spot.

usage: python laser_exact.py laser|laser-spiral

A half space's response to the spot is a Hankel transform in the radius, inverted in time on Talbot's contour. Mirror
images in the cube's four sides make them insulated; they add up to 0.3 K on the spiral.
"""

import sys

import numpy as np
from laser import CAPACITY, COAT_CAPACITY, COAT_CONDUCTIVITY, CONDUCTIVITY, POWER, SIDE, WIDTH, Laser
from scipy.special import j0, roots_legendre
from workloads import WORKLOADS

TALBOT_NODES, WAVES = 24, 1200
DELAYS_PER_PANEL = 24
REACH = 20e-3
"""No heat gets this far during a run."""


def response(delays: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """The surface's temperature after a unit pulse of flux with each wave number; one row per delay."""
    angle = np.arange(1, TALBOT_NODES) * np.pi / TALBOT_NODES
    cot = 1 / np.tan(angle)
    contour = np.r_[1, angle * (cot + 1j)]
    factor = np.r_[0.5, 1 + 1j * (angle + (angle * cot - 1) * cot)]
    rows = []
    for delay in delays:
        scale = 0.4 * TALBOT_NODES / delay
        s = scale * contour[:, None]
        into_bulk = CONDUCTIVITY * np.sqrt(waves**2 + s * CAPACITY / CONDUCTIVITY)
        transformed = 1 / (into_bulk + COAT_CONDUCTIVITY * waves**2 + COAT_CAPACITY * s)
        rows.append(scale / TALBOT_NODES * (factor[:, None] * np.exp(s * delay) * transformed).real.sum(axis=0))
    return np.array(rows)


def delay_rule(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss panels in the root of the delay. They end on the times, so all times share the responses."""
    edges = np.sqrt(np.r_[0, times[0] / 64, times[0] / 16, times[0] / 4, times])
    nodes, weights = roots_legendre(DELAYS_PER_PANEL)
    halves = np.diff(edges)[:, None] / 2
    roots = edges[:-1, None] + halves * (nodes + 1)
    return (roots**2).ravel(), (2 * roots * halves * weights).ravel()


def main(workload: Laser) -> None:
    nodes, weights = roots_legendre(WAVES)
    waves, wave_weights = (nodes + 1) * 6 / WIDTH, weights * 6 / WIDTH
    spectrum = POWER / (2 * np.pi) * wave_weights * waves * np.exp(-((waves * WIDTH) ** 2) / 8)
    delays, delay_weights = delay_rule(workload.times)
    radii = REACH * np.linspace(0, 1, 4000) ** 2
    profiles = (delay_weights[:, None] * response(delays, waves) * spectrum) @ j0(np.outer(waves, radii))

    print("time,x,y,rise")
    for t in workload.times:
        x, y = workload.spot(t)
        spot_x, spot_y = workload.spot(t - delays[delays < t])
        images = np.array([(x, y), (-x, y), (2 * SIDE - x, y), (x, -y), (x, 2 * SIDE - y)])
        distances = np.hypot(images[:, 0] - spot_x[:, None], images[:, 1] - spot_y[:, None])
        pulses = zip(distances, profiles, strict=False)
        rise = sum(np.interp(distance, radii, profile, right=0).sum() for distance, profile in pulses)
        print(f"{t:.2f},{x:.12f},{y:.12f},{rise:.3f}")


if __name__ == "__main__":
    main(WORKLOADS[sys.argv[1]])
