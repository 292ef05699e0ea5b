"""Cuts a constant step into shorter ones where the data have a pulse that it would miss or distort."""

from __future__ import annotations

import numpy as np

from ..expressions.schedule import Schedule
from .tableaux import Tableau

MISSED = 1e-4
"""The share of a pulse's integral that the method's quadrature may miss in one of the shorter steps."""

MOST_ROUNDS, MOST_STEPS = 40, 2000

_SHARES = np.linspace(0, 1, 9)
_SIMPSON = np.array([1, 4, 2, 4, 2, 4, 2, 4, 1]) / 24


def _surroundings(schedule: Schedule, start: float, end: float) -> tuple[float, float]:
    """Half a step further each way, since a pulse may sit on either end."""
    return schedule.between_jumps(start, end, reach=(end - start) / 2)


def has_pulse(schedule: Schedule, start: float, end: float) -> bool:
    """No jump may lie between the two times."""
    earlier, later = _surroundings(schedule, start, end)
    return schedule.longest_step(earlier, later - earlier) < 0.99 * (later - earlier)


def pulse_steps(schedule: Schedule, method: Tableau, start: float, end: float) -> list[float]:
    """The times after `start` on which steps should end, up to `end`, in a step that has a pulse."""
    earlier, later = _surroundings(schedule, start, end)
    edges = np.unique([*_visible(schedule, earlier, start), *_visible(schedule, start, end)])
    edges = np.union1d(edges, _visible(schedule, end, later))
    for _ in range(MOST_ROUNDS):
        is_coarse = _missed_shares(schedule, method, edges) > MISSED
        if not is_coarse.any() or len(edges) > MOST_STEPS:
            break
        edges = np.union1d(edges, (edges[:-1] + edges[1:])[is_coarse] / 2)
    return edges[(edges > start) & (edges <= end)].tolist()


def _visible(schedule: Schedule, start: float, end: float) -> list[float]:
    """The edges of spans in which a few samples miss nothing."""
    edges = [start]
    while (left := end - edges[-1]) > 0:
        step = schedule.longest_step(edges[-1], left)
        edges.append(edges[-1] + step if step < 0.99 * left else end)
    return edges


def _missed_shares(schedule: Schedule, method: Tableau, edges: np.ndarray) -> np.ndarray:
    """For each span, the method's largest error in an integral of the data, over all spans' integral."""
    lengths = np.diff(edges)[:, None]

    def sampled(shares: np.ndarray) -> np.ndarray:
        times = edges[:-1, None] + lengths * shares.clip(1e-9, 1 - 1e-9)  # An edge may lie on a jump.
        return schedule.courses(times.ravel()).reshape(*times.shape, -1)

    dense = sampled(_SHARES)
    errors = np.abs(method.b @ sampled(method.c) - _SIMPSON @ dense) * lengths
    over_least, under_most = (dense - dense.min(axis=(0, 1)), dense.max(axis=(0, 1)) - dense)
    areas = np.minimum(*((_SIMPSON @ each * lengths).sum(axis=0) for each in (over_least, under_most)))
    is_seen = areas > 1e-12 * np.abs(dense).max(axis=(0, 1)) * (edges[-1] - edges[0])
    return (errors[:, is_seen] / areas[is_seen]).max(axis=1, initial=0)
