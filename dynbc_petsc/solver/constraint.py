"""Two ways for sparse factors to invert A + BᵀB/ε. Matrices and vectors are whole, on every rank."""

from __future__ import annotations

import numpy as np

from ..fem.tie import Tie
from ..parallel.reductions import gathered
from . import _merge
from .factors import Analysis, Factor, WholeMatrix
from .layout import Layout
from .matrices import Block, Csr, all_rows, joined, local_sum
from .stage_matrix import UnitSystem

COMPLIANCE = 1e-8
"""ε. One application is off by about this share in the constraint, and by the rounding over ε in λ."""
MANY_UNKNOWNS = 30_000
_ONE = np.ones(1)


class Bordered:
    """The factors are those of [A Bᵀ; B −ε], which stay sparse however many cells a facet hosts. Collective.

    The `matrices` add the border to A. Each multiplier follows its leader, a bulk unknown that it constrains, so that
    its pivot is not tiny.
    """

    def __init__(self, layout: Layout, matrix: UnitSystem) -> None:
        fields, count = layout.unknowns.fields, layout.unknowns.multiplier.total
        self.ratios, self.folded = np.ones(fields.total + count), False
        self.leaders = np.arange(fields.total, dtype=np.int32)
        self.matrices: list[WholeMatrix] = []
        if matrix.constraint is None:
            return
        below = all_rows(layout.comm, matrix.constraint)
        starts, columns, entries = _merge.transposed(*below, fields.total)
        border = (
            np.concatenate([starts, starts[-1] + below[0][1:]]),
            np.concatenate([fields.total + columns, below[1]]),
            np.concatenate([entries, below[2]]),
        )
        steps = np.arange(-fields.total, count + 1, dtype=np.int32)
        corner = np.maximum(steps, 0), fields.total + steps[fields.total : -1], np.full(count, -COMPLIANCE)
        self.matrices = [WholeMatrix(border, True), WholeMatrix(corner, True)]
        in_bulk = np.array([each.in_bulk for each in layout.discretisation.model.fields], np.uint8)
        eligible = joined(layout.comm, in_bulk[layout.unknowns.field_of_unknown], np.diff(fields.starts))
        self.leaders = _merge.partners(*border, eligible)

    def finish(self, sides: np.ndarray, solutions: np.ndarray) -> None:
        """Nothing is left to do after the factors."""


class Folded:
    """Where p and λ have the nodes of u's trace, p is that trace, and the factors need u's unknowns alone. Collective.

    The columns of `nodes` are the numbers of p, u and λ at one place. The gap ελ between p and u is added afterwards.
    """

    def __init__(self, layout: Layout, matrix: UnitSystem, nodes: np.ndarray) -> None:
        fields, self._matrix = layout.unknowns.fields, matrix
        self._p, self._u, multipliers = (np.ascontiguousarray(each, np.int32) for each in nodes)
        scale = joined(layout.comm, matrix.scale[: fields.count], np.diff(fields.starts))
        ratios = scale[self._u] / scale[self._p]
        self.leaders, self.ratios, self.folded = np.arange(fields.total, dtype=np.int32), np.ones(fields.total), True
        self.leaders[self._p], self.ratios[self._p] = self._u, ratios
        self.matrices: list[WholeMatrix] = []
        self._p_share, self._u_share = COMPLIANCE / (1 + ratios**2), COMPLIANCE * ratios / (1 + ratios**2)
        mass = WholeMatrix(_square_part(all_rows(layout.comm, matrix.constraint), multipliers, self._p, fields.total))
        analysis = Analysis.of([mass], np.arange(len(ratios), dtype=np.int32), False, Analysis.unlimited())
        self._mass = Factor(analysis.fronts(np.ones(len(ratios))), [mass], [1.0])

    def finish(self, sides: np.ndarray, solutions: np.ndarray) -> None:
        """λ is what the rows of p lack. The gap goes mostly to the field that it costs less."""
        matrix, lacking = self._matrix, sides[:, self._p]
        shifted = matrix.shifts @ solutions if matrix.masses else solutions
        for i, (stiffness, row) in enumerate(zip(matrix.stiffness, lacking, strict=True)):
            row -= stiffness.whole.times(solutions[i], self._p)
            if matrix.masses and matrix.is_uniform:
                row -= matrix.masses[0][0].whole.times(shifted[i], self._p)
            elif matrix.masses:
                for mass, shift, values in zip(matrix.masses[i], matrix.shifts[i], solutions, strict=True):
                    row -= shift * mass.whole.times(values, self._p)
            multiplier, gap = np.zeros((2, 1, len(row)))
            self._mass.add_solution(_ONE, row[None].copy(), _ONE, multiplier, transposed=True)
            self._mass.add_solution(_ONE, multiplier, _ONE, gap)
            solutions[i, self._p] += self._p_share * gap[0]
            solutions[i, self._u] -= self._u_share * gap[0]


def _square_part(matrix: Csr, rows: np.ndarray, columns: np.ndarray, width: int) -> Csr:
    row_index, column_index = np.full(len(matrix[0]) - 1, -1), np.full(width, -1)
    row_index[rows] = column_index[columns] = np.arange(len(rows))
    return local_sum([Block(*matrix, row_index, column_index)], len(rows))


def _nodes_of(layout: Layout, tie: Tie) -> np.ndarray:
    """The numbers of p, u and λ at each node of this rank's surface cells."""
    unknowns, space = layout.unknowns, tie.surface.space
    numbers = [unknowns.of_field(tie.surface.number)[space.dofs]]
    multipliers = unknowns.multiplier.index[tie.start + tie.space.size : tie.start + tie.size]
    for functions, index in (tie.u.functions, unknowns.of_map(tie.u)), (tie.surface_multiplier, multipliers):
        at_nodes = functions.basis @ space.element.dual
        numbers.append(index[np.take_along_axis(functions.dofs, np.abs(at_nodes - 1).argmin(axis=1), axis=1)])
    return np.reshape(numbers, (3, -1))


def _common_nodes(layout: Layout) -> np.ndarray | None:
    """The `nodes` of `Folded`, if the ties have one of u and one of λ for each unknown of p."""
    discretisation, comm = layout.discretisation, layout.comm
    for tie in discretisation.ties:
        degrees = {tie.bulk.degree, tie.bulk.model.degree, tie.surface.degree, tie.model.degree}
        if len(degrees) > 1 or not tie.model.continuous:
            return None
    if discretisation.pair.largest_ratio != 1:
        return None
    mine = np.hstack([_nodes_of(layout, tie) for tie in discretisation.ties])
    counts = gathered(comm, mine.shape[1])
    everyones = np.array([joined(comm, row, counts) for row in mine])
    everyones = everyones[:, everyones[0] >= 0]
    _, first, inverse = np.unique(everyones[0], return_index=True, return_inverse=True)
    nodes, count = everyones[:, first], layout.unknowns.multiplier.total
    is_one_to_one = len(first) == count and all(len(np.unique(row)) == count for row in nodes[1:])
    return nodes if is_one_to_one and nodes.min() >= 0 and np.array_equal(nodes[:, inverse], everyones) else None


def constraint_for(layout: Layout, matrix: UnitSystem) -> Bordered | Folded:
    """Folding pays in 3D, where the surface has a large share of the unknowns. Collective.

    It also lets large factors have single precision, since it keeps their rounding out of the constraint.
    """
    pays = layout.discretisation.pair.bulk.dim == 3 or layout.unknowns.fields.total > MANY_UNKNOWNS
    if matrix.constraint is not None and pays:
        nodes = _common_nodes(layout)
        if nodes is not None:
            return Folded(layout, matrix, nodes)
    return Bordered(layout, matrix)
