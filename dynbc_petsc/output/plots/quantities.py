"""The arrays of a frame that can be drawn, and which of them a picture shows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...parallel.errors import InputError
from ...problem.checks import suggestion
from ...problem.report import Piece
from ..lagrange import linear_cells


class Peak(NamedTuple):
    """On a plateau, `point` is the first in the order of x, y and z, and `middle` the most central one."""

    value: float
    point: np.ndarray
    middle: np.ndarray


@dataclass(frozen=True)
class Quantity:
    """The point or cell data `name` of the piece "bulk", "surface" or "multiplier". Of a vector, its length."""

    home: str
    name: str
    piece: Piece

    @property
    def label(self) -> str:
        if self.home == "multiplier":
            return self.name.replace("lambda_", "λ of ").replace("lambda", "λ")
        return f"|{self.name}|" if self.piece.point_data.get(self.name, np.zeros(0)).ndim > 1 else self.name

    @cached_property
    def simplices(self) -> np.ndarray:
        """`[cell, corner]` is a point followed by the value, for the straight cells between the piece's nodes."""
        piece, cells = self.piece, linear_cells(self.piece)
        if self.name in piece.point_data:
            values = piece.point_data[self.name]
            at_corners = (np.linalg.norm(values, axis=1) if values.ndim > 1 else values)[cells]
        else:
            at_corners = np.repeat(piece.cell_data[self.name], piece.degree**piece.dim * cells.shape[1])
        return np.concatenate([piece.points[cells], at_corners.reshape(*cells.shape, 1)], axis=2)

    @property
    def values(self) -> np.ndarray:
        return self.simplices[..., -1]

    @property
    def lives(self) -> np.ndarray:
        """The piece's cells in which it has values."""
        return np.isfinite(self.values).reshape(len(self.piece.cells), -1).all(axis=1)

    def on(self, cells: np.ndarray) -> Quantity:
        """In the chosen cells of the piece only."""
        cell_data = {name: values[cells] for name, values in self.piece.cell_data.items()}
        return replace(self, piece=replace(self.piece, cells=self.piece.cells[cells], cell_data=cell_data))

    @cached_property
    def peak(self) -> Peak | None:
        """None for a constant, and for what is given by cell."""
        nodes = self.simplices[np.isfinite(self.values)]
        if self.name not in self.piece.point_data or not len(nodes):
            return None
        value, span = nodes[:, -1].max(), np.ptp(nodes[:, -1])
        if span <= 1e-10 * abs(value):
            return None
        points = nodes[nodes[:, -1] >= value - 1e-7 * span, :-1]
        distances = np.linalg.norm(points - (points.min(axis=0) + points.max(axis=0)) / 2, axis=1)
        return Peak(value, points[np.lexsort(points.T[::-1])[0]], points[distances.argmin()])


def choose(pieces: dict[str, Piece], names: Sequence[str]) -> list[Quantity]:
    """Those with the given names, or without names all fields and multipliers."""
    filled = {home: piece for home, piece in pieces.items() if len(piece.cells)}
    if not names:
        return [
            Quantity(home, name, piece)
            for home, piece in filled.items()
            for name, values in piece.point_data.items()
            if values.ndim == 1 and np.isfinite(values).any()
        ]
    known = [Quantity(home, name, each) for home, each in filled.items() for name in each.point_data | each.cell_data]
    offered = list(dict.fromkeys(quantity.name for quantity in known))
    for name in names:
        if name not in offered:
            raise InputError(f"the run has no field '{name}'{suggestion(name, offered)}; it has {', '.join(offered)}")
    return [quantity for name in dict.fromkeys(names) for quantity in known if quantity.name == name]
