"""Tells from an expression's bounds whether it has a pulse that is narrow beside a span of time."""

from __future__ import annotations

import heapq

import numpy as np

from ..problem.coefficient import COORDINATES
from . import _pulses
from ._bounds import Bounds
from .compilation import compiled
from .events import signals
from .formula import Expression
from .graph import Graph

SUBSTANTIAL = 1e-3
"""A pulse counts if its height is at least this share of its quantity's range over the whole run."""

_EIGHTHS = np.linspace(0, 1, 9)
_SHAPING = ("exp", "/", "pow", "tanh", "erf", "erfc", "min", "max", "table", "<", "<=", ">", ">=", "heaviside")


def _can_shape(graph: Graph, index: int) -> bool:
    node = graph[index]
    merely_scales = node.operation == "/" and not graph[node.arguments[1]].variables
    return node.operation in _SHAPING and not merely_scales


class Watch:
    """Follows the highest and lowest values in the box, which a source that merely moves does not change.

    It does so for the whole expression, for its parts in t alone and for those that can shape a pulse, so that a
    strong source elsewhere hides none.
    """

    def __init__(self, expression: Expression, lower: np.ndarray, upper: np.ndarray, start: float, end: float) -> None:
        graph, root = expression.graph, expression.root
        machine, rows = compiled(graph, root)
        mixed = [index for index in rows if {"t"} < graph[index].variables <= COORDINATES]
        shaping = [index for index in mixed if index == root or _can_shape(graph, index)]
        self.duration = end - start
        self._rows = np.array([rows[index] for index in [*signals(graph, root), *shaping]], np.intc)
        self._bounds = Bounds(machine)
        self._bounds.confine(lower, upper)
        times = np.linspace(start, end, 257)
        with np.errstate(all="ignore"):
            # At instants, since bounds over long spans can be far too generous.
            tops = self._tops(times, times)
            ranges = np.tile(np.add(*np.split(np.fmax.reduce(tops), 2)), 2)
        self._least_height = SUBSTANTIAL * np.where(np.isfinite(ranges), ranges, 0.0)

    def has_pulse(self, start: float, end: float) -> bool:
        suspects = _pulses.suspects(self._bounds, self._rows, self._least_height, start, end)
        return any(self._reaches(*suspect) for suspect in suspects)

    @np.errstate(all="ignore")
    def courses(self, times: np.ndarray) -> np.ndarray:
        return self._tops(times, times)

    def _tops(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """`[span, quantity]`: the highest values, followed by the negatives of the lowest, so that dips are peaks."""
        ranges = self._bounds.ranges(starts, ends, self._rows)
        return np.concatenate([ranges[:, :, 1], -ranges[:, :, 0]], axis=1)

    @np.errstate(all="ignore")
    def _reaches(self, start: float, end: float, column: int, height: float) -> bool:
        """Whether the quantity does pass the height that its bound allows. The most promising span goes first."""
        spans = [(0.0, start, end)]
        for _ in range(40):
            _, start, end = heapq.heappop(spans)
            times = start + (end - start) * _EIGHTHS
            if np.any(self._tops(times, times)[:, column] > height):
                return True
            tops = self._tops(times[:-1], times[1:])[:, column]
            for part in np.flatnonzero(tops > height):
                if times[part + 1] - times[part] > 1e-14 * self.duration:
                    heapq.heappush(spans, (-tops[part], times[part], times[part + 1]))
            if not spans:
                break
        return False
