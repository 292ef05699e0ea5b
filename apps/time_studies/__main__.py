"""Print the tables of docs/time.md."""

from __future__ import annotations

import argparse
from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from . import methods, pulse, weights

Table = Iterator[list[str]]


def orders() -> Table:
    yield ["method", "classical", "semilinear", "dynamic, L²", "dynamic, H¹", "Dirichlet, L²", "Dirichlet, H¹"]
    for method, classical in methods.ORDERS.items():
        steps = 4 if classical > 4 else 16
        coarse, fine = (
            np.hstack(
                [
                    methods.logistic_error(method, halvings * steps),
                    *(methods.parabola_errors(method, halvings * 8, refine=3, held=held) for held in (False, True)),
                ]
            )
            for halvings in (1, 2)
        )
        yield [f"`{method}`", str(classical), *(f"{order:.1f}" for order in np.log2(coarse / fine))]


def stability() -> Table:
    points = 0.5, -0.75, -10, -250
    yield ["method", *(f"z = {z}" for z in points)]
    for method in methods.ORDERS:
        yield [f"`{method}`", *(f"{methods.stability_gap(method, z):.0e}" for z in points)]


def automatic() -> Table:
    yield ["`time.tolerance`", "steps", "largest L² error", "error of five times as many constant steps"]
    for tolerance in 1e-3, 1e-4, 1e-5, 1e-6:
        steps, error = pulse.run(tolerance=tolerance)
        yield [f"{tolerance:.0e}", str(steps), f"{error:.1e}", f"{pulse.run(5 * steps)[1]:.1e}"]


def effectivities() -> Table:
    """Each entry is for the robust weights, and in brackets for the standard ones."""
    yield ["solution", "α/κ", *(f"σ = {sigma:g}" for sigma in weights.SIGMAS)]
    for solution in weights.SOLUTIONS:
        for alpha, kappa in weights.DIFFUSIONS:
            entries = [
                [weights.effectivity(solution, sigma, alpha, kappa, kind) for kind in ("robust", "standard")]
                for sigma in weights.SIGMAS
            ]
            yield [solution, f"{alpha / kappa:g}", *(f"{robust:.2f} ({standard:.3g})" for robust, standard in entries)]


STUDIES = {study.__name__: study for study in (stability, orders, automatic, effectivities)}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m apps.time_studies", description=__doc__)
    parser.add_argument("study", choices=STUDIES)
    for number, row in enumerate(STUDIES[parser.parse_args().study]()):
        if MPI.COMM_WORLD.rank == 0:
            print(f"| {' | '.join(row)} |" + ("" if number else "\n" + "|---" * len(row) + "|"), flush=True)


if __name__ == "__main__":
    main()
