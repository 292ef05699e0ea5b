"""Two ways for sparse factors to invert A + BᵀB/ε. Matrices and vectors are whole, on every rank."""

from __future__ import annotations

from functools import cache

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ..fem.tie import Tie
from ..parallel.reductions import gathered
from . import _merge, _substitution
from .factors import Analysis, Factor, WholeMatrix
from .layout import Layout
from .matrices import Block, Csr, aij, all_rows, joined, local_sum
from .numbering import Numbering
from .stage_matrix import Part, UnitSystem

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
        self._matrix, self.ratios, self.folded = matrix, np.ones(fields.total + count), False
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

    def constraint(self) -> PETSc.Mat:
        """B for all stages."""
        return self._matrix.staged_constraint()

    def finish(self, sides: np.ndarray, solutions: np.ndarray) -> None:
        """Nothing is left to do after the factors."""


class Folded:
    """Where p and λ have the nodes of u's trace, p is that trace, and the factors need u's unknowns alone. Collective.

    B is then a mass matrix M times C, which takes the difference of p and u at each node. The system has C in place of
    B, and so the nodal forces μ = Mᵀλ in place of λ. The columns of `nodes` are the numbers of p, u and λ at one place.
    """

    def __init__(self, layout: Layout, matrix: UnitSystem, nodes: np.ndarray) -> None:
        self._layout, self._matrix, comm, fields = layout, matrix, layout.comm, layout.unknowns.fields
        p, u, _ = nodes[:, np.argsort(nodes[2])]
        scale = np.sqrt(matrix.scale * matrix.row_scale)
        field_scale = joined(comm, scale[: fields.count], np.diff(fields.starts))
        ratios = field_scale[u] / field_scale[p]
        self.leaders, self.ratios, self.folded = np.arange(fields.total, dtype=np.int32), np.ones(fields.total), True
        self.leaders[p], self.ratios[p] = u, ratios
        self.matrices: list[WholeMatrix] = []
        lengths = np.hypot(1, ratios)
        self._columns, self._entries = np.column_stack([p, u]), np.column_stack([1 / lengths, -ratios / lengths])
        owners = fields.ranks_of(self._columns)
        mine = (owners == comm.rank).any(axis=1)
        self._p, self._u, self._ratios = p[mine].astype(np.int32), u[mine].astype(np.int32), ratios[mine]
        self._summed: tuple[tuple[Part, float, Part], WholeMatrix] | None = None
        multiplier = layout.unknowns.multiplier
        multiplier_scale = joined(comm, scale[len(scale) - multiplier.count :], np.diff(multiplier.starts))
        starts, columns, entries = _columns_of(all_rows(comm, matrix.constraint), p, fields.total)
        rows = np.repeat(np.arange(len(p)), np.diff(starts))
        unscaled = starts, columns, entries / (multiplier_scale[rows] * field_scale[p][columns])
        self.mass = ScaledMass(multiplier, multiplier_scale, unscaled, field_scale[p] * lengths)

    def constraint(self) -> PETSc.Mat:
        """C for all stages."""
        fields, multiplier, stages = self._layout.unknowns.fields, self._layout.unknowns.multiplier, self._matrix.stages
        own = np.arange(*multiplier.starts[fields.comm.rank : fields.comm.rank + 2])
        places = np.arange(2 * len(own) + 1, dtype=np.int32)
        rows = places[::2].copy(), places[:-1], self._entries[own].ravel()
        blocks = [
            Block(*rows, multiplier.staged(own, i, stages), fields.staged(self._columns[own].ravel(), i, stages))
            for i in range(stages)
        ]
        return aij(fields.comm, blocks, stages * multiplier.starts, stages * fields.starts, own_rows=True)

    def finish(self, sides: np.ndarray, solutions: np.ndarray) -> None:
        """Open the gap εCᵀμ between this rank's p and u. The forces μ are what the rows of p lack."""
        for side, solution, image in zip(sides, solutions, self._images(solutions), strict=True):
            _substitution.open_gaps(COMPLIANCE, self._p, self._u, self._ratios, side, image, solution)

    def _images(self, solutions: np.ndarray) -> list[np.ndarray]:
        """By stage, the product with the rows of this rank's p."""
        matrix = self._matrix
        if matrix.stages == 1 and matrix.masses:
            rows = self._summed_rows(matrix.stiffness[0], matrix.shifts[0, 0], matrix.masses[0][0])
            return [rows.times(solutions[0])]

        @cache
        def image(part: Part, stage: int) -> np.ndarray:
            return part.whole.times(solutions[stage], self._p)

        images = [image(stiffness, i) for i, stiffness in enumerate(matrix.stiffness)]
        for i, masses in enumerate(matrix.masses):
            images[i] = images[i] + sum(matrix.shifts[i, j] * image(mass, j) for j, mass in enumerate(masses))
        return images

    def _summed_rows(self, stiffness: Part, shift: float, mass: Part) -> WholeMatrix:
        """The rows of p in K + σM. One matrix takes half as long to read as two."""
        if self._summed is None or self._summed[0] != (stiffness, shift, mass):
            rows = _rows_of(stiffness.whole.rows, self._p) + shift * _rows_of(mass.whole.rows, self._p)
            arrays = rows.indptr.astype(np.int32), rows.indices.astype(np.int32), rows.data
            self._summed = (stiffness, shift, mass), WholeMatrix(arrays)
        return self._summed[1]


class ScaledMass:
    """M: a symmetric `mass` matrix with its rows times `left` and its columns times `right`, all whole. Collective.

    The methods work in place on this rank's share of the `unknowns`, which has a row for each stage.
    """

    def __init__(self, unknowns: Numbering, left: np.ndarray, mass: Csr, right: np.ndarray) -> None:
        self._unknowns, (starts, columns, entries) = unknowns, mass
        rows = np.repeat(np.arange(len(left)), np.diff(starts))
        sizes = np.sqrt(np.abs(entries[rows == columns]))
        self._left, self._right, self._counts = left * sizes, right * sizes, np.diff(unknowns.starts)
        unit = WholeMatrix((starts, columns, entries / (sizes[rows] * sizes[columns])))
        analysis = Analysis.of([unit], np.arange(len(left), dtype=np.int32), False, Analysis.unlimited())
        self._factor = Factor(analysis.fronts(np.ones(len(left)), unknowns.comm), [unit], [1.0])

    def solve(self, shares: np.ndarray, transposed: bool = False) -> None:
        comm, starts = self._unknowns.comm, self._unknowns.starts
        before, after = (self._right, self._left) if transposed else (self._left, self._right)
        own = slice(starts[comm.rank], starts[comm.rank + 1])
        for share in shares:
            side, solution = joined(comm, share, self._counts) / before, np.zeros((1, len(before)))
            self._factor.add_solution(_ONE, side[None], _ONE, solution, transposed)
            np.divide(solution[0, own], after[own], out=share)


def _rows_of(square: Csr, rows: np.ndarray) -> sparse.csr_matrix:
    size = len(square[0]) - 1
    return sparse.csr_matrix(square[::-1], shape=(size, size))[rows]


def _columns_of(matrix: Csr, columns: np.ndarray, width: int) -> Csr:
    """As many of them as the matrix has rows."""
    column_index = np.full(width, -1)
    column_index[columns] = np.arange(len(columns))
    return local_sum([Block(*matrix, np.arange(len(columns)), column_index)], len(columns))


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
