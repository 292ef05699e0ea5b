"""The laser workloads' data, in SI units. Needs only NumPy.

A Gaussian spot travels over the face z = 0 of an insulated steel cube. That face has a thin coat of copper.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

SIDE, CENTRE = 20e-3, 10e-3
CONDUCTIVITY, CAPACITY = 15.0, 3.8e6
COAT_CONDUCTIVITY, COAT_CAPACITY = 390 * 20e-6, 3.45e6 * 20e-6
POWER, WIDTH = 20.0, 0.25e-3
PEAK_FLUX = 2 * POWER / (np.pi * WIDTH**2)
RADIUS, PERIOD = 5e-3, 0.32
SPEED = 2 * np.pi * RADIUS / PERIOD
INTERVAL = 0.01
"""The time between two checks of the temperature under the spot."""

# The spiral is the involute of a small circle, since its place at a constant speed has a closed form.
# Its turns are 1.5 mm apart, from 2 mm to 8 mm off the centre.
SPIRAL_BASE = 1.5e-3 / (2 * np.pi)
SPIRAL_FIRST_ANGLE = 2e-3 / SPIRAL_BASE


def circle(t: Any) -> tuple[Any, Any]:
    angle = 2 * np.pi * t / PERIOD
    return CENTRE + RADIUS * np.cos(angle), CENTRE + RADIUS * np.sin(angle)


def spiral(t: Any) -> tuple[Any, Any]:
    angle = np.sqrt(SPIRAL_FIRST_ANGLE**2 + 2 * SPEED * t / SPIRAL_BASE)
    cos, sin = np.cos(angle), np.sin(angle)
    return CENTRE + SPIRAL_BASE * (cos + angle * sin), CENTRE + SPIRAL_BASE * (sin - angle * cos)


@dataclass(frozen=True, kw_only=True)
class Laser:
    """The rise under the spot's centre must be within `error` of the file `reference`, at each of its times."""

    spot: Callable[[Any], tuple[Any, Any]]
    checks: int
    reference: str
    error: float = 4.0

    @property
    def times(self) -> np.ndarray:
        return INTERVAL * np.arange(1, self.checks + 1)

    def times_at(self, scale: float) -> list[float]:
        """A scale below 1 ends the run early."""
        return self.times[: max(1, round(scale * self.checks))].tolist()

    def true_error(self, rises: list[float]) -> float:
        exact = np.genfromtxt(Path(__file__).parent / self.reference, delimiter=",", names=True)["rise"]
        return float(np.abs(exact[: len(rises)] - rises).max())


CIRCLE = Laser(spot=circle, checks=32, reference="laser.csv")
SPIRAL = Laser(spot=spiral, checks=128, reference="laser-spiral.csv")
