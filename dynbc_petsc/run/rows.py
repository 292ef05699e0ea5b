"""The history in memory, at 8 bytes per number, so that long runs hardly grow."""

from __future__ import annotations

from array import array
from collections.abc import Iterable, Iterator


class Rows:
    """Rows come back as they were given, whole numbers included. A restart may change the columns."""

    def __init__(self, rows: Iterable[dict[str, float]] = ()) -> None:
        self._blocks: list[tuple[dict[str, type], array]] = []
        for row in rows:
            self.append(row)

    def append(self, row: dict[str, float]) -> None:
        kinds = {name: type(value) for name, value in row.items()}
        if not self._blocks or list(self._blocks[-1][0].items()) != list(kinds.items()):
            self._blocks.append((kinds, array("d")))
        self._blocks[-1][1].extend(row.values())

    def __iter__(self) -> Iterator[dict[str, float]]:
        for kinds, numbers in self._blocks:
            for start in range(0, len(numbers), len(kinds)):
                yield {name: kind(numbers[start + i]) for i, (name, kind) in enumerate(kinds.items())}
