"""Chooses between sparse factors and multigrid by what they are expected to cost.

The costs are about nanoseconds, but they come from sizes alone. So all ranks choose alike, and so does every run.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..parallel.reductions import total
from .factors import Analysis
from .layout import Layout
from .stages import Linearisation

LAST_RESORT_BYTES = 3e9
"""Of the factors on all ranks together, if nothing else does."""
CYCLES = 14
"""Iterations that a solve with multigrid is taken to need, until some have been counted."""


@dataclass(frozen=True)
class Costs:
    """For a matrix with so many `unknowns` and `entries` in each of its `stages`.

    `arithmetic` and `storage` compare the factors of all stages with a single real and symmetric one.
    """

    unknowns: int
    entries: int
    stages: int
    groups: int
    ranks: int
    dim: int
    arithmetic: float
    storage: float

    @classmethod
    def of(cls, layout: Layout, jacobian: Linearisation) -> Costs:
        """Collective."""
        matrix, stages, discretisation = jacobian.stiffness[0], len(jacobian.shifts), layout.discretisation
        mine = sum(len(each.entries) for each in [*matrix.diagonal, *matrix.couplings] if each is not None)
        sides = 1 if jacobian.symmetric else 2
        pairs = stages // 2 if np.triu(jacobian.shifts, 1).any() else 0
        reals = stages % 2 if pairs else 1
        return cls(
            unknowns=layout.unknowns.fields.total,
            entries=total(layout.comm, mine),
            stages=stages,
            groups=len(discretisation.model.groups),
            ranks=layout.comm.size,
            dim=discretisation.pair.bulk.dim,
            arithmetic=sides * (reals + 3.5 * pairs),
            storage=sides * (reals + 2 * pairs),
        )

    def multigrid_set_up(self) -> float:
        return self.stages * (2.5e6 * self.groups + 60 * self.entries / self.ranks)

    def multigrid_iteration(self) -> float:
        return self.stages * (4e4 * self.groups + 7.5 * self.entries / self.ranks)

    @property
    def _share(self) -> float:
        """Of the factors, what one rank computes and holds. Up to half of them are common to all ranks."""
        return 0.5 + 0.5 / self.ranks

    @property
    def _per_entry(self) -> float:
        return 5 * self.storage * self._share

    @property
    def _per_operation(self) -> float:
        return self.arithmetic * self._share / 14

    @property
    def _per_entry_and_solve(self) -> float:
        return 0.55 * self.stages * self._share

    def _ordering(self) -> float:
        return 500 * self.unknowns + 20 * self.entries

    def factoring(self, analysis: Analysis) -> float:
        in_fronts = self._per_entry * analysis.entries + self._per_operation * analysis.operations
        return 5e4 + 5 * self.storage * self._share * self.entries + in_fronts

    def factored_solve(self, analysis: Analysis) -> float:
        return 4e4 + 25 * self.stages * self.unknowns + self._per_entry_and_solve * analysis.entries

    def factored_iteration(self, analysis: Analysis) -> float:
        """With the factors of another matrix, so that the products with stiffness and mass count too."""
        return self.factored_solve(analysis) + 2.5 * self.stages * self.entries / self.ranks

    def _least_fill(self) -> Analysis:
        """About the least that a mesh of this size has."""
        entries = self.entries / 2 + self.unknowns * max(np.log2(self.unknowns + 1) - 7, 0) * {2: 2, 3: 12}[self.dim]
        return Analysis(None, entries, entries**2 / (self.unknowns + 1))

    def limits(self, most_bytes: float) -> Analysis:
        """The factors that take so much memory on each rank."""
        return Analysis(None, most_bytes / (8 * self.storage * self._share), np.inf)

    def limits_to_win(self, solves: float, iterations: float, room: float | None) -> Analysis | None:
        """The largest factors that beat multigrid in so many `solves` of so many `iterations`, if any can.

        They must fit into so many bytes of `room`, by default into a few times what multigrid takes.
        """
        least = self._least_fill()
        budget = self.multigrid_set_up() + solves * (iterations + 1) * self.multigrid_iteration()
        spare = budget - self._ordering() - self.factoring(least) - solves * self.factored_solve(least)
        most_entries = self.limits(room or 1e8 + 120 * self.stages * self.entries / self.ranks).entries
        if spare <= 0 or least.entries > most_entries:
            return None
        entries = least.entries + spare / (self._per_entry + solves * self._per_entry_and_solve)
        return Analysis(None, min(entries, most_entries), least.operations + spare / self._per_operation)
