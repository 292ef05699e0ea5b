"""The estimator's value, with its shares by cell and by term."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ..mesh.pair import MeshPair
from ..parallel.reductions import total
from ..parallel.star import scatter

TERMS = ("cells", "interior", "flux", "constraint", "surface", "edges", "dirichlet", "coefficients", "geometry")

VANISHING = 1e-130
"""A smaller error counts as none, since the squares of its shares underflow. The far tail of a pulse gives such."""


@dataclass(frozen=True)
class Estimate:
    """Squared indicators of this rank's `bulk` and `surface` cells, and the global sums of the `TERMS`.

    `square` is the global sum of the indicators. It is that of the terms, unless the cells have been weighted.
    A single group's estimate may have `gap_errors`: by bulk cell, ∫ e² over its curved facets, where e is about the
    error that their straightness leaves in the fields.
    """

    bulk: np.ndarray
    surface: np.ndarray
    terms: np.ndarray
    square: float
    gap_errors: np.ndarray | None = None

    @classmethod
    def of_cells(cls, pair: MeshPair, bulk: np.ndarray, surface: np.ndarray) -> Estimate:
        """For indicators that have no terms. Collective."""
        return cls(bulk, surface, np.zeros(len(TERMS)), total(pair.comm, bulk.sum() + surface.sum()))

    @classmethod
    def combination(cls, weights: Sequence[float] | np.ndarray, estimates: Sequence[Estimate]) -> Estimate:
        if len(estimates) == 1 and weights[0] == 1:
            return estimates[0]
        pairs = list(zip(weights, estimates, strict=True))
        return cls(
            sum(weight * each.bulk for weight, each in pairs),
            sum(weight * each.surface for weight, each in pairs),
            sum(weight * each.terms for weight, each in pairs),
            float(sum(weight * each.square for weight, each in pairs)),
        )

    @property
    def value(self) -> float:
        return float(np.sqrt(self.square))

    def on_bulk_alone(self, pair: MeshPair) -> Estimate:
        """The surface hands its indicators to the bulk cells of its hosts, and so is never marked. Collective."""
        bulk = scatter(self.bulk.copy(), pair.trace.cells, pair.hosts.sum(self.surface))
        return Estimate(bulk, np.zeros_like(self.surface), self.terms, self.square)


class Indicators:
    """Collects one rank's squared indicators, and their sums by term."""

    def __init__(self, pair: MeshPair) -> None:
        self.bulk, self.surface = np.zeros(len(pair.bulk)), np.zeros(len(pair.surface))
        self.terms = dict.fromkeys(TERMS, 0.0)
        self.gap_errors = np.zeros(len(pair.bulk)) if pair.bulk_tree.curves else None

    def summed(self, comm: MPI.Intracomm) -> Estimate:
        """Collective."""
        terms = total(comm, list(self.terms.values()))
        if terms.sum() < VANISHING**2:
            self.bulk[:] = self.surface[:] = terms[:] = 0
        return Estimate(self.bulk, self.surface, terms, float(terms.sum()), self.gap_errors)

    def of_mesh(self, in_bulk: bool) -> np.ndarray:
        return self.bulk if in_bulk else self.surface

    def add(self, term: str, in_bulk: bool, squares: np.ndarray, cells: np.ndarray | None = None) -> None:
        """One square for each cell of a mesh, or for each entry of `cells`."""
        self.terms[term] += squares.sum()
        if cells is None:
            self.of_mesh(in_bulk)[:] += squares
        else:
            scatter(self.of_mesh(in_bulk), cells, squares)
