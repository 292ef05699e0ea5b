"""An independent solution of the built-in example `melting`, by explicit finite volumes in the enthalpy.

The grid is graded towards the laser's track and covers the half y ≥ 2 mm. Heat flows down the differences of the
conductivity's integral, and the copper adds to the nodes of the top face.
"""

from __future__ import annotations

import numpy as np

from .references import SIGMA

SIZE, RADIUS, THICKNESS, END, AMBIENT = 4e-3, 0.5e-3, 20e-6, 0.04, 293.15
POWER = [0, 0.005, 0.02, 0.04], [0, 180, 180, 140]
LEVELS = np.arange(AMBIENT, 4000, 0.05)


def _integral(values: np.ndarray) -> np.ndarray:
    return np.append(0, np.cumsum((values[1:] + values[:-1]) / 2 * np.diff(LEVELS)))


def _molten(low: float, high: float) -> np.ndarray:
    return np.clip((LEVELS - low) / (high - low), 0, 1)


STEEL_HEAT = 7900 * (_integral(460 + 0.13 * LEVELS) + 2.7e5 * _molten(1670, 1720))
COPPER_HEAT = 8960 * (_integral(np.minimum(355 + 0.1 * LEVELS, 490)) + 2.05e5 * _molten(1356, 1358))
COPPER_POTENTIAL = _integral(np.where(LEVELS < 1357, 420 - 0.07 * LEVELS, 170))


def _graded(length: float, cells: int, stretch: float) -> np.ndarray:
    return length * np.sinh(stretch * np.linspace(0, 1, cells + 1)) / np.sinh(stretch)


def _widths(nodes: np.ndarray) -> np.ndarray:
    return np.diff([nodes[0], *(nodes[1:] + nodes[:-1]) / 2, nodes[-1]])


def _laplacian(potential: np.ndarray, axes: list[np.ndarray]) -> np.ndarray:
    """With insulated ends."""
    result = np.zeros_like(potential)
    for axis, nodes in enumerate(axes):
        along, gain = np.moveaxis(potential, axis, -1), np.moveaxis(result, axis, -1)
        flow, widths = np.diff(along) / np.diff(nodes), _widths(nodes)
        gain[..., :-1] += flow / widths[:-1]
        gain[..., 1:] -= flow / widths[1:]
    return result


def temperature_under_the_spot(cells: int) -> float:
    """At the end. The grid has this many `cells` across the half, and as many down."""
    x = 2.5e-3 + np.append(-_graded(2.5e-3, 2 * cells, 1.5)[:0:-1], _graded(1.5e-3, 3 * cells // 2, 1.1))
    y, depth = _graded(SIZE / 2, cells, 2.0), _graded(SIZE / 2, cells, 2.8)  # The heat gets no deeper than that.
    top = _widths(depth)[0]
    top_heat = STEEL_HEAT + THICKNESS / top * COPPER_HEAT
    steps = 8 * cells**2
    heat, u = np.zeros((len(depth), len(x), len(y))), np.full((len(depth), len(x), len(y)), AMBIENT)
    for t in (np.arange(steps) + 0.5) * END / steps:
        squares = (x[:, None] - 1.5e-3 - 0.025 * t) ** 2 + y**2
        gain = 2 * np.interp(t, *POWER) / (np.pi * RADIUS**2) * np.exp(-2 * squares / RADIUS**2)
        gain += 0.3 * SIGMA * (AMBIENT**4 - u[0] ** 4)
        gain += THICKNESS * _laplacian(np.interp(u[0], LEVELS, COPPER_POTENTIAL), [x, y])
        heat += END / steps * _laplacian(u * (11 + 0.0125 / 2 * u), [depth, x, y])
        heat[0] += END / steps * gain / top
        u[0], u[1:] = np.interp(heat[0], top_heat, LEVELS), np.interp(heat[1:], STEEL_HEAT, LEVELS)
    return float(u[0, 2 * cells, 0])
