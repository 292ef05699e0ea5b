"""Print the table of docs/solver.md: the most iterations in any Newton step, for a residual that falls by 10⁸."""

from __future__ import annotations

import argparse

from mpi4py import MPI
from petsc4py import PETSc

import dynbc_petsc as dynbc

from . import problems

RATES = (1e-6, 1.0, 1e6)
MODELS = {
    "binding": (problems.binding, RATES, (2, 4, 5)),
    "exchange": (problems.exchange, RATES, (2, 4, 5)),
    "cahn-hilliard": (problems.cahn_hilliard, (1e-4, 1e-2), (3, 5, 7)),
    "membrane": (problems.membrane, RATES, (3, 5, 7)),
    "contact": (problems.contact, RATES, (3, 5, 7)),
}
"""By name: the problem, the values of its parameter, and the refinements."""


def row(name: str, sizes: int) -> list[str]:
    problem, parameters, refinements = MODELS[name]
    entries = [name, ", ".join(f"{each:g}" for each in parameters)]
    for refine in refinements[:sizes]:
        results = [dynbc.solve(problem(parameter, refine)) for parameter in parameters]
        counts = ", ".join(str(each.history[-1]["iterations"]) for each in results)
        entries.append(f"{counts} ({int(results[0].column('dofs')[-1]):,})")
    return entries


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m apps.iterations", description=__doc__)
    parser.add_argument("models", nargs="*", help=f"of {', '.join(MODELS)}; by default all")
    parser.add_argument("--inner", choices=("multigrid", "factors", "automatic"), default="multigrid")
    parser.add_argument("--sizes", type=int, choices=(1, 2, 3), default=3, help="how many of the meshes")
    arguments = parser.parse_args()
    if unknown := set(arguments.models) - set(MODELS):
        parser.error(f"there is no model {unknown.pop()!r}")
    PETSc.Options().setValue("ksp_rtol", 1e-8)
    if arguments.inner != "automatic":
        PETSc.Options().setValue("solver_inner", arguments.inner)
    header = ["model", "parameter", *("small (unknowns)", "medium", "large")[: arguments.sizes]]
    rows = [header, ["---"] * len(header), *(row(name, arguments.sizes) for name in arguments.models or MODELS)]
    if MPI.COMM_WORLD.rank == 0:
        print("\n".join(f"| {' | '.join(each)} |" for each in rows))


if __name__ == "__main__":
    main()
