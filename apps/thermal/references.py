"""The answers of the cases, from series and closed forms that share nothing with the solver."""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq
from scipy.special import erf, erfc, ive, kve

SIGMA = 5.670374419e-8


def radiating_bar() -> float:
    return brentq(lambda end: 55.6 * (1000 - end) / 0.1 - 0.98 * SIGMA * (end**4 - 300**4), 300, 1000)


def swinging_bar(x: float, t: float) -> float:
    """A sine series for what differs from the straight line between the ends."""
    n, omega = np.arange(1, 2000), np.pi / 40
    decay = 35 / (7200 * 440.5) * (n * np.pi / 0.1) ** 2
    lag = (decay * np.cos(omega * t) + omega * np.sin(omega * t) - decay * np.exp(-decay * t)) / (decay**2 + omega**2)
    modes = 200 * omega * (-1.0) ** n / (n * np.pi) * lag
    return 100 * np.sin(omega * t) * x / 0.1 + modes @ np.sin(n * np.pi * x / 0.1)


def cooled_plate(x: float, y: float) -> float:
    """A series in the cosines that meet the conditions on the left and the right."""
    width, ratio = 0.6, 750 / 52
    roots = [
        brentq(lambda z: z * np.sin(z) - ratio * width * np.cos(z), n * np.pi, (n + 0.5) * np.pi) for n in range(60)
    ]
    k = np.array(roots) / width
    shares = 4 * np.sin(k * width) / (2 * k * width + np.sin(2 * k * width))
    reflected = (k - ratio) / (k + ratio)
    heights = (np.exp(-k * y) + reflected * np.exp(-k * (2 - y))) / (1 + reflected * np.exp(-2 * k))
    return 100 * (shares * heights) @ np.cos(k * x)


def heated_tube(r: float, z: float) -> float:
    """A sine series along the axis, with Bessel's functions along the radius."""
    inner, outer, length = 0.02, 0.1, 0.14
    k = np.arange(1, 400) * np.pi / length
    flux = 5e5 * 2 / length * (np.cos(k * 0.04) - np.cos(k * 0.1)) / k
    ratio = kve(0, k * outer) / ive(0, k * outer)
    value = kve(0, k * r) - ratio * ive(0, k * r) * np.exp(-2 * k * (outer - r))
    slope = k * (kve(1, k * inner) + ratio * ive(1, k * inner) * np.exp(-2 * k * (outer - inner)))
    return 273.15 + (flux / 52 * value / slope * np.exp(-k * (r - inner))) @ np.sin(k * z)


def nonlinear_wall(t: float) -> float:
    """u + u²/4 obeys the plain heat equation."""
    return 2 * (np.sqrt(1 + 2 * np.sqrt(t / np.pi)) - 1)


def freezing_bar(x: float, t: float) -> float:
    """Neumann's solution, whose front is at 2·speed·√t."""
    solid, liquid = np.sqrt(210 / 3e6), np.sqrt(95 / 2.58e6)

    def excess(speed: float) -> float:
        leaves = 210 * 80 * np.exp(-((speed / solid) ** 2)) / (erf(speed / solid) * solid)
        arrives = 95 * 80 * np.exp(-((speed / liquid) ** 2)) / (erfc(speed / liquid) * liquid)
        return (leaves - arrives) / np.sqrt(np.pi) - 1.08048e9 * speed

    speed, place = brentq(excess, 1e-4, 1e-2, xtol=1e-15), x / (2 * np.sqrt(t))
    if place < speed:
        return 580 + 80 * erf(place / solid) / erf(speed / solid)
    return 740 - 80 * erfc(place / liquid) / erfc(speed / liquid)


def board_peak(copper_height: float) -> float:
    """A double cosine series. Each mode's conductance to the air is carried from the bottom up to the top."""
    k = np.arange(1500) * np.pi / 0.05
    shares = np.append(0.1, 2 * np.sin(k[1:] * 0.005) / (k[1:] * 0.05))
    wave = np.maximum(np.hypot(k[:, None], k), 1e-9)

    def above(conductance: np.ndarray | float, thickness: float) -> np.ndarray:
        own, slope = 0.3 * wave, np.tanh(wave * thickness)
        return own * (conductance + own * slope) / (own + conductance * slope)

    conductance = above(above(10, copper_height) + 390 * 35e-6 * wave**2, 1.6e-3 - copper_height) + 10
    # The partial sums swing around the limit, so the last period of them is averaged.
    shares[-20:] *= np.linspace(1, 0, 21)[:-1]
    return 293.15 + 2e4 * shares @ (1 / conductance) @ shares


def contact() -> float:
    return 300 + 1e5 * (2 * 0.005 / 200 + 1e-4)
