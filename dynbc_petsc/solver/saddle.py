"""The Krylov solver of the saddle-point system, with a fieldsplit Schur preconditioner. Options change all of it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from ..parallel.errors import SolverError
from ..parallel.options import default_options, option, stage
from ..parallel.star import release_garbage
from .blocks import Diagonals, Layout, SaddleBlocks
from .multigrid import algebraic_defaults, factor_instead, set_levels
from .recycling import Recycling

FIELDS, MULTIPLIER = "up", "lambda"
MOST_ITERATIONS = 1000
SLOW, PATIENCE = 35, 60
"""If multigrid is slow, as on stretched cells, a factorisation does later solves; past the patience, this one too."""
LARGEST_FALLBACK = {2: 200_000, 3: 20_000}
_ALGEBRAIC = ("hypre", "gamg", "ml")
_SYMMETRIC = ("minres", "symmlq", "cr", "cg")
_NEED_ENTRIES = ("pc_fieldsplit_type", "pc_fieldsplit_schur_precondition", "ksp_view_mat", "ksp_view_pmat")


def _split(ksp: PETSc.KSP, names: Sequence[str], splits: Sequence[PETSc.IS]) -> list[PETSc.KSP]:
    ksp.getPC().setFieldSplitIS(*zip(names, splits, strict=True))
    ksp.getPC().setUp()  # Not the Krylov method yet: some apply the preconditioner when they are set up.
    return ksp.getPC().getFieldSplitSubKSP()


def _factors_with_mumps() -> bool:
    """Whether MUMPS factors the whole system: by the options, or for -pc_type lu by default."""
    if package := option("pc_factor_mat_solver_type"):
        return package == "mumps"
    return option("pc_type") == "lu" and PETSc.Sys.hasExternalPackage("mumps")


class SaddleSolver:
    """Solves the system of `SaddleBlocks` with FGMRES, which restarts after `restart` iterations. Collective.

    With a -pc_type other than fieldsplit, the preconditioner gets the whole system as one AIJ matrix.
    """

    @stage("Solver set-up")
    def __init__(
        self, layout: Layout, shifts: np.ndarray, times: Sequence[float], diagonals: Diagonals, restart: int
    ) -> None:
        self.on, self.stages = layout.on, len(shifts)
        self.fields, self.multiplier = layout.unknowns.fields, layout.unknowns.multiplier
        constrained = self.multiplier.total > 0
        self._prefix = f"fieldsplit_{FIELDS}_" if constrained else ""
        self._cycle_prefixes = [self._prefix + f"fieldsplit_{i}_" * (self.stages > 1) for i in range(self.stages)]
        self._monolithic = (constrained or self.stages > 1) and option("pc_type") not in (None, "fieldsplit")
        algebraic = any(option(f"{each}pc_type") in _ALGEBRAIC for each in (self._prefix, *self._cycle_prefixes))
        explicit = self._monolithic or any(option(name) is not None for name in _NEED_ENTRIES)
        self._blocks = SaddleBlocks(layout, shifts, times, diagonals, algebraic, explicit)
        self.scale = self._blocks.scale
        self.ksp = PETSc.KSP().create(self.on.comm)
        self._set_system(self._blocks.system)
        self._cycles: list[PETSc.KSP] = []
        chosen = (
            "ksp_type",
            "ksp_max_it",
            "pc_type",
            *(f"{each}pc_type" for each in (self._prefix, *self._cycle_prefixes)),
        )
        self._may_factor = self.fields.total <= LARGEST_FALLBACK[self.on.pair.bulk.dim] and not any(map(option, chosen))
        with default_options(self._defaults(restart)):
            self.ksp.setFromOptions()
            if not self._monolithic:
                self._set_splits()
            self.ksp.setUp()
        release_garbage(self.on.comm)
        self._right_side, self._solution = (
            PETSc.Vec().createWithArray(np.zeros(len(self.scale)), comm=self.on.comm) for _ in range(2)
        )

    def _set_system(self, system: PETSc.Mat) -> None:
        self._recycling: Recycling | None = None
        if not self._monolithic:
            self.ksp.setOperators(system, self._blocks.preconditioning)
        elif not self._blocks.constrained:
            self.ksp.setOperators(system)
        else:
            whole = system.convert("aij", PETSc.Mat())
            self.ksp.setOperators(whole, whole if _factors_with_mumps() else self._blocks.without_zero_pivots(whole))

    def set_diagonals(self, times: Sequence[float], diagonals: Diagonals) -> None:
        """Change the system. The preconditioner stays, unless it works on the whole system."""
        self._set_system(self._blocks.system_with(times, diagonals))

    def _defaults(self, restart: int) -> dict[str, object]:
        defaults: dict[str, object] = {
            "ksp_type": "fgmres",
            "ksp_gmres_restart": restart,
            "ksp_max_it": PATIENCE if self._may_factor else MOST_ITERATIONS,
        }
        if restart > 10:  # Many iterations to a tight tolerance would lose orthogonality, and stall.
            owner = "gmres" if PETSc.Sys.getVersion() < (3, 26) else "orthogonalization"  # 3.26 warns of the old name
            defaults[f"ksp_{owner}_cgs_refinement_type"] = "refine_ifneeded"
        for prefix in {self._prefix, *self._cycle_prefixes}:
            defaults |= {f"{prefix}pc_type": "mg"} | ({f"{prefix}ksp_type": "preonly"} if prefix else {})
            if option(f"{prefix}pc_type") == "gamg":
                defaults |= algebraic_defaults(prefix)
        if self.stages > 1:
            defaults |= {f"{self._prefix}pc_type": "fieldsplit", f"{self._prefix}pc_fieldsplit_type": "multiplicative"}
        if self._blocks.constrained:
            defaults |= {
                "pc_type": "fieldsplit",
                "pc_fieldsplit_type": "schur",
                "pc_fieldsplit_schur_fact_type": "upper",
                "pc_fieldsplit_schur_precondition": "a11",
                f"fieldsplit_{MULTIPLIER}_ksp_type": "preonly",
                f"fieldsplit_{MULTIPLIER}_pc_type": "sor" if self._blocks.schur_inverse is None else "python",
            }
            if self._blocks.schur_inverse is None and option(f"fieldsplit_{MULTIPLIER}_pc_type") is None:
                defaults[f"fieldsplit_{MULTIPLIER}_pc_sor_its"] = 2
            if option("pc_fieldsplit_schur_precondition") == "full":  # Its set-up solves with Â, before any levels.
                defaults[f"{self._prefix}pc_type"] = "redundant"
            if _factors_with_mumps():  # Delayed pivots take more room than it expects.
                defaults |= {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 200}
        return defaults

    def _set_splits(self) -> None:
        """Name the splits, and give each multigrid cycle that the options have left its levels."""
        cycles = [self.ksp]
        if self._blocks.constrained:
            *cycles, schur = _split(self.ksp, (FIELDS, MULTIPLIER), self._blocks.splits)
            if self._blocks.schur_inverse is not None and schur.getPC().getType() == "python":
                schur.getPC().setPythonContext(self._blocks.schur_inverse)
        if self.stages > 1:
            by_stage = cycles[0].getPC().getType() == "fieldsplit"
            cycles = _split(cycles[0], "012"[: self.stages], self._blocks.stage_splits()) if by_stage else []
        for i, cycle in enumerate(cycles):
            if cycle.getPC().getType() == "mg":
                symmetric = self.ksp.getType() in _SYMMETRIC
                set_levels(cycle, self.on.pair.bulk.dim, *self._blocks.levels(i), symmetric)
                self._cycles.append(cycle)
            else:
                cycle.setUp()  # Even if no solve follows: PETSc 3.18 cannot destroy an unused SuperLU_DIST factor.

    def _by_stage(self, array: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cut = self.stages * self.fields.count
        return array[:cut].reshape(self.stages, self.fields.count), array[cut:].reshape(
            self.stages, self.multiplier.count
        )

    def load(self, field_shares: Sequence[np.ndarray], multiplier_shares: Sequence[np.ndarray]) -> float:
        """Take the right-hand side from this rank's shares, stage by stage, and return its scaled norm."""
        with self._right_side as array:
            for numbering, shares, targets in zip(
                (self.fields, self.multiplier), (field_shares, multiplier_shares), self._by_stage(array), strict=True
            ):
                for share, target in zip(shares, targets, strict=True):
                    numbering.sum_shares(share, target)
            array *= self.scale
        return self._right_side.norm()

    @stage("Solve")
    def solve(self, reduction: float) -> int:
        """Solve for the loaded right-hand side, until its norm has shrunk by `reduction` or by -ksp_rtol."""
        ksp = self.ksp
        if option("ksp_rtol") is None:
            # Other methods watch a preconditioned residual, whose slight fall says little about the true one.
            ksp.setTolerances(rtol=reduction if ksp.getType() == "fgmres" else min(reduction, 1e-3))
        if ksp.getInitialGuessNonzero():  # The guess is in the right-hand side; the last correction is no second one.
            self._solution.zeroEntries()
        try:
            ksp.solve(self._right_side, self._solution)
        except PETSc.Error:
            ksp.incRef()  # It is left with transfers under way, so destroying it would fail too.
            raise
        reason, iterations = ksp.getConvergedReason(), ksp.getIterationNumber()
        if self._may_factor and (reason < 0 or iterations > SLOW):
            self._may_factor = False
            ksp.setTolerances(max_it=MOST_ITERATIONS)
            for cycle in self._cycles:
                factor_instead(cycle)
            if reason < 0:
                return iterations + self.solve(reduction)
        if reason < 0:
            name = next(name for name, code in vars(PETSc.KSP.ConvergedReason).items() if code == reason)
            raise SolverError(f"the linear solver failed with {name} after {iterations} iterations")
        if ksp.getType() != "fgmres" or reason == PETSc.KSP.ConvergedReason.CONVERGED_ITS:
            self._verify()
        return iterations

    @stage("Solve")
    def solve_next(self, reduction: float) -> int:
        """As `solve`, for one of many right-hand sides: it starts from the best combination of the last solutions."""
        if self._recycling is None or option("ksp_rtol") is not None:
            self._recycling = Recycling(self.on.comm, len(self.scale))
            return self.solve(reduction)
        goal = reduction * self._right_side.norm()
        with self._right_side as array:
            predicted = self._recycling.predict(array)
        # A residual hardly shows smooth errors, so one iteration is made even if the prediction seems to suffice.
        iterations = self.solve(min(goal / (self._right_side.norm() or 1), 0.9))
        with self._solution as array:
            array += predicted
        self.ksp.getOperators()[0].mult(self._solution, self._right_side)
        self._recycling.keep(self._solution.array_r, self._right_side.array_r)
        return iterations

    def _verify(self) -> None:
        """Other methods watch a preconditioned residual, or none at all."""
        residual = self._right_side.duplicate()
        self.ksp.getOperators()[0].mult(self._solution, residual)
        residual.axpy(-1, self._right_side)
        rtol, atol = self.ksp.getTolerances()[:2]
        left, start = residual.norm(), self._right_side.norm()
        if not left <= max(min(1e3 * rtol, 0.5) * start, 1e-6 * start, 1e3 * atol):
            raise SolverError(
                f"the linear solver (-ksp_type {self.ksp.getType()}) left {left / start:.2g} of the residual"
            )

    def add_solution(
        self, fields: Sequence[np.ndarray], multipliers: Sequence[np.ndarray], factor: float = 1.0
    ) -> None:
        """Add `factor` times the solution to each stage's local vectors."""
        solution = self._solution.array_r * self.scale
        for numbering, vectors, parts in zip(
            (self.fields, self.multiplier),
            (fields, multipliers),
            self._by_stage(solution if factor == 1 else factor * solution),
            strict=True,
        ):
            for vector, part in zip(vectors, parts, strict=True):
                numbering.add_to(vector, part)
