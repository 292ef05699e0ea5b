"""The saddle-point solver with exact factors inside the fieldsplit.

    system  [A  Bᵀ]      preconditioner  [A  Bᵀ]
            [B  0 ]                      [B  −ε]

The preconditioner eliminates λ first, which is trivial. Its Schur complement A + BᵀB/ε is never formed, but inverted
by sparse factors in one of the ways of constraint.py.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from petsc4py import PETSc

from ..parallel.options import default_options, option, stage
from ..parallel.reductions import total
from .choices import FIELDS, LEAST_RESIDUAL, MULTIPLIER, krylov_defaults
from .constraint import COMPLIANCE, Bordered, Folded, constraint_for
from .costs import Costs
from .factors import Analysis, DiagonalisedStages, Factor, Factorise, PatternChanged, TriangularStages
from .layout import Layout
from .matrices import joined, lend
from .numbering import Numbering
from .precision import COMPUTED_ERROR, PRECONDITIONING_ERROR, ROUNDED_ERROR, Factoriser
from .saddle import SaddleSolver, Stalled
from .stage_matrix import UnitSystem
from .stages import Linearisation, lower_factor
from .tolerance import FULL_REDUCTION, SAFE_REDUCTION

SLOW, MOST_ITERATIONS = 15, 100
"""With new factors."""
MOST_REFINEMENTS = 4
SCALING_DRIFT = 30.0
"""The scaling, on which ε rests, may serve a step that is longer or shorter than its own by this factor."""
SLIGHT_DRIFT, STEP_DRIFT = 1.03, 1.7
"""Factors serve a step that is longer or shorter than their own by the first factor well, and by the second at all."""
CACHED_ENTRIES = 1e6
"""Smaller factors stay in the processor's cache, and gain little from single precision."""
MOST_ROUNDING, ROUNDING_SLACK = 1e-5, 100
"""The error of factors at their worst node, in their worst case, may be so many times the reduction of a solve."""

_SCHUR_FORMS = getattr(PETSc.PC, "FieldSplitSchurFactType", None) or PETSc.PC.SchurFactType  # Renamed after 3.18.


class _Inverse:
    """The PCPYTHON of the fields' split."""

    def __init__(self, fields: Numbering, stages: int, ties: Bordered | Folded) -> None:
        self._fields, self._stages, self._counts, self._ties = fields, stages, np.diff(fields.starts), ties
        self.factors: DiagonalisedStages | TriangularStages | None = None

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        fields, comm = self._fields, self._fields.comm
        sides, solutions = x.array_r.reshape(self._stages, fields.count), y.array.reshape(self._stages, fields.count)
        if comm.size == 1:
            self._solve(sides, solutions)
            return
        whole = np.empty((self._stages, fields.total))
        self._solve(np.array([joined(comm, side, self._counts) for side in sides]), whole)
        solutions[:] = whole[:, fields.starts[comm.rank] : fields.starts[comm.rank + 1]]

    def _solve(self, sides: np.ndarray, solutions: np.ndarray) -> None:
        assert self.factors is not None
        solutions.fill(0)
        self.factors.add_solution(sides, solutions)
        self._ties.finish(sides, solutions)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII("  sparse factors, with the stages decoupled\n")


def _analyse(layout: Layout, matrix: UnitSystem, ties: Bordered | Folded, limits: Analysis) -> Analysis:
    parts = dict.fromkeys(sum(matrix.masses, matrix.stiffness))
    matrices = [*(each.whole for each in parts), *ties.matrices[:1]]
    layout.analysis = Analysis.of(matrices, ties.leaders, ties.folded, limits)
    return layout.analysis


@stage("Solver set-up")
def factored_solver(layout: Layout, jacobian: Linearisation, costs: Costs, limits: Analysis) -> FactoredSolver | None:
    """None if the factors would pass the `limits`. Collective."""
    known = layout.analysis
    if known is not None and (known.entries > limits.entries or known.operations > limits.operations):
        return None
    matrix = UnitSystem(layout, jacobian)
    ties = constraint_for(layout, matrix)
    if known is None or known.order is None:
        known = _analyse(layout, matrix, ties, limits)
    return None if known.order is None else FactoredSolver(layout, jacobian, matrix, ties, costs)


class FactoredSolver(SaddleSolver):
    """Keeps its factors for a changed matrix, until the added iterations have cost as much as new ones. Collective.

    It makes them when a solve needs them, and in a precision that fits that solve. `rounding` is their relative error
    if that is single precision, and else 0.
    """

    def __init__(
        self, layout: Layout, jacobian: Linearisation, matrix: UnitSystem, ties: Bordered | Folded, costs: Costs
    ) -> None:
        super().__init__(layout, jacobian, matrix.scale, matrix.row_scale)
        assert layout.analysis is not None
        self._matrix, self._ties, self._inverse = matrix, ties, _Inverse(self.fields, self.stages, ties)
        self._iterations_per_factor = costs.factoring(layout.analysis) / costs.factored_iteration(layout.analysis)
        self._by_stage_factors = not np.triu(jacobian.shifts, 1).any()
        self._may_round = not ties.matrices and layout.analysis.entries > CACHED_ENTRIES
        self._solves_of_shift = 0
        self._drop_factors()
        block = matrix.as_petsc(self)
        if matrix.constraint is None:
            self.ksp.setOperators(block)
            with default_options(krylov_defaults(30, MOST_ITERATIONS) | {"pc_type": "python"}):
                self.ksp.setFromOptions()
            lend(self, self.ksp.getPC(), self._inverse)
        else:
            self._set_splits(block)
        self._preconditioner, self._refines = self.ksp.getPC(), True
        self._refinement = self._iterative_refinement()

    def _iterative_refinement(self) -> PETSc.KSP:
        """With the exact inverse, this takes fewer iterations than FGMRES, which mixes the rounding of λ back in."""
        ksp = PETSc.KSP().create(self.comm)
        ksp.setType("richardson")
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.setTolerances(atol=LEAST_RESIDUAL, divtol=1e10, max_it=MOST_REFINEMENTS)
        ksp.setFromOptions()
        ksp.setPC(self._preconditioner)
        return ksp

    def _set_splits(self, block: PETSc.Mat) -> None:
        self.constraint, splits = self._ties.constraint(), self.layout.splits(self.stages)
        transposed = PETSc.Mat().createTranspose(self.constraint)
        sizes = self.constraint.getSizes()[0]
        compliance = PETSc.Mat().create(self.comm)
        compliance.setSizes((sizes, sizes))
        compliance.setType("constantdiagonal")
        compliance.setUp()
        compliance.shift(-COMPLIANCE)
        system, preconditioning = (
            PETSc.Mat().createNest([[block, transposed], [self.constraint, corner]], splits, splits, self.comm)
            for corner in (None, compliance)
        )
        self.ksp.setOperators(system, preconditioning)
        defaults = krylov_defaults(30, MOST_ITERATIONS) | {
            "pc_type": "fieldsplit",
            "pc_fieldsplit_type": "schur",
            "pc_fieldsplit_schur_fact_type": "full",
            f"fieldsplit_{MULTIPLIER}_ksp_type": "preonly",
            f"fieldsplit_{MULTIPLIER}_pc_type": "jacobi",
            f"fieldsplit_{FIELDS}_ksp_type": "preonly",
            f"fieldsplit_{FIELDS}_pc_type": "python",
        }
        with default_options(defaults):
            self.ksp.setFromOptions()
            schur = self.split(self.ksp, (MULTIPLIER, FIELDS), splits[::-1])[1]
        lend(self, schur.getPC(), self._inverse)

    def _drop_factors(self) -> None:
        self._inverse.factors, self._added_iterations, self.rounding = None, 0, 0.0
        self._factored_shift, self.is_stale, self.is_exact = self._matrix.shifts[0, 0], False, False
        self.is_direct = self._matrix.is_uniform

    @stage("Solver set-up")
    def _factor(self, allowed_rounding: float) -> None:
        try:
            self._new_factors(allowed_rounding)
        except PatternChanged:
            _analyse(self.layout, self._matrix, self._ties, Analysis.unlimited())
            self._new_factors(allowed_rounding)

    def _new_factors(self, allowed_rounding: float) -> None:
        assert self.layout.analysis is not None
        fronts = self.layout.analysis.fronts(self._ties.ratios, self.comm)
        may_round = self._may_round and bool(self._matrix.masses)
        has_one_balance = len(self.layout.discretisation.model.groups) == 1
        if may_round and not self.is_direct and allowed_rounding > COMPUTED_ERROR:
            factoriser = Factoriser(fronts, self._constant(), PRECONDITIONING_ERROR)
            self._inverse.factors = self._of_stages(factoriser.preconditioner)
            self.rounding = min(factoriser.rounding, COMPUTED_ERROR)  # The iteration mends the rest.
        elif may_round and has_one_balance and allowed_rounding > ROUNDED_ERROR:
            factoriser = Factoriser(fronts, self._constant(), allowed_rounding)
            self._inverse.factors, self.rounding = self._of_stages(factoriser), factoriser.rounding
        else:
            self._inverse.factors = self._of_stages(partial(Factor, fronts))

    def _constant(self) -> np.ndarray:
        """All ranks' unknowns of the function 1, for one stage. Each of several groups has its own size instead."""
        mine, runs = np.zeros(self.fields.count), self.layout.unknowns.nodal_runs
        for run, size in zip(runs, np.broadcast_to(self.field_sizes, len(runs)).tolist(), strict=True):
            mine[run] = (size or 1) / self.scale[run]
        return joined(self.comm, mine, np.diff(self.fields.starts))

    def _of_stages(self, factorise: Factorise) -> DiagonalisedStages | TriangularStages:
        matrix, border = self._matrix, self._ties.matrices
        stiffness = [each.whole for each in matrix.stiffness]
        masses = [[each.whole for each in row] for row in matrix.masses] or [[]]
        if self._by_stage_factors:
            return TriangularStages(factorise, lower_factor(matrix.shifts), stiffness, masses, border)
        on_diagonal = list(dict.fromkeys(row[i] for i, row in enumerate(masses)))
        distinct = list(dict.fromkeys(stiffness))
        return DiagonalisedStages(factorise, matrix.shifts, distinct, on_diagonal, border)

    def can_take(self, jacobian: Linearisation) -> bool:
        return self.drift(jacobian) < SCALING_DRIFT

    def set_matrix(self, jacobian: Linearisation) -> None:
        shift, last_shift = jacobian.shifts[0, 0], self._matrix.shifts[0, 0]
        changed = self._matrix.set(jacobian)
        ratio = shift / self._factored_shift if self._factored_shift else 1.0
        drift = max(ratio, 1 / ratio)
        expected_iterations = 8
        if shift != last_shift:
            if drift > SLIGHT_DRIFT and self._solves_of_shift > 2:  # The last step size stayed, so this one may.
                expected_iterations = 24
            self._solves_of_shift = 0
        if self._inverse.factors is None:
            self._drop_factors()
        elif changed or self.is_stale or ratio != 1:
            self.is_stale, self.is_direct, self.is_exact = True, False, False
            if self._iterations_per_factor < expected_iterations or drift >= STEP_DRIFT:
                self._drop_factors()

    def load(self, field_shares: Sequence[np.ndarray], multiplier_shares: Sequence[np.ndarray]) -> float:
        norm = super().load(field_shares, multiplier_shares)
        if isinstance(self._ties, Folded) and multiplier_shares:
            with self.right_side as array:
                self._ties.mass.solve(self._by_stage(array)[1])
        return norm

    def add_solution(self, fields: Sequence[np.ndarray], multipliers: Sequence[np.ndarray]) -> None:
        if isinstance(self._ties, Folded):
            with self.solution as array:
                self._ties.mass.solve(self._by_stage(array)[1], transposed=True)
        super().add_solution(fields, multipliers)

    def _applied_once(self) -> bool:
        """Unless the guess misses the constraints: λ would be the difference of terms of the size 1/ε."""
        gaps = self.right_side.array_r[self.stages * self.fields.count :]
        missed = total(self.comm, gaps.dot(gaps))
        if missed and missed > 1e-12 * self.right_side.norm() ** 2:
            return False
        # Without any gap, the lower triangle has nothing to eliminate.
        self._preconditioner.setFieldSplitSchurFactType(_SCHUR_FORMS.FULL if missed else _SCHUR_FORMS.UPPER)
        self._preconditioner.apply(self.right_side, self.solution)
        self._preconditioner.setFieldSplitSchurFactType(_SCHUR_FORMS.FULL)
        return True

    @stage("Solve")
    def solve(self, reduction: float) -> int:
        self._solves_of_shift += 1
        is_ours = option("ksp_rtol") is None
        allowed_rounding = min(ROUNDING_SLACK * reduction, MOST_ROUNDING) if is_ours else 0.0
        if self._added_iterations > self._iterations_per_factor:
            self._drop_factors()
        if self._inverse.factors is None:
            self._factor(allowed_rounding)
        if self.rounding > allowed_rounding:
            self._added_iterations += 2
        elif self.is_exact and reduction >= SAFE_REDUCTION and is_ours and self._applied_once():
            return 1
        iterations = 0
        if self.is_direct and self._refines:
            try:
                return self._refine(reduction)
            except Stalled as stalled:
                iterations, self._refines = stalled.iterations, False
        if self.is_direct:
            reduction = FULL_REDUCTION  # FGMRES rescales what the factors give, so an early stop would not conserve.
        limit = MOST_ITERATIONS
        if self.is_stale:
            limit = min(round(self._iterations_per_factor) + 2, 2 * SLOW)
        elif not self._matrix.is_uniform and (self.rounding or not self._by_stage_factors):
            limit = SLOW
        self.ksp.setTolerances(max_it=limit)
        try:
            iterations += self._iterate(self.ksp, reduction)
        except Stalled as stalled:
            if self.rounding and not self.is_stale:
                self._may_round = False
            elif limit == MOST_ITERATIONS:
                raise
            elif not self.is_stale:  # The stages' matrices are too far from their mean.
                self._by_stage_factors = True
            self._drop_factors()
            return stalled.iterations + self.solve(reduction)
        if self.is_stale:
            self._added_iterations += iterations - 1
        return iterations

    def _refine(self, reduction: float) -> int:
        self._refinement.setConvergenceHistory(2, reset=True)
        if iterations := self._iterate(self._refinement, reduction):
            start, left = self._refinement.getConvergenceHistory()[:2]
            expected = 1e-6 * start + 10 * (COMPLIANCE + self.rounding) * self.solution.norm()
            is_regular = left <= 1e-3 * start or self.rounding > 0  # Rounded factors have passed a test of their own.
            self.is_exact |= left <= expected and is_regular
        return iterations
