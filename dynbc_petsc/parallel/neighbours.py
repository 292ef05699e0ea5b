"""Messages of varying length between ranks that share an item."""

from __future__ import annotations

import numpy as np

from .route import Route
from .sharing import Sharing
from .star import Star


class Neighbours:
    """The ranks with which this one has an item of `sharing` in common. Collective."""

    def __init__(self, sharing: Sharing) -> None:
        self.comm = comm = sharing.comm
        # An owner learns who holds each of its items, and introduces the holders to each other.
        route = Route(comm, sharing.star.ranks)
        items = route.send(sharing.star.indices)
        own = np.unique(items)
        items, holders = np.concatenate([items, own]), np.concatenate([route.senders, np.full(len(own), comm.rank)])
        order = np.argsort(items)
        items, holders = items[order], holders[order]
        pairs = np.zeros(0, np.int64)
        for shift in range(1, len(items)):
            same = items[shift:] == items[:-shift]
            if not same.any():
                break
            one, other = holders[shift:][same], holders[:-shift][same]
            pairs = np.unique(np.concatenate([pairs, one * comm.size + other, other * comm.size + one]))
        self.ranks = np.unique(Route(comm, pairs // comm.size).send(pairs % comm.size))
        self._lengths = Star(comm, 1, self.ranks, np.zeros_like(self.ranks))

    def exchange(self, message: np.ndarray) -> np.ndarray:
        """Offer `message` to all neighbours, and return theirs, joined."""
        lengths = self._lengths.fetch(np.array([len(message)]))
        places = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        return Star(self.comm, len(message), np.repeat(self.ranks, lengths), places).fetch(message)
