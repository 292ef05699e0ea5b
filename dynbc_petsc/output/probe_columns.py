"""Keeps each probe's values with its point when a restart changes output.probes.

`probe_2` is always the second point of the latest run. A point that is no longer probed keeps its values in a column
named after its place, such as `probe(0.5 0.25)`, from which they return if it is probed again.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from .history import Row

Points = Sequence[Sequence[float]]
_PROBE = re.compile(r"probe(?:_(?P<number>\d+)|\((?P<place>[^)]*)\))(?P<field>_.+)?")


def follow_probes(rows: list[Row], before: Points, now: Points) -> list[Row]:
    """`rows`, whose probes were at the points `before`, with the columns of the points `now`."""
    old_places, new_places = list(map(_place, before)), list(map(_place, now))
    if not rows or old_places == new_places:
        return rows
    others, probed = [], {}
    for column in rows[0]:
        if match := _PROBE.fullmatch(column):
            number = int(match["number"] or 0)
            place = match["place"] or (old_places[number - 1] if number <= len(old_places) else f"number {number}")
            probed[place, match["field"] or ""] = column
        else:
            others.append(column)
    fields = dict.fromkeys(field for _, field in probed)
    sources = {column: column for column in others}
    for number, place in enumerate(new_places, 1):
        sources |= {f"probe_{number}{field}": probed.get((place, field), "") for field in fields}
    sources |= {
        f"probe({place}){field}": column for (place, field), column in probed.items() if place not in new_places
    }
    return [{column: row.get(source, math.nan) for column, source in sources.items()} for row in rows]


def _place(point: Sequence[float]) -> str:
    return " ".join(repr(float(coordinate) + 0.0) for coordinate in point)  # adding 0 turns -0 into 0
