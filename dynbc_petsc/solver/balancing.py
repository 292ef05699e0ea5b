"""Shifts an inexact solution by a constant for each group of fields and each stage, so that it conserves exactly.

The constants make each group's equations hold in their sum, which is its balance. So no heat and no substance is lost,
however early a solve stops.
"""

from __future__ import annotations

import numpy as np

from ..parallel.reductions import total
from .saddle import SaddleSolver


class Balance:
    """Serves while the `solver`'s matrix stays the same. Collective."""

    def __init__(self, solver: SaddleSolver) -> None:
        self._solver, groups = solver, solver.layout.discretisation.model.groups
        runs, count = solver.layout.unknowns.nodal_runs, solver.fields.count
        self._constants = [
            [slice(stage * count + runs[number].start, stage * count + runs[number].stop) for number in group]
            for stage in range(solver.stages)
            for group in groups
        ]
        constant, image = solver.solution.duplicate(), solver.solution.duplicate()
        columns, sizes = [], []
        for shifts in np.eye(len(self._constants)):
            constant.zeroEntries()
            self._shift(constant.array, shifts)
            solver.ksp.getOperators()[0].mult(constant, image)
            columns.append(self._sums(image.array_r))
            sizes.append(constant.norm())
        self._sizes = np.array(sizes)
        matrix = total(solver.comm, np.transpose(columns)) / np.where(self._sizes > 0, self._sizes, 1)
        rows = np.abs(matrix).max(axis=1)
        rows[rows == 0] = 1
        self._inverse = np.linalg.pinv(matrix / rows[:, None], 1e-13) / rows

    def _sums(self, residual: np.ndarray) -> list[float]:
        scale = self._solver.row_scale
        return [sum((residual[run] / scale[run]).sum() for run in runs) for runs in self._constants]

    def _shift(self, solution: np.ndarray, shifts: np.ndarray) -> None:
        for runs, shift in zip(self._constants, shifts.tolist(), strict=True):
            for run in runs if shift else ():
                solution[run] += shift / self._solver.scale[run]

    def restore(self) -> None:
        """The solver's right-hand side must hold the residual of its solution."""
        solver = self._solver
        changes = self._inverse @ total(solver.comm, self._sums(solver.right_side.array_r))
        if np.linalg.norm(changes) <= solver.solution.norm():  # Else reactions of both signs cancel in the sums.
            with solver.solution as array:
                self._shift(array, changes / np.where(self._sizes > 0, self._sizes, 1))
