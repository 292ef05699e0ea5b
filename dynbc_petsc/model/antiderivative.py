"""The enthalpy of a capacity that depends on the temperature."""

from __future__ import annotations

from collections.abc import Callable, Collection

import numpy as np

from ..expressions import Expression, compose
from ..problem import Coefficient, Constant
from ..problem.coefficient import State, by_name

_FIRST_PANELS, _SAMPLES = 4, 2**15
_MOST_HALVINGS, _MOST_PANELS = 45, 200_000
_TOLERANCE = 1e-11
_NODES = np.linspace(0, 1, 5)  # With both ends among the nodes, no jump in a panel goes unseen.
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True)).T
_FOURTH_DIFFERENCE = np.array([1.0, -4, 6, -4, 1])
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(16)


class _Integral:
    """∫ function from 0 to s, as a piecewise polynomial that is extended when an s beyond its ends is asked for."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray], breaks: np.ndarray, first_width: float) -> None:
        self._function, self._breaks, self._first_width = function, breaks, first_width
        self._edges, self._at_edges = np.zeros(1), np.zeros(1)
        self._polynomials = np.zeros((0, len(_NODES)))
        self._cover(-first_width, first_width)

    def __call__(self, s: np.ndarray) -> np.ndarray:
        if not (self._edges[0] <= s.min(initial=0) and s.max(initial=0) <= self._edges[-1]):
            finite = s[np.abs(s) < 1e40]
            self._cover(finite.min(initial=0), finite.max(initial=0))
        return self._table(s)

    @np.errstate(all="ignore")
    def _cover(self, least: float, most: float) -> None:
        """The ends double, so that the panels are the same whatever values were asked for before."""
        from scipy.interpolate import PPoly

        while (end := self._edges[-1]) < most:
            edges, polynomials = self._panels(end, 2 * end or self._first_width)
            self._at_edges = np.append(self._at_edges, self._at_edges[-1] + np.cumsum(polynomials.sum(axis=1)))
            self._edges = np.append(self._edges, edges[1:])
            self._polynomials = np.vstack([self._polynomials, polynomials])
        while (end := self._edges[0]) > least:
            edges, polynomials = self._panels(2 * end or -self._first_width, end)
            remaining = np.cumsum(polynomials.sum(axis=1)[::-1])[::-1]
            self._at_edges = np.append(self._at_edges[0] - remaining, self._at_edges)
            self._edges = np.append(edges[:-1], self._edges)
            self._polynomials = np.vstack([polynomials, self._polynomials])
        in_powers = self._polynomials / np.diff(self._edges)[:, None] ** np.arange(1, len(_NODES) + 1)
        self._table = PPoly(np.column_stack([self._at_edges[:-1], in_powers]).T[::-1], self._edges, extrapolate=False)

    def _panels(self, start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
        """Their edges, and on each the integral from its start as a polynomial in the share of its width."""
        inner = self._breaks[(self._breaks > start) & (self._breaks < end)]
        finer = np.union1d(np.linspace(start, end, _FIRST_PANELS + 1), inner)
        # A narrow peak may lie between a panel's nodes, so its polynomial must also fit many samples.
        samples = start + (end - start) * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        sampled = self._function(samples)
        tolerance = _TOLERANCE * np.nansum(np.abs(sampled)) * (end - start) / _SAMPLES
        for _ in range(_MOST_HALVINGS):
            edges, widths = finer, np.diff(finer)
            values = self._function(edges[:-1, None] + widths[:, None] * _NODES)
            powers, panel = values @ _TO_POWERS, np.searchsorted(edges, samples) - 1
            fitted = np.polyval(powers[panel].T[::-1], (samples - edges[panel]) / widths[panel])
            rough = ~(np.abs(values @ _FOURTH_DIFFERENCE) * widths <= tolerance) & np.isfinite(values).any(axis=1)
            rough[panel[np.abs(fitted - sampled) * widths[panel] > tolerance]] = True
            finer = np.union1d(edges, (edges[:-1] + widths / 2)[rough])
            if not len(edges) < len(finer) <= _MOST_PANELS:
                break
            samples, sampled = samples[rough[panel]], sampled[rough[panel]]
        return edges, powers / np.arange(1, len(_NODES) + 1) * widths[:, None]


class Antiderivative(Coefficient):
    """`weight` · ∫ capacity d(variable), from the `reference` value on. The capacity may jump or kink at `breaks`."""

    def __init__(
        self, capacity: Coefficient, reference: float, breaks: Collection[float], weight: Coefficient | None
    ) -> None:
        (self._variable,) = capacity.fields
        self._slope = capacity if weight is None else compose("a*b", a=weight, b=capacity)
        self.variables, self._reference, self._breaks = self._slope.variables, reference, sorted(breaks)
        factor, self._capacity = _separated(capacity)
        self._factor = factor if weight is None else compose("a*b", a=weight, b=factor)
        self._integral = None
        if self._capacity.variables == {self._variable}:
            distances = np.array(self._breaks) - reference
            self._integral = _Integral(self._at_distance, distances, abs(reference) / 16 or 2.0**-30)

    def _at_distance(self, s: np.ndarray) -> np.ndarray:
        return self._capacity(np.zeros((3, *s.shape)), 0.0, {self._variable: self._reference + s}) + 0 * s

    def __str__(self) -> str:
        return f"∫ {self._slope} d{self._variable}"

    def derivative(self, variable: str) -> Coefficient | None:
        return self._slope if variable == self._variable else super().derivative(variable)

    def __call__(self, x: np.ndarray, t: float, u: State = None) -> np.ndarray:
        values = np.broadcast_to(by_name(u)[self._variable], x.shape[1:])
        if self._integral is None:
            return self._factor(x, t) * self._point_by_point(x, t, values)
        return self._factor(x, t) * self._integral(values - self._reference)

    def _point_by_point(self, x: np.ndarray, t: float, values: np.ndarray) -> np.ndarray:
        """A capacity whose course varies in place or time has no table. It gets a Gauss rule between its breaks."""
        low, high = np.minimum(values, self._reference), np.maximum(values, self._reference)
        ends = [low, *(np.clip(each, low, high) for each in self._breaks), high]
        integral = np.zeros(values.shape)
        for start, end in zip(ends, ends[1:], strict=False):
            for node, weight in zip(_GAUSS_POINTS, _GAUSS_WEIGHTS, strict=True) if (end > start).any() else ():
                at = start + (end - start) * (node + 1) / 2
                integral += weight * (end - start) / 2 * self._capacity(x, t, {self._variable: at})
        return np.sign(values - self._reference) * integral


def _separated(capacity: Coefficient) -> tuple[Coefficient, Coefficient]:
    """The product of the factors that no field changes, such as a density of place, and that of the others."""
    if not isinstance(capacity, Expression):
        return Constant(1), capacity
    graph, pending = capacity.graph, [("*", capacity.root)]
    products = [graph.one, graph.one]
    while pending:
        operation, index = pending.pop()
        node = graph[index]
        if operation == "*" and node.operation in ("*", "/"):
            pending += [("*", node.arguments[0]), (node.operation, node.arguments[1])]
        else:
            which = int(bool(node.variables & capacity.fields))
            products[which] = graph.apply(operation, products[which], index)
    fixed, changing = (Expression(graph, root, f"a factor of {capacity}", {}) for root in products)
    return fixed, changing
