"""Global numbers of the unknowns, and the way between a rank's vectors and PETSc's."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from mpi4py import MPI

from ..fem.blocks import DofMap
from ..fem.discretisation import Discretisation
from ..fem.model import far_side
from ..parallel.reductions import ownership
from ..parallel.sharing import Sharing
from ..parallel.star import Star


class Numbering:
    """Entry i of a local vector is unknown `index[i]`, or -1 if it is fixed. Rank r owns the unknowns from `starts[r]`.

    `owners` marks the one local entry of each of this rank's unknowns; they come in the unknowns' order.
    """

    def __init__(self, comm: MPI.Intracomm, index: np.ndarray, owners: np.ndarray, starts: np.ndarray) -> None:
        self.comm, self.index, self.owners, self.starts = comm, index, owners, starts
        self.count, self.total = int(starts[comm.rank + 1] - starts[comm.rank]), int(starts[-1])

    @classmethod
    def of(cls, comm: MPI.Intracomm, sharings: Sequence[Sharing], free: np.ndarray) -> Numbering:
        """Number the `free` items of several sharings, one after the other. Collective."""
        owners = np.concatenate([free[:0], *(sharing.owned for sharing in sharings)]) & free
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
    def _copies(self) -> tuple[np.ndarray, Star] | None:
        copies = np.flatnonzero((self.index >= 0) & ~self.owners)
        if self.comm.size == 1 and not len(copies):
            return None
        ranks = self.ranks_of(self.index[copies])
        return copies, Star(self.comm, self.count, ranks, self.index[copies] - self.starts[ranks])

    @cached_property
    def _owned(self) -> np.ndarray | slice:
        return slice(self.count) if self.owners[: self.count].all() else np.flatnonzero(self.owners)

    def sum_shares(self, shares: np.ndarray, target: np.ndarray) -> None:
        """Set this rank's unknowns in `target` to the sums of all ranks' `shares`. Collective."""
        target[:] = shares[self._owned]
        if self._copies is not None:
            copies, star = self._copies
            star.reduce(shares[copies], target)

    def add_to(self, values: np.ndarray, unknowns: np.ndarray) -> None:
        """Add the `unknowns`, of which each rank gives its own, to the local vector `values`. Collective."""
        values[self._owned] += unknowns
        if self._copies is not None:
            copies, star = self._copies
            values[copies] += star.fetch(unknowns)


class Unknowns:
    """The numberings of all `fields` and of all multipliers. A rank's unknowns come field by field. Collective."""

    def __init__(self, discretisation: Discretisation) -> None:
        self._discretisation, comm, ties = discretisation, discretisation.comm, discretisation.ties
        self._free = discretisation.free()
        self.fields = Numbering.of(comm, [each.space.sharing for each in discretisation.equations], self._free)
        self._by_map: dict[DofMap, np.ndarray] = {}
        free = np.concatenate([np.zeros(0, bool), *(tie.free for tie in ties)])
        on_trace = Numbering.of(comm, [tie.space.sharing for tie in ties], free)
        index, owners = (
            np.empty(discretisation.multiplier_size, np.int64),
            np.zeros(discretisation.multiplier_size, bool),
        )
        start = 0
        for tie in ties:
            own = slice(start, start := start + tie.space.size)
            index[tie.start : tie.start + tie.size] = tie.with_copies(on_trace.index[own])
            owners[tie.start : tie.start + tie.space.size] = on_trace.owners[own]
        self.multiplier = Numbering(comm, index, owners, on_trace.starts)

    def of_field(self, number: int) -> np.ndarray:
        return self.fields.index[self._discretisation.slices[number]]

    def of_map(self, dof_map: DofMap) -> np.ndarray:
        """The global numbers of a field's functions as the map counts them. Collective on first use."""
        if dof_map not in self._by_map:
            self._by_map[dof_map] = dof_map.renumbered(self.of_field(dof_map.field))
        return self._by_map[dof_map]

    @cached_property
    def field_of_unknown(self) -> np.ndarray:
        """For each of this rank's unknowns of the fields."""
        counts = [np.count_nonzero(self.fields.owners[part]) for part in self._discretisation.slices]
        return np.repeat(np.arange(len(counts)), counts)

    @cached_property
    def nodal(self) -> np.ndarray:
        """Which entries of a joint vector are free and no bubbles. The constant 1 is 1 there."""
        nodal = self._free.copy()
        for equation, part in zip(self._discretisation.equations, self._discretisation.split(nodal), strict=True):
            part[equation.space.nodal_size :] = False
        return nodal

    @cached_property
    def on_surface(self) -> np.ndarray:
        """Which entries of a joint vector belong to functions that this rank sees on the surface. Collective."""
        discretisation, model = self._discretisation, self._discretisation.model
        flags = np.ones(discretisation.size, bool)
        for equation, part in zip(discretisation.equations, discretisation.split(flags), strict=True):
            if equation.model.in_bulk:
                part[:] = False
                for name, labels in (equation.name, model.covered), (far_side(equation.name), model.cut):
                    if labels.any():
                        part[discretisation.trace_of(name).trace.functions.dofs] = True
        return flags

    @cached_property
    def nodal_runs(self) -> list[slice]:
        """By field, this rank's unknowns that are `nodal`."""
        owners, runs, start = self.fields.owners, [], 0
        for part in self._discretisation.slices:
            runs.append(slice(start, start + np.count_nonzero(owners[part] & self.nodal[part])))
            start += np.count_nonzero(owners[part])
        return runs

    @cached_property
    def field_of_multiplier(self) -> np.ndarray:
        """For each of this rank's unknowns of the multipliers, the bulk field that it ties."""
        ties, owners = self._discretisation.ties, self.multiplier.owners
        counts = [np.count_nonzero(owners[tie.start : tie.start + tie.size]) for tie in ties]
        return np.repeat(np.array([tie.bulk.number for tie in ties], int), counts)

    def among(self, numbers: Sequence[int]) -> Numbering:
        """The numbering of some fields alone, which must ascend. Collective."""
        discretisation = self._discretisation
        if len(numbers) == len(discretisation.equations):
            return self.fields
        free = np.concatenate([self._free[discretisation.slices[number]] for number in numbers])
        return Numbering.of(
            discretisation.comm, [discretisation.equations[each].space.sharing for each in numbers], free
        )
