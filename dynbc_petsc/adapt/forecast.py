"""Foresees from the observed rate whether refinement can reach its goal in the memory at hand."""

from __future__ import annotations

import math
import os
import resource
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from ..fem.discretisation import Discretisation
from ..parallel.reductions import smallest

TRUSTED = 30_000
"""From this many unknowns on, a rate says something about the levels to come."""

BYTES_PER_UNKNOWN = {2: 1000, 3: 2000}
"""By dimension: about the least that a solve needs, with P1 and one stage."""

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_at_hand(comm: MPI.Intracomm) -> float:
    """In bytes, for ranks that all hold as much as the one with the least room. Collective."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    neighbours = node.size
    node.Free()
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / neighbours]
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()) / neighbours)
    if os.environ.get("SLURM_MEM_PER_NODE", "").isdecimal() and int(os.environ["SLURM_MEM_PER_NODE"]):
        limits.append(int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20 / neighbours)
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(address_space)
    return smallest(comm, float(min(limits))) * comm.size


class Forecast:
    """For the levels of one solve, whose unknowns each take the memory of `copies` plain ones."""

    def __init__(self, copies: float = 1.0) -> None:
        self._copies = copies
        self._levels: list[tuple[int, float]] = []
        self._memory: float | None = None

    def shortage(
        self, discretisation: Discretisation, excess: float, best_rate: float, max_dofs: int | None
    ) -> str | None:
        """Why an error that is `excess` times its goal will not get there, with the numbers; or None. Collective.

        The error is granted the `best_rate` of its elements, or the observed one if that is better.
        """
        unknowns = discretisation.unknowns
        earlier = [level for level in self._levels if 3 * level[0] <= unknowns]
        self._levels.append((unknowns, excess))
        if unknowns < TRUSTED or not earlier:
            return None
        observed = math.log(earlier[-1][1] / excess) / math.log(unknowns / earlier[-1][0])
        needed = unknowns * math.exp(min(math.log(excess) / max(observed, best_rate), 200))
        self._memory = self._memory or memory_at_hand(discretisation.comm)
        each = self._copies * BYTES_PER_UNKNOWN[discretisation.pair.bulk.dim]
        if min(needed, max_dofs or math.inf) * each <= self._memory:
            return None
        return (
            f"it falls like unknowns^{-observed:.2f}, so after {unknowns:,} unknowns it would take "
            f"at least {needed:.1e} and {needed * each / 1e9:,.0f} GB, while {self._memory / 1e9:.3g} GB are at hand"
        )
