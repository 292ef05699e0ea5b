"""The history in memory, at 8 bytes per number, so that long runs hardly grow."""

from __future__ import annotations

from array import array
from collections.abc import Iterable, Iterator


class Rows:
    """Rows come back as they were given, whole numbers included. A restart may change the columns."""

    def __init__(self, rows: Iterable[dict[str, float]] = ()) -> None:
        self._blocks: list[tuple[list[str], list[type], array]] = []
        for row in rows:
            self.append(row)

    def append(self, row: dict[str, float]) -> None:
        names, values = list(row), list(row.values())
        kinds: list[type] = list(map(type, values))
        if not self._blocks or self._blocks[-1][:2] != (names, kinds):
            self._blocks.append((names, kinds, array("d")))
        self._blocks[-1][2].fromlist(values)

    def __iter__(self) -> Iterator[dict[str, float]]:
        for names, kinds, numbers in self._blocks:
            others = [(name, kind) for name, kind in zip(names, kinds, strict=True) if kind is not float]
            for start in range(0, len(numbers), len(names)):
                row = dict(zip(names, numbers[start : start + len(names)], strict=True))
                for name, kind in others:
                    row[name] = kind(row[name])
                yield row
