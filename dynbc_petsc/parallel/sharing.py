"""Items, such as vertices, of which several ranks hold a copy."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from mpi4py import MPI

from . import _names
from .route import Route
from .star import Star


class Sharing:
    """Ties the `copies` among a rank's `size` items to their owners. Methods are collective and work in place."""

    def __init__(
        self, comm: MPI.Intracomm, size: int, copies: np.ndarray, ranks: np.ndarray, indices: np.ndarray
    ) -> None:
        self.comm, self.size, self.copies = comm, size, copies
        self.star = Star(comm, size, ranks, indices)

    @classmethod
    def none(cls, size: int) -> Sharing:
        """Every item is its rank's own. Not collective."""
        nothing = np.zeros(0, np.int64)
        return cls(MPI.COMM_SELF, size, nothing, nothing, nothing)

    @classmethod
    def by_name(
        cls, comm: MPI.Intracomm, size: int, candidates: np.ndarray, names: np.ndarray, precedence: np.ndarray | int = 0
    ) -> Sharing:
        """Tie the `candidates` whose hashed 64-bit `names` agree. The lowest `precedence` owns, then the lowest rank.

        The candidates meet at a rank that their name picks, so no rank sees more than its share of them.
        """
        route = Route(comm, (names % np.uint64(comm.size)).astype(np.int64))
        entries = np.empty((len(candidates), 3), np.int64)
        entries[:, 0], entries[:, 1], entries[:, 2] = names.view(np.int64), candidates, precedence
        met_names, items, precedences = route.send(entries).T.copy()
        order = precedences.astype(np.uint8).argsort(kind="stable")
        winner = order[_names.find(met_names.view(np.uint64), met_names[order].view(np.uint64))]
        ranks, indices = route.reply(np.array([route.senders[winner], items[winner]]).T).T
        copy = (ranks != comm.rank) | (indices != candidates)
        return cls(comm, size, candidates[copy], ranks[copy], indices[copy])

    def first(self, size: int) -> Sharing:
        """The sharing of the first `size` items, whose owners must be among their own rank's first."""
        kept = self.copies < size
        return Sharing(self.comm, size, self.copies[kept], self.star.ranks[kept], self.star.indices[kept])

    def subset(self, kept: np.ndarray, numbers: np.ndarray, size: int) -> Sharing:
        """The sharing of the `size` items that are `kept`, with all their copies, under their new `numbers`."""
        stay = kept[self.copies]
        return Sharing(
            self.comm, size, numbers[self.copies[stay]], self.star.ranks[stay], self.star.fetch(numbers)[stay]
        )

    @cached_property
    def owned(self) -> np.ndarray:
        owned = np.ones(self.size, bool)
        owned[self.copies] = False
        return owned

    @cached_property
    def shared(self) -> np.ndarray:
        """Which items exist more than once. Collective on first use."""
        flags = np.zeros(self.size, np.int32)
        flags[self.copies] = 1
        self.star.reduce(flags[self.copies], flags, "max")
        return flags > 0

    def sync(self, values: np.ndarray) -> np.ndarray:
        """Give each copy its owner's row."""
        if self.comm.size > 1 or len(self.copies):
            values[self.copies] = self.star.fetch(values)
        return values

    def combine(self, values: np.ndarray, operation: str = "sum") -> np.ndarray:
        """Give each item the "sum", "max" or "min" over all its copies."""
        if self.comm.size > 1 or len(self.copies):
            self.star.reduce(values[self.copies], values, operation)
        return self.sync(values)
