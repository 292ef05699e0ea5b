"""Answers that are series."""

import numpy as np
from scipy.optimize import brentq

from .case import Answer


def _roots(function, spacing: float, offsets: tuple[float, float], count: int) -> np.ndarray:
    """One root between n + offsets[0] and n + offsets[1] times the `spacing`, for each n."""
    low, high = offsets[0] + 1e-12, offsets[1] - 1e-12
    return np.array([brentq(function, (n + low) * spacing, (n + high) * spacing, xtol=1e-14) for n in range(count)])


def _on_a_line(profile, length: float) -> Answer:
    """An answer that depends on x alone, interpolated from a grid that is dense at both ends."""
    grid = length * (1 - np.cos(np.linspace(0, np.pi, 3001))) / 2
    return lambda x, t: np.interp(x[0], grid, profile(grid, t))


def convecting_plate(side: float, biot: float, rise: float, ambient: float) -> Answer:
    """A square with a hot base, an insulated left side, and convection with the Biot number on the other two."""
    waves = _roots(lambda m: m * np.sin(m) - biot * np.cos(m), np.pi, (0, 0.5), 400)
    amplitudes = 4 * np.sin(waves) / (2 * waves + np.sin(2 * waves))

    def answer(x: np.ndarray, t: float) -> np.ndarray:
        across, up, total = x[0] / side, x[1] / side, np.zeros(x.shape[1])
        for m, amplitude in zip(waves, amplitudes, strict=True):
            mirror = (m - biot) / (m + biot)
            decay = (np.exp(-m * up) + mirror * np.exp(-m * (2 - up))) / (1 + mirror * np.exp(-2 * m))
            total += amplitude * np.cos(m * across) * decay
        return ambient + rise * total

    return answer


def swinging_end(length: float, diffusivity: float, amplitude: float, frequency: float) -> Answer:
    """A bar from 0, with its left end at 0 and its right end at amplitude · sin(frequency · t)."""
    n = np.arange(1, 300)
    rates = diffusivity * (n * np.pi / length) ** 2

    def profile(x: np.ndarray, t: float) -> np.ndarray:
        response = rates * (np.cos(frequency * t) - np.exp(-rates * t)) + frequency * np.sin(frequency * t)
        modes = 2 * (-1.0) ** n / (n * np.pi) * frequency * response / (rates**2 + frequency**2)
        return amplitude * (x / length * np.sin(frequency * t) + np.sin(np.outer(x, n) * np.pi / length) @ modes)

    return _on_a_line(profile, length)


def film_heated_slab(
    length: float, conductivity: float, capacity: float, film: float, start: float, switches: dict[float, float]
) -> Answer:
    """An insulated slab with a film of some heat capacity at x = 0, whose power changes by `switches[t]` at time t."""
    ratio = film / (capacity * length)
    waves = _roots(lambda m: np.sin(m) + ratio * m * np.cos(m), np.pi, (0.5, 1), 400)
    norms = capacity * length * (0.5 + np.sin(2 * waves) / (4 * waves)) + film * np.cos(waves) ** 2
    rates, stored = conductivity / capacity * (waves / length) ** 2, capacity * length + film

    def profile(x: np.ndarray, t: float) -> np.ndarray:
        depth, past = 1 - x / length, [(t - time, power) for time, power in switches.items() if time < t - 1e-9]
        curvature = capacity * length**2 / (2 * conductivity * stored)
        steady = curvature * (depth**2 - (capacity * length / 3 + film) / stored)
        decays = sum((power * np.exp(-rates * age) for age, power in past), 0 * rates)
        transient = np.cos(np.outer(depth, waves)) @ (np.cos(waves) / (norms * rates) * decays)
        return start + sum(power * (age / stored + steady) for age, power in past) - transient

    return _on_a_line(profile, length)


def quenched_ball(radius: float, diffusivity: float, inside: float, wall: float) -> Answer:
    n, grid = np.arange(1, 120), np.linspace(0, 1.2, 4001)

    def answer(x: np.ndarray, t: float) -> np.ndarray:
        modes = -2 * (-1.0) ** n * np.exp(-diffusivity * t * (n * np.pi / radius) ** 2)
        share = np.interp(np.linalg.norm(x, axis=0) / radius, grid, np.sinc(np.outer(grid, n)) @ modes)
        return wall + (inside - wall) * share

    return answer
