"""The enthalpy of a capacity that depends on the temperature."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..expressions import compose
from ..problem import Coefficient
from ..problem.coefficient import State, by_name

_PANELS = 2048
_MOST_HALVINGS, _MOST_PANELS = 45, 200_000
_TOLERANCE = 1e-11
_NODES = np.linspace(0, 1, 5)  # With both ends among the nodes, no jump in a panel goes unseen.
_TO_INTEGRAL = np.linalg.inv(np.vander(_NODES, increasing=True)).T / np.arange(1, 6)
_FOURTH_DIFFERENCE = np.array([1.0, -4, 6, -4, 1])


class _OneSidedIntegral:
    """∫ function from 0 to s ≥ 0, as a piecewise polynomial that is extended when a larger s is asked for."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray], breaks: Sequence[float]) -> None:
        self._function, self._breaks = function, np.array(breaks, float)
        self._edges, self._before = np.zeros(1), np.zeros(1)
        self._polynomials = np.zeros((0, len(_NODES)))

    def __call__(self, s: np.ndarray) -> np.ndarray:
        reach = s[np.isfinite(s)].max(initial=0)
        while reach > self._edges[-1]:
            # By at most a factor 4, or a wild iterate would leave the panels too wide for the values that count.
            self._extend(
                4 * self._edges[-1]
                if self._edges[-1]
                else min(reach, self._breaks[self._breaks > 0].min(initial=reach))
            )
        if not len(self._polynomials):
            return 0 * s
        panel = np.clip(np.searchsorted(self._edges, s) - 1, 0, len(self._polynomials) - 1)
        share = (s - self._edges[panel]) / (self._edges[panel + 1] - self._edges[panel])
        within = 0.0
        for coefficients in self._polynomials.T[::-1]:
            within = (within + coefficients[panel]) * share
        return self._before[panel] + within

    def _extend(self, end: float) -> None:
        start = self._edges[-1]
        edges = np.union1d(
            np.linspace(start, end, _PANELS + 1), self._breaks[(self._breaks > start) & (self._breaks < end)]
        )
        for _ in range(_MOST_HALVINGS):
            widths = np.diff(edges)
            values = self._function(edges[:-1, None] + widths[:, None] * _NODES)
            errors = np.abs(values @ _FOURTH_DIFFERENCE) * widths
            rough = errors > _TOLERANCE * np.nansum(np.abs(values).mean(axis=1) * widths)
            finer = np.union1d(edges, (edges[:-1] + widths / 2)[rough])
            if not len(edges) < len(finer) <= _MOST_PANELS:
                break
            edges = finer
        widths = np.diff(edges)
        polynomials = self._function(edges[:-1, None] + widths[:, None] * _NODES) @ _TO_INTEGRAL * widths[:, None]
        self._edges = np.append(self._edges, edges[1:])
        self._before = np.append(self._before, self._before[-1] + np.cumsum(polynomials.sum(axis=1)))
        self._polynomials = np.vstack([self._polynomials, polynomials])


class Antiderivative(Coefficient):
    """`weight` · ∫ capacity d(variable), from the `reference` value on. The capacity may jump at the `breaks`."""

    def __init__(
        self, capacity: Coefficient, reference: float, breaks: Sequence[float], weight: Coefficient | None
    ) -> None:
        (self._variable,) = capacity.fields
        self._capacity, self._reference, self._breaks, self._weight = capacity, reference, sorted(breaks), weight
        self._slope = capacity if weight is None else compose("a*b", a=weight, b=capacity)
        self.variables = self._slope.variables
        self._above, self._below = (self._one_side(direction) for direction in (1, -1))

    def _one_side(self, direction: int) -> _OneSidedIntegral:
        capacity, variable, reference = self._capacity, self._variable, self._reference

        def function(s: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):
                return capacity(np.zeros((3, *s.shape)), 0.0, {variable: reference + direction * s}) + 0 * s

        return _OneSidedIntegral(function, [direction * (each - reference) for each in self._breaks])

    def __str__(self) -> str:
        return f"∫ {self._slope} d{self._variable}"

    def derivative(self, variable: str) -> Coefficient | None:
        return self._slope if variable == self._variable else super().derivative(variable)

    def __call__(self, x: np.ndarray, t: float, u: State = None) -> np.ndarray:
        values = np.broadcast_to(by_name(u)[self._variable], x.shape[1:])
        if self._capacity.variables == {self._variable}:
            distance = values - self._reference
            integral = self._above(np.maximum(distance, 0)) - self._below(np.maximum(-distance, 0))
        else:
            integral = self._point_by_point(x, t, values)
        return integral if self._weight is None else self._weight(x, t) * integral

    def _point_by_point(self, x: np.ndarray, t: float, values: np.ndarray) -> np.ndarray:
        """A capacity that varies in place or time has no table. It gets a Gauss rule between its breaks."""
        low, high = np.minimum(values, self._reference), np.maximum(values, self._reference)
        ends = [low, *(np.clip(each, low, high) for each in self._breaks), high]
        integral = np.zeros(values.shape)
        for start, end in zip(ends, ends[1:], strict=False):
            for node, weight in zip(*np.polynomial.legendre.leggauss(16), strict=True):
                at = start + (end - start) * (node + 1) / 2
                integral += weight * (end - start) / 2 * self._capacity(x, t, {self._variable: at})
        return np.sign(values - self._reference) * integral
