"""Sets up one multigrid cycle as the preconditioner of a (u, p) block."""

from __future__ import annotations

from petsc4py import PETSc

from ..parallel.options import default_options, hidden_option, option

LARGEST_FACTORED = {2: 30_000, 3: 4_000}
"""By dimension: a coarsest level with more unknowns, from a large first mesh, goes to algebraic multigrid."""
PARALLEL_DAMPING = 0.8
"""Between ranks, SOR acts as Jacobi's method. Undamped, that fails on strongly coupled unknowns, such as u and p."""


def algebraic_defaults(prefix: str) -> dict[str, object]:
    """With its own defaults, GAMG's aggregates grow across the penalty and the iteration counts with them."""
    return {f"{prefix}pc_gamg_threshold": 0.02, f"{prefix}pc_gamg_aggressive_coarsening": 0}


def _needs_symmetry(outer: PETSc.KSP, ksp: PETSc.KSP, smoother: str) -> bool:
    """Whether the options choose a method that may count on a symmetric sweep, or the sweep itself."""
    sweeps = (
        f"{smoother}pc_sor_{scope}{way}" for scope in ("", "local_") for way in ("symmetric", "forward", "backward")
    )
    return (
        outer.getType() in ("minres", "symmlq", "cr", "cg")
        or ksp.getType() not in ("preonly", "fgmres")
        or option(f"{smoother}ksp_type") not in (None, "richardson")
        or any(option(name) is not None for name in sweeps)
    )


def set_levels(ksp: PETSc.KSP, interpolations: list[PETSc.Mat], operators: list[PETSc.Mat]) -> list[PETSc.PC]:
    """Give a PCMG as many levels below the finest as -pc_mg_levels allows. Returns the smoothers, from the finest."""
    pc, prefix = ksp.getPC(), ksp.getOptionsPrefix() or ""
    count = min(len(operators), max(PETSc.Options().getInt(f"{prefix}pc_mg_levels", len(operators) + 1), 2) - 1)
    interpolations, operators = interpolations[:count], operators[:count]
    pc.setMGLevels(count + 1)
    for depth, (interpolation, operator) in enumerate(zip(interpolations, operators, strict=True)):
        pc.setMGInterpolation(count - depth, interpolation)
        pc.getMGSmoother(count - depth - 1).setOperators(operator, operator)
    return [pc.getMGSmoother(level).getPC() for level in range(count, 0, -1)]


def set_up_cycle(ksp: PETSc.KSP, outer: PETSc.KSP, smoother: str, factored: bool, stretched: bool) -> None:
    """The coarsest level is `factored`, or else goes to algebraic multigrid: hypre's, if its cells are `stretched`."""
    pc, prefix = ksp.getPC(), ksp.getOptionsPrefix() or ""
    coarse = "hypre" if stretched and PETSc.Sys.hasExternalPackage("hypre") else "gamg"
    if factored:
        coarse = "lu" if ksp.comm.size == 1 else "redundant"
    defaults: dict[str, object] = {
        f"{prefix}mg_levels_ksp_type": "richardson",
        f"{prefix}mg_levels_ksp_max_it": 1,
        f"{prefix}mg_levels_pc_type": smoother,
        f"{prefix}mg_coarse_pc_type": coarse,
    }
    if not _needs_symmetry(outer, ksp, f"{prefix}mg_levels_"):  # One sweep does nearly as well as two.
        defaults[f"{prefix}mg_levels_pc_sor_local_backward"] = True
    if ksp.comm.size > 1:
        defaults[f"{prefix}mg_levels_pc_sor_omega"] = PARALLEL_DAMPING
    # PETSc's test for a zero pivot is absolute, and in small units all entries would fail it.
    defaults |= {f"{prefix}mg_coarse_{inner}pc_factor_zeropivot": 0 for inner in ("", "redundant_", "mg_coarse_sub_")}
    # Given another count, PETSc would drop the levels.
    with default_options(defaults | algebraic_defaults(f"{prefix}mg_coarse_")), hidden_option(f"{prefix}pc_mg_levels"):
        pc.setFromOptions()
        ksp.setUp()
        pc.getMGCoarseSolve().setUp()
