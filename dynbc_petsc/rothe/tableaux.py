"""Butcher tableaux of the Radau IIA, Radau IA and Gauss methods, computed from their nodes, and of an SDIRK method."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import Legendre


@dataclass(frozen=True, eq=False)
class Tableau:
    """A Runge–Kutta method with an invertible matrix `a`."""

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    order: int

    @property
    def stages(self) -> int:
        return len(self.b)

    @property
    def ends_on_stage(self) -> bool:
        return bool(self.c[-1] == 1)

    @cached_property
    def coupled_stages(self) -> int:
        """How many are solved for together. Those of a diagonally implicit method follow one another."""
        return self.stages if np.triu(self.a, 1).any() else 1

    @cached_property
    def inverse(self) -> np.ndarray:
        inverse = np.linalg.inv(self.a)
        if self.coupled_stages > 1:
            return inverse
        np.fill_diagonal(inverse, 1 / self.a.diagonal())  # Rounding must not hide that the stages share a matrix.
        return np.tril(inverse)

    @cached_property
    def stage_weights(self) -> np.ndarray:
        """The new state is `stage_weights` @ stages + `undamped` · the old state."""
        return self.b @ self.inverse

    @cached_property
    def undamped(self) -> float:
        """The stability function at infinity: ±1 for Gauss, and 0 for the others."""
        return round(1 - self.stage_weights.sum(), 12)

    def extrapolating(self, share: float) -> np.ndarray:
        """The weights that continue the stages to this share of the step.

        The stages of a diagonally implicit method are of first order only, so two of them say as much as all.
        """
        used = range(self.stages) if self.coupled_stages > 1 else sorted({0, self.stages - 1})
        weights = np.zeros(self.stages)
        weights[used] = lagrange_weights(self.c[used], share)
        return weights

    @property
    def damping(self) -> Tableau:
        """This method if it damps fast components, else Radau IIA with as many stages."""
        return tableau(f"radau2a-{self.stages}") if self.undamped else self


def lagrange_weights(nodes: Iterable[float], point: float) -> np.ndarray:
    """The weights of the values at `nodes` in their interpolating polynomial at `point`."""
    places = list(map(float, nodes))
    return np.array([math.prod((point - b) / (a - b) for b in places if b != a) for a in places], float)


def singly_diagonal(diagonal: float, rows_below: list[list[float]], order: int) -> Tableau:
    """An SDIRK method that ends on its last stage."""
    a = diagonal * np.eye(len(rows_below) + 1)
    for row, entries in zip(a[1:], rows_below, strict=True):
        row[: len(entries)] = entries
    return Tableau(a, a[-1], np.append(a[:-1].sum(axis=1), 1), order)


@cache
def tableau(method: str) -> Tableau:
    family, count = ("radau2a-1" if method == "euler" else method).split("-")
    if family == "sdirk":  # Alexander's, which is L-stable.
        return singly_diagonal(1 - math.sqrt(0.5), [[math.sqrt(0.5)]], order=2)
    stages = int(count)
    order = 2 * stages if family == "gauss" else 2 * stages - 1
    last, before = (Legendre.basis(degree, domain=(0, 1)) for degree in (stages, stages - 1))
    c = np.sort((last + {"gauss": 0, "radau2a": -1, "radau1a": 1}[family] * before).roots().real)
    c = np.where(np.abs(c - c.round()) < 1e-12, np.abs(c.round()), c)
    orders = np.arange(1, stages + 1)[:, None]
    powers = c ** (orders - 1)
    b = np.linalg.solve(powers, 1 / orders[:, 0])
    if family == "radau1a":  # Butcher's simplifying assumption D(s); the others are collocation methods, C(s).
        return Tableau(np.linalg.solve(powers * b, b * (1 - c**orders) / orders), b, c, order)
    return Tableau(np.linalg.solve(powers, c**orders / orders).T, b, c, order)
