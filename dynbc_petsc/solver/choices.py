"""What the options database chooses for the saddle-point solver, and the defaults for the rest."""

from __future__ import annotations

from collections.abc import Sequence

from petsc4py import PETSc

from ..parallel.database import option_names
from ..parallel.options import option
from .multigrid import algebraic_defaults

FIELDS, MULTIPLIER = "up", "lambda"
LEAST_RESIDUAL = 1e-150
"""Its square nearly underflows. PETSc's own absolute tolerance would leave a solution below 10⁻⁵⁰ unsolved."""
_ALGEBRAIC = ("hypre", "gamg", "ml")
_OF_METHOD = ("-pc_", "-fieldsplit_", "-mg_", "-ksp_type", "-ksp_max_it", "-ksp_view_mat", "-ksp_view_pmat")
_NEED_ENTRIES = ("pc_fieldsplit_type", "pc_fieldsplit_schur_precondition", "ksp_view_mat", "ksp_view_pmat")


def is_left_to_us() -> bool:
    """Whether the options choose no method, and tune no part of the preconditioner."""
    return not any(name.startswith(_OF_METHOD) for name in option_names())


def krylov_defaults(restart: int, most_iterations: int) -> dict[str, object]:
    defaults: dict[str, object] = {"ksp_type": "fgmres", "ksp_gmres_restart": restart, "ksp_max_it": most_iterations}
    defaults["ksp_atol"] = LEAST_RESIDUAL
    if restart > 10:  # Many iterations to a tight tolerance would lose orthogonality, and stall.
        owner = "gmres" if PETSc.Sys.getVersion() < (3, 26) else "orthogonalization"  # 3.26 warns of the old name
        defaults[f"ksp_{owner}_cgs_refinement_type"] = "refine_ifneeded"
    return defaults


def _split_prefixes(prefixes: set[str], names: Sequence[object]) -> set[str]:
    """Those of the splits with these `names`. A single name needs no split."""
    if len(names) == 1:
        return prefixes
    return {f"{prefix}fieldsplit_{name}_" for prefix in prefixes for name in names}


class Choices:
    """For a system of some `stages`, which is `constrained` if it has a multiplier.

    The preconditioner is `monolithic` if it gets the whole system as one matrix, and `algebraic` if it is algebraic
    multigrid. `explicit` says that the matrices must store their entries, and `by_stage` that the preconditioner takes
    the stages one by one.
    """

    def __init__(self, stages: int, constrained: bool, groups: Sequence[str]) -> None:
        self._stages, self._constrained = stages, constrained
        self._prefix = f"fieldsplit_{FIELDS}_" if constrained else ""
        of_stages = _split_prefixes({self._prefix}, range(stages))
        self._cycles = _split_prefixes(of_stages, groups)
        self._splits = {self._prefix, *of_stages} - self._cycles
        self._prefixes = self._cycles | self._splits
        whole, inner = option("pc_type"), [option(f"{prefix}pc_type") for prefix in self._prefixes]
        self.monolithic = (constrained or bool(self._splits)) and whole not in (None, "fieldsplit")
        self.algebraic = any(kind in _ALGEBRAIC for kind in inner)
        self.by_stage = stages > 1 and option(f"{self._prefix}pc_type") in (None, "fieldsplit")
        self.by_stage &= option(f"{self._prefix}pc_fieldsplit_type") in (None, "multiplicative", "additive")
        self.explicit = self.monolithic or any(option(name) is not None for name in _NEED_ENTRIES)
        package = option("pc_factor_mat_solver_type")
        self.mumps = package == "mumps" if package else whole == "lu" and PETSc.Sys.hasExternalPackage("mumps")

    def defaults(self, restart: int, most_iterations: int, own_schur_inverse: bool) -> dict[str, object]:
        defaults = krylov_defaults(restart, most_iterations)
        for prefix in self._prefixes:
            defaults |= {f"{prefix}pc_type": "mg"} | ({f"{prefix}ksp_type": "preonly"} if prefix else {})
            if option(f"{prefix}pc_type") == "gamg":
                defaults |= algebraic_defaults(prefix)
        for prefix in self._splits:
            defaults |= {f"{prefix}pc_type": "fieldsplit", f"{prefix}pc_fieldsplit_type": "multiplicative"}
        if self._constrained:
            defaults |= self._for_constraint(own_schur_inverse)
        if self.mumps:  # Delayed pivots take more room than it expects.
            defaults |= {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 200}
        return defaults

    def _for_constraint(self, own_schur_inverse: bool) -> dict[str, object]:
        defaults: dict[str, object] = {
            "pc_type": "fieldsplit",
            "pc_fieldsplit_type": "schur",
            "pc_fieldsplit_schur_fact_type": "upper",
            "pc_fieldsplit_schur_precondition": "a11",
            f"fieldsplit_{MULTIPLIER}_ksp_type": "preonly",
            f"fieldsplit_{MULTIPLIER}_pc_type": "python" if own_schur_inverse else "sor",
        }
        if option("pc_fieldsplit_schur_precondition") == "full":  # It is dense, and made before Â gets any levels.
            defaults |= {f"{self._prefix}pc_type": "redundant", f"fieldsplit_{MULTIPLIER}_pc_type": "bjacobi"}
            defaults[f"fieldsplit_{MULTIPLIER}_sub_pc_type"] = "lu"
        elif not own_schur_inverse and option(f"fieldsplit_{MULTIPLIER}_pc_type") is None:
            defaults[f"fieldsplit_{MULTIPLIER}_pc_sor_its"] = 2
        return defaults
