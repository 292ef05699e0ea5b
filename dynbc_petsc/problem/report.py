"""What the loops hand to observers. Plain arrays, so that neither side imports the other."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np


@dataclass(frozen=True)
class Piece:
    """One rank's share of a mesh with its fields. It may be empty; its arrays then keep their other axes.

    `points` has 2 or 3 columns and repeats the points that ranks share. `cells` holds rows of `points`: the nodes of
    Lagrange simplices of dimension `dim` and order `degree`. Node j of every cell has the barycentric coordinates
    `nodes[j] / degree`, and the corners come first.
    """

    dim: int
    degree: int
    nodes: np.ndarray
    points: np.ndarray
    cells: np.ndarray
    point_data: dict[str, np.ndarray]
    cell_data: dict[str, np.ndarray]


@dataclass(frozen=True)
class Snapshot:
    """All that a restart needs, independent of the partition.

    `meta` is the same on all ranks and can be written as JSON. Each array is this rank's block of rows of a global
    array, in rank order. A reader may cut the rows differently, but cuts arrays of equal length alike.
    """

    meta: dict[str, Any]
    arrays: dict[str, np.ndarray]


@dataclass(frozen=True)
class Report:
    """One level of a stationary run, or one accepted step of a transient run.

    `row` is the history's row, the same on all ranks, with the same keys in every report of a run. It is None for
    the initial state of a transient run, which has fields only. `index` is the level or the step. `frame` and
    `snapshot` are collective, and valid only while the observer is being called. A frame has the pieces "bulk"
    (u), and with a dynamic boundary "surface" (p) and "multiplier" (lambda).
    """

    index: int
    time: float
    row: dict[str, float] | None
    final: bool
    frame: Callable[[], dict[str, Piece]]
    snapshot: Callable[[], Snapshot]
    lines: Callable[[], list[dict[str, np.ndarray]]] | None = None


class Observer(Protocol):
    """Called on all ranks. It may end the run by raising the same DynbcError on all ranks."""

    def report(self, report: Report) -> None: ...

    def note(self, message: str) -> None:
        """A remark for the user, the same on all ranks."""
