"""Sparse factors of the stages' matrix. Every rank holds all of them, so the matrices and vectors here are whole.

One stage's matrix is K + σM, bordered by the constraint. Several stages are decoupled, so that each takes one solve.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from . import _merge, _multifrontal, _ordering
from ._multifrontal import Fronts
from .matrices import Csr

_ONE = np.ones(1)


class WholeMatrix:
    """A CSR matrix whose `rows` are sorted. If it is not `known_symmetric`, it is tested."""

    def __init__(self, rows: Csr, known_symmetric: bool) -> None:
        self.rows, self._known_symmetric = rows, known_symmetric

    @cached_property
    def as_scipy(self) -> sparse.csr_matrix:
        return sparse.csr_matrix(self.rows[::-1], (len(self.rows[0]) - 1,) * 2)

    @cached_property
    def columns(self) -> Csr:
        """The rows of the transpose: the very `rows`, if it is symmetric."""
        if self._known_symmetric:
            return self.rows
        starts, columns, entries = _merge.transposed(*self.rows, len(self.rows[0]) - 1)
        same_pattern = np.array_equal(starts, self.rows[0]) and np.array_equal(columns, self.rows[1])
        if same_pattern and np.abs(entries - self.rows[2]).max(initial=0) < 1e-14:
            return self.rows
        return starts, columns, entries


def border(constraint: Csr, fields: int, compliance: float) -> list[WholeMatrix]:
    """Two matrices that add up to [0 Bᵀ; B −compliance], where B has `fields` columns."""
    starts, columns, entries = _merge.transposed(*constraint, fields)
    beside = (
        np.concatenate([starts, starts[-1] + constraint[0][1:]]),
        np.concatenate([fields + columns, constraint[1]]),
        np.concatenate([entries, constraint[2]]),
    )
    steps = np.arange(-fields, len(constraint[0]), dtype=np.int32)
    diagonal = np.maximum(steps, 0), fields + steps[fields:-1], np.full(len(constraint[0]) - 1, -compliance)
    return [WholeMatrix(beside, True), WholeMatrix(diagonal, True)]


class PatternChanged(Exception):
    """A matrix has an entry that the analysis has not seen."""


@dataclass(frozen=True)
class Analysis:
    """The order of elimination, with the `entries` of L and the multiplications that make it.

    If these passed some limits, there are no `fronts`, and the two counts are those limits.
    """

    fronts: Fronts | None
    entries: float
    operations: float

    @classmethod
    def of(
        cls, matrices: Sequence[WholeMatrix], bordering: Sequence[WholeMatrix], in_bulk: np.ndarray, limits: Analysis
    ) -> Analysis:
        """Each multiplier follows an unknown `in_bulk` that it constrains. So its pivot is not tiny."""
        patterns: list[tuple[np.ndarray, np.ndarray]] = []
        for matrix in [*matrices, *bordering[:1]]:
            for starts, columns, _ in matrix.rows, matrix.columns:
                if not any(np.array_equal(starts, a) and np.array_equal(columns, b) for a, b in patterns):
                    patterns.append((starts, columns))
        if bordering:
            leaders = _merge.partners(*bordering[0].rows, in_bulk.view(np.uint8))
        else:
            leaders = np.arange(len(in_bulk), dtype=np.int32)
        elimination = _ordering.Elimination(patterns, leaders)
        if not elimination.run(limits.entries, limits.operations):
            return limits
        return cls(Fronts(*elimination.fronts()), elimination.entries, elimination.operations)


class Factor:
    """Of the sum of some matrices with real or complex weights."""

    def __init__(self, fronts: Fronts, matrices: Sequence[WholeMatrix], weights: Sequence[complex]) -> None:
        self._fronts, scalars = fronts, np.array(weights)
        rows, columns = [each.rows for each in matrices], [each.columns for each in matrices]
        symmetric = all(a is b for a, b in zip(rows, columns, strict=True))
        self._panels = np.empty((1 if symmetric else 2, fronts.size), scalars.dtype)
        if not _multifrontal.factor(fronts, columns, rows, scalars, self._panels):
            raise PatternChanged

    def add_solution(self, mixing: np.ndarray, sides: np.ndarray, spreading: np.ndarray, sums: np.ndarray) -> None:
        """Solve for `mixing` @ `sides`, and add the real part of its outer product with `spreading` to `sums`."""
        _multifrontal.add_solution(self._fronts, self._panels, mixing, sides, spreading, sums)


class DiagonalisedStages:
    """The inverse of shifts ⊗ M + I ⊗ K, in the shifts' eigenvectors. A conjugate pair takes one complex factor.

    K and M are the means of some `stiffness` and `masses`.
    """

    def __init__(
        self,
        fronts: Fronts,
        shifts: np.ndarray,
        stiffness: Sequence[WholeMatrix],
        masses: Sequence[WholeMatrix],
        bordering: Sequence[WholeMatrix],
    ) -> None:
        values, vectors = np.linalg.eig(shifts)
        self._parts = []
        for value, mixing, spreading in zip(values.tolist(), np.linalg.inv(vectors), vectors.T, strict=True):
            if value.imag < 0:
                continue
            if value.imag == 0:
                value, mixing, spreading = value.real, mixing.real, spreading.real / 2
            weights = [1 / len(stiffness) for _ in stiffness] + [value / len(masses) for _ in masses]
            factor = Factor(fronts, [*stiffness, *masses, *bordering], weights + [1.0] * len(bordering))
            self._parts.append((factor, mixing.copy(), 2 * spreading))

    def add_solution(self, sides: np.ndarray, sums: np.ndarray) -> None:
        for factor, mixing, spreading in self._parts:
            factor.add_solution(mixing, sides, spreading, sums)


class TriangularStages:
    """The inverse for `lower` triangular shifts, stage by stage. Stages with the same matrix share a factor."""

    def __init__(
        self,
        fronts: Fronts,
        lower: np.ndarray,
        stiffness: Sequence[WholeMatrix],
        masses: Sequence[Sequence[WholeMatrix]],
        bordering: Sequence[WholeMatrix],
    ) -> None:
        self._lower, self._masses = lower, masses
        self._factors: list[Factor] = []
        for i, shift in enumerate(lower.diagonal().tolist()):
            same_matrices = i > 0 and stiffness[i] is stiffness[i - 1] and masses[i][i] is masses[i - 1][i - 1]
            if same_matrices and abs(shift - lower[i - 1, i - 1]) <= 1e-12 * abs(shift):
                self._factors.append(self._factors[-1])
            elif shift:
                weights = [1.0, shift] + [1.0] * len(bordering)
                self._factors.append(Factor(fronts, [stiffness[i], masses[i][i], *bordering], weights))
            else:
                self._factors.append(Factor(fronts, [stiffness[i], *bordering], [1.0] * (1 + len(bordering))))

    def add_solution(self, sides: np.ndarray, sums: np.ndarray) -> None:
        """`sums` must be zero."""
        for i, factor in enumerate(self._factors):
            side, masses = sides[i : i + 1], self._masses[i][:i]
            for mass in dict.fromkeys(masses):
                weights = self._lower[i, :i] * [each is mass for each in masses]
                side = side - mass.as_scipy @ (weights @ sums[:i])
            factor.add_solution(_ONE, side, _ONE, sums[i : i + 1])
