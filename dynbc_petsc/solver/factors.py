"""Sparse factors of the stages' matrix. Matrices and vectors are whole on every rank, but factors may be split.

One stage's matrix is K + σM, bordered by the constraint. Several stages are decoupled, so that each takes one solve.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI

from ..parallel.reductions import anywhere
from . import _merge, _multifrontal, _ordering, _substitution
from ._fronts import Fronts
from .matrices import Csr
from .subtrees import Order, Subtrees

_ONE = np.ones(1)


class WholeMatrix:
    """A CSR matrix whose `rows` are sorted. If it is not `known_symmetric`, it is tested."""

    def __init__(self, rows: Csr, known_symmetric: bool = False) -> None:
        self.rows, self._known_symmetric = rows, known_symmetric

    def times(self, values: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        return _merge.rows_times(*self.rows, values, rows)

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


class PatternChanged(Exception):
    """A matrix has an entry that the analysis has not seen."""


@dataclass(frozen=True)
class Analysis:
    """The order of elimination, with the `entries` of L and the multiplications that make it.

    If these passed some limits, there is no `order`, and the two counts are lower bounds.
    """

    order: Order | None
    entries: float
    operations: float

    @classmethod
    def unlimited(cls) -> Analysis:
        return cls(None, np.inf, np.inf)

    @classmethod
    def of(cls, matrices: Sequence[WholeMatrix], leaders: np.ndarray, folded: bool, limits: Analysis) -> Analysis:
        """Each unknown comes right after its leader, or is a multiple of it if they are `folded`."""
        patterns: list[tuple[np.ndarray, np.ndarray]] = []
        for matrix in matrices:
            for starts, columns, _ in matrix.rows, matrix.columns:
                if not any(_are_equal(starts, a) and _are_equal(columns, b) for a, b in patterns):
                    patterns.append((starts, columns))
        elimination = _ordering.Elimination(patterns, leaders, folded)
        if not elimination.run(limits.entries, limits.operations):
            return cls(None, elimination.entries, elimination.operations)
        order = Order(*elimination.fronts())
        if folded:
            order = order._replace(positions=order.positions[leaders])
        return cls(order, elimination.entries, elimination.operations)

    def fronts(self, ratios: np.ndarray, comm: MPI.Intracomm = MPI.COMM_SELF) -> Fronts:
        """The ranks of `comm` share the factors in these fronts. Making and applying them is then collective."""
        assert self.order is not None
        return Fronts(Subtrees(comm, self.order), ratios)


def _are_equal(first: np.ndarray, second: np.ndarray) -> bool:
    return first is second or np.array_equal(first, second)


class Substitution:
    """With the `strips` of L, and those of U unless that is L. Collective if the factors are split."""

    def __init__(self, fronts: Fronts, strips: np.ndarray) -> None:
        self._fronts, self.strips = fronts, strips

    def solve(self, x: np.ndarray, transposed: bool = False) -> None:
        """In place, and in the order of the pivots."""
        fronts, subtrees, parts = self._fronts, self._fronts.subtrees, x.view(float)
        lower, upper = self.strips[0], self.strips[-1]
        if transposed:
            lower, upper = upper, lower
        if subtrees.split:
            subtrees.keep_common_values_once(x)
            _substitution.sweep(fronts, False, True, lower, parts)
            subtrees.sum_common_values(x)
        _substitution.sweep(fronts, True, True, lower, parts)
        _substitution.sweep(fronts, True, False, upper, parts)
        if subtrees.split:
            _substitution.sweep(fronts, False, False, upper, parts)
            subtrees.gather_values(x)

    def add_solution(
        self, mixing: np.ndarray, sides: np.ndarray, spreading: np.ndarray, sums: np.ndarray, transposed: bool = False
    ) -> None:
        """Solve for `mixing` @ `sides`, and add the real part of its outer product with `spreading` to `sums`."""
        x = _substitution.collect(self._fronts, mixing, sides)
        self.solve(x, transposed)
        _substitution.spread(self._fronts, x, spreading, sums)


class Factor(Substitution):
    """Of the sum of some matrices with real or complex weights, in double precision or in `single`."""

    def __init__(
        self, fronts: Fronts, matrices: Sequence[WholeMatrix], weights: Sequence[complex], single: bool = False
    ) -> None:
        scalars = np.array(weights)
        if single:
            scalars = scalars.astype(np.complex64 if np.iscomplexobj(scalars) else np.float32)
        rows, columns = [each.rows for each in matrices], [each.columns for each in matrices]
        symmetric = all(a is b for a, b in zip(rows, columns, strict=True))
        sides, subtrees = 1 if symmetric else 2, fronts.subtrees
        super().__init__(fronts, np.empty((sides, fronts.size), scalars.dtype))
        updates = np.empty((sides, fronts.update_room + 1), scalars.dtype)
        if subtrees.split:
            fits = _multifrontal.factor(fronts, False, columns, rows, scalars, self.strips, updates)
            if anywhere(subtrees.comm, not fits):
                raise PatternChanged
            for of_side in updates:
                subtrees.gather_updates(of_side)
        if not _multifrontal.factor(fronts, True, columns, rows, scalars, self.strips, updates):
            raise PatternChanged


Factorise = Callable[[Sequence[WholeMatrix], Sequence[complex]], Substitution]
"""Gives the factors of a weighted sum of matrices."""


class DiagonalisedStages:
    """The inverse of shifts ⊗ M + I ⊗ K, in the shifts' eigenvectors. A conjugate pair takes one complex factor.

    K and M are the means of some `stiffness` and `masses`.
    """

    def __init__(
        self,
        factorise: Factorise,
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
            factor = factorise([*stiffness, *masses, *bordering], weights + [1.0] * len(bordering))
            self._parts.append((factor, mixing.copy(), 2 * spreading))

    def add_solution(self, sides: np.ndarray, sums: np.ndarray) -> None:
        for factor, mixing, spreading in self._parts:
            factor.add_solution(mixing, sides, spreading, sums)


class TriangularStages:
    """The inverse for `lower` triangular shifts, stage by stage. Stages with the same matrix share a factor."""

    def __init__(
        self,
        factorise: Factorise,
        lower: np.ndarray,
        stiffness: Sequence[WholeMatrix],
        masses: Sequence[Sequence[WholeMatrix]],
        bordering: Sequence[WholeMatrix],
    ) -> None:
        self._lower, self._masses = lower, masses
        self._factors: list[Substitution] = []
        for i, shift in enumerate(lower.diagonal().tolist()):
            same_matrices = i > 0 and stiffness[i] is stiffness[i - 1] and masses[i][i] is masses[i - 1][i - 1]
            if same_matrices and abs(shift - lower[i - 1, i - 1]) <= 1e-12 * abs(shift):
                self._factors.append(self._factors[-1])
            elif shift:
                weights = [1.0, shift] + [1.0] * len(bordering)
                self._factors.append(factorise([stiffness[i], masses[i][i], *bordering], weights))
            else:
                self._factors.append(factorise([stiffness[i], *bordering], [1.0] * (1 + len(bordering))))

    def add_solution(self, sides: np.ndarray, sums: np.ndarray) -> None:
        """`sums` must be zero."""
        for i, factor in enumerate(self._factors):
            side, masses = sides[i : i + 1], self._masses[i][:i]
            for mass in dict.fromkeys(masses):
                weights = self._lower[i, :i] * [each is mass for each in masses]
                side = side - mass.times(weights @ sums[:i])
            factor.add_solution(_ONE, side, _ONE, sums[i : i + 1])
