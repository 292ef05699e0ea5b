"""One rank's share of a matrix over all fields, block by block."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Protocol

import numpy as np

from .cell_matrices import CellMatrices

if TYPE_CHECKING:
    from .assembly import Operator


class DofMap(Protocol):
    """A numbering of one field's functions: its own, or that of their copies on the surface's ranks."""

    field: int

    def renumbered(self, per_dof: np.ndarray) -> np.ndarray:
        """What is given for the field's dofs, for the dofs of this numbering. Collective."""


@dataclass(frozen=True)
class Coupling:
    """A CSR matrix from the functions of `column_map` to those of `row_map`. Row i belongs to `rows[i]`."""

    row_map: DofMap
    column_map: DofMap
    starts: np.ndarray
    columns: np.ndarray
    entries: np.ndarray
    rows: np.ndarray | slice

    @classmethod
    def of_cells(cls, row_map: DofMap, column_map: DofMap, cells: CellMatrices) -> Coupling:
        return cls(row_map, column_map, *cells.csr(), cells.rows.reshape(-1))

    @classmethod
    def of_operator(cls, row_map: DofMap, column_map: DofMap, operator: Operator) -> Coupling:
        return cls(row_map, column_map, *operator.space.pattern, operator.entries, slice(None))

    def times(self, factor: float) -> Coupling:
        return replace(self, entries=factor * self.entries)


@dataclass(frozen=True)
class BlockMatrix:
    """Each field's own block is on the `diagonal`, with None for zero. The `couplings` hold all else."""

    diagonal: list[Operator | None]
    couplings: list[Coupling] = field(default_factory=list)

    def plus(self, factor: float, other: BlockMatrix) -> BlockMatrix:
        diagonal = [_sum(mine, factor, theirs) for mine, theirs in zip(self.diagonal, other.diagonal, strict=True)]
        return BlockMatrix(diagonal, [*self.couplings, *(each.times(factor) for each in other.couplings)])

    def times(self, factor: float) -> BlockMatrix:
        return BlockMatrix([None] * len(self.diagonal)).plus(factor, self)

    def add_to_diagonal(self, number: int, factor: float, operator: Operator) -> None:
        self.diagonal[number] = _sum(self.diagonal[number], factor, operator)


def _sum(first: Operator | None, factor: float, second: Operator | None) -> Operator | None:
    if second is None:
        return first
    return second.times(factor) if first is None else first.plus(factor, second)
