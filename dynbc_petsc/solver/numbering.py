"""Global numbers of the unknowns, and the way between a rank's vectors and PETSc's."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from mpi4py import MPI

from ..fem.discretisation import Discretisation
from ..parallel.reductions import ownership
from ..parallel.sharing import Sharing
from ..parallel.star import Star


class Numbering:
    """Entry i of a local vector is unknown `index[i]`, or -1 if it is held. Rank r owns the unknowns from `starts[r]`.

    `owners` marks the one local entry of each of this rank's unknowns; they come in the unknowns' order.
    """

    def __init__(self, comm: MPI.Intracomm, index: np.ndarray, owners: np.ndarray, starts: np.ndarray) -> None:
        self.comm, self.index, self.owners, self.starts = comm, index, owners, starts
        self.count, self.total = int(starts[comm.rank + 1] - starts[comm.rank]), int(starts[-1])

    @classmethod
    def of(cls, comm: MPI.Intracomm, sharings: Sequence[Sharing], free: np.ndarray) -> Numbering:
        """Number the `free` items of several sharings, one after the other. Collective."""
        owners = np.concatenate([sharing.owned for sharing in sharings]) & free
        starts = ownership(comm, np.count_nonzero(owners))
        index = np.full(len(owners), -1)
        index[owners] = np.arange(*starts[comm.rank : comm.rank + 2])
        start = 0
        for sharing in sharings:
            sharing.sync(index[start : start + sharing.size])
            start += sharing.size
        return cls(comm, index, owners, starts)

    def ranks_of(self, index: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.starts, index, side="right") - 1

    def staged(self, index: np.ndarray, stage: int, stages: int) -> np.ndarray:
        """`index` in a system with several stages, where each rank's unknowns come stage by stage."""
        if stages == 1:
            return index
        ranks = self.ranks_of(np.maximum(index, 0)).clip(max=self.comm.size - 1)
        return np.where(index < 0, -1, index + (stages - 1) * self.starts[ranks] + stage * np.diff(self.starts)[ranks])

    @cached_property
    def _copies(self) -> tuple[np.ndarray, Star]:
        copies = np.flatnonzero((self.index >= 0) & ~self.owners)
        ranks = self.ranks_of(self.index[copies])
        return copies, Star(self.comm, self.count, ranks, self.index[copies] - self.starts[ranks])

    @cached_property
    def _owned(self) -> np.ndarray | slice:
        return slice(self.count) if self.owners[: self.count].all() else np.flatnonzero(self.owners)

    def sum_shares(self, shares: np.ndarray, target: np.ndarray) -> None:
        """Set this rank's unknowns in `target` to the sums of all ranks' `shares`. Collective."""
        copies, star = self._copies
        target[:] = shares[self._owned]
        star.reduce(shares[copies], target)

    def add_to(self, values: np.ndarray, unknowns: np.ndarray) -> None:
        """Add the `unknowns`, of which each rank gives its own, to the local vector `values`. Collective."""
        copies, star = self._copies
        values[self._owned] += unknowns
        values[copies] += star.fetch(unknowns)


class Unknowns:
    """The numberings of (u, p) and of λ, and the numbers of u on the surface's copies of its host facets."""

    def __init__(self, on: Discretisation) -> None:
        free, coupling = np.ones(on.size, bool), on.coupling
        if on.dirichlet is not None:
            free[on.dirichlet.dofs] = False
        self.fields = Numbering.of(on.comm, [equation.space.sharing for equation in on.equations], free)
        self.host_u = coupling.u.for_hosts(on.pair, self.fields.index)
        on_trace = Numbering.of(on.comm, [coupling.space.sharing], coupling.free)
        owners = np.append(on_trace.owners, np.zeros(coupling.surface_multiplier.size, bool))
        self.multiplier = Numbering(on.comm, coupling.with_copies(on_trace.index), owners, on_trace.starts)
