"""Section 4 of the paper."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI

import dynbc_petsc as dynbc

from . import figures, problems
from .curves import Curve, span
from .report import Report

MESH_LEVEL = 40
FINAL_COUNTS = 4912, 20674, 301
"""The paper's unknowns of u, p and λ at the end of the parabolic run without coarsening."""

_COUNTS = "dofs_u", "dofs_p", "dofs_lambda"


def square(report: Report) -> None:
    _convergence(report, "square", "P1/P1/P1", "Square")


def lshape(report: Report) -> None:
    _convergence(report, "lshape", "P1/P1/P1", "L-shape")


def lshape_p2(report: Report) -> None:
    _convergence(report, "lshape", "P2/P2/DG0", "L-shape")


def _convergence(report: Report, shape: str, spaces: str, title: str) -> None:
    """Uniform and adaptive refinement, each as far as in the paper."""
    curves, rows = {}, []
    for name, strategy in ("uniform", "uniform"), ("adaptive", "doerfler"):
        paper = Curve.from_paper(shape, spaces, name)
        most = 500 if report.quick else int(paper.dofs[-1])
        problem = problems.stationary(
            shape, spaces, errors=True, strategy=strategy, max_dofs=most, boundary_share="paper"
        )
        result = report.run(name, problem)
        curves[name] = Curve.of(result), paper
        least = 100 if report.quick else {"uniform": 500, "adaptive": 1000}[name]
        ours, theirs = Curve.of(result), paper.between(least, result.column("dofs")[-1])
        late = ours.between(least)
        rows.append(
            [
                name,
                f"{theirs.dofs[0]:,.0f}–{theirs.dofs[-1]:,.0f}",
                *(span(ours.over(theirs, column)) for column in ("estimator", "error")),
                *(f"{late.rate(column):.2f} ({theirs.rate(column):.2f})" for column in ("estimator", "error")),
                f"{span(late.effectivity, 2)} ({span(theirs.effectivity, 2)})",
                f"{result.column('mesh_ratio').max():g}",
            ]
        )
    header = "unknowns", "η / paper's", "error / paper's", "rate of η", "rate of error", "η / error", "h_E/h_I"
    report.table(["refinement", *header], rows)
    report.picture(f"convergence-{report.name}", partial(figures.convergence, f"{title}, {spaces}", curves))


def meshes(report: Report) -> None:
    """The bulk and surface meshes of two adaptive runs."""
    level, rows = 20 if report.quick else MESH_LEVEL, []
    for shape, spaces in ("square", "P1/P1/P1"), ("lshape", "P2/P2/DG0"):
        result = report.run(shape, problems.stationary(shape, spaces, max_levels=level, boundary_share="paper"))
        last, degree = result.history[-1], problems.elements(spaces).degrees[0]
        # On a closed curve, both multipliers have one unknown per edge of the trace.
        rows.append([shape, spaces, level, last["dofs_u"], degree * last["dofs_lambda"], last["dofs_p"]])
        report.picture(f"meshes-{shape}", partial(figures.meshes, _gathered(result)))
    report.table(["case", "elements", "refinements", "unknowns of u", "of them on Γ", "unknowns of p"], rows)


def parabolic(report: Report) -> None:
    """The run without coarsening, and with that of the surface."""
    size = {"end": 2.8, "tolerance": 1e-2} if report.quick else {}
    results = {coarsen: report.run(coarsen, problems.parabolic(coarsen, **size)) for coarsen in ("none", "surface")}
    rows: list[list[object]] = [] if report.quick else [["none, in the paper", *FINAL_COUNTS, "", ""]]
    for coarsen, result in results.items():
        counts = result.column("dofs_p")
        changes = f"{np.sum(np.diff(counts) > 0)} / {np.sum(np.diff(counts) < 0)}"
        rows.append([coarsen, *(result.history[-1][name] for name in _COUNTS), f"{counts.mean():.0f}", changes])
    report.table(["coarsening", "final u", "final p", "final λ", "mean p", "steps in which p rises / falls"], rows)
    report.picture("unknowns-over-time", partial(figures.unknowns_over_time, results))
    final = results["none"]
    report.picture("final-solution", partial(figures.solution, _gathered(final), final.column("time")[-1]))


def _gathered(result: dynbc.Result) -> list[dict[str, Any]]:
    """Every rank's share of the final fields, on the first rank."""
    return MPI.COMM_WORLD.gather(result.fields()) or []
