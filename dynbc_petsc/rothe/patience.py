"""Keeps automatic steps from growing and shrinking by turns, since every new length costs new matrices."""

from __future__ import annotations

from dataclasses import dataclass, field

MOST_STEPS = 15
SOON = 8
"""A growth was in vain if the steps shrink again within so many."""
LEAP = 3.0
"""Where a change is costly, a lesser growth must wait until the most steps have asked for it."""


@dataclass
class Patience:
    """A step grows only as far as each of the last `steps` would have allowed. That is 1 until growth proves vain."""

    steps: int = 1
    since_growth: int | None = None
    wishes: list[float] = field(default_factory=list)

    def granted(self, wish: float, size: float, is_costly: bool) -> float:
        """The next length, after an accepted step that would be followed by `wish` in place of `size`."""
        self.wishes = [*self.wishes[-MOST_STEPS:], wish]
        if self.since_growth is not None:
            self.since_growth += 1
        if wish <= size:
            return wish
        agreed = min(self.wishes[-self.steps :])
        if is_costly and agreed < LEAP * size:
            agreed = min(self.wishes[-MOST_STEPS:])
        return max(size, agreed)

    def note_change(self, old: float, new: float) -> None:
        if new > old:
            if self.since_growth is not None:
                self.steps = max(self.steps // 2, 1)
            self.since_growth = 0
        elif new < old:
            if self.since_growth is not None and self.since_growth <= SOON:
                self.steps = min(2 * self.steps + 1, MOST_STEPS)
            self.since_growth, self.wishes = None, [*self.wishes, new]
