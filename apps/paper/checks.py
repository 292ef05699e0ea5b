"""Studies that go past the paper."""

from __future__ import annotations

import csv
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np

import dynbc_petsc as dynbc

from . import figures, manufactured
from .curves import Curve
from .problems import elements, stationary
from .report import Report

REFERENCE_VALUES = Path(__file__).parents[2] / "tests/data/uniform.csv"

FAMILIES = {
    ("square", "constant"): "P1/P1/P1 P2/P2/P2 P3/P3/P3 P4/P4/P4 P2/P2/P1 P2/P2/DG0 P3/P3/DG1 P4/P4/DG2 "
    "P1+B/P1/DG0 P2+B/P2/DG1 P3+B/P3/DG2 P4+B/P4/DG3 P1/P3/P1 P3/P2/P2",
    ("square", "varying"): "P1/P1/P1 P3/P3/P3",
    ("square", "jumping"): "P1/P1/P1 P2+B/P2/DG1",
    ("square", "reacting"): "P1/P1/P1 P2/P1/P1 P1/P2/DG0 P4/P4/P4",
    ("cube", "constant"): "P1/P1/P1 P2/P2/P2 P3/P3/P3 P4/P4/P4 P1+B/P1/DG0",
    ("cube", "varying"): "P2/P2/P1",
    ("cube", "reacting"): "P1/P1/P1",
}
"""The elements whose order is measured, by shape and coefficients."""

INF_SUP = {
    ("square", 1): "P1/P1/P1 P4/P4/P4 P2/P2/DG0 P1+B/P1/DG0 P2+B/P2/DG1 P1/P1/DG0 P1/P2/P2",
    ("square", 0): "P1/P1/P1 P1/P2/DG0 P2/P1/DG0",
    ("cube", 1): "P1/P1/P1 P1+B/P1/DG0 P1/P1/DG0",
}
"""The elements whose inf-sup constant is computed, by shape and κ."""

RATES = {
    ("square", 12_000): "P1/P1/P1",
    ("lshape", 100_000): "P1/P1/P1 P2/P2/DG0 P2/P2/P1 P2/P2/P2 P3/P3/P3 P4/P4/P4",
    ("fichera", 200_000): "P1/P1/P1 P2/P2/P2",
}
"""The elements whose adaptive rate is measured, by shape and final unknowns."""


def _order(errors: np.ndarray) -> str:
    return f"{np.log2(errors[-2] / errors[-1]):.2f}"


def reference_values(report: Report) -> None:
    """Counts, integrals and estimator terms on uniform meshes, against an independent implementation's."""
    with REFERENCE_VALUES.open() as file:
        table = [row for row in csv.DictReader(file) if not report.quick or int(row["level"]) < 2]
    rows = []
    for (shape, spaces), group in groupby(table, lambda row: (row["case"], row["elements"])):
        levels = list(group)
        problem = stationary(shape, spaces, strategy="uniform", max_levels=len(levels) - 1)
        history = report.run(f"{shape}-{spaces}", problem).history
        names = [name for name in levels[0] if name in history[0]]
        ours, theirs = (np.array([[row[name] for name in names] for row in some], float) for some in (history, levels))
        zero = np.abs(theirs) < 1e-20
        gap = np.abs(ours[~zero] / theirs[~zero] - 1).max()
        rows.append([shape, spaces, len(levels), f"{gap:.1e}"])
    report.table(["case", "elements", "levels", "largest relative difference"], rows)


def orders(report: Report) -> None:
    """The order of the last halving, against an exact solution."""
    rows = []
    for (shape, coefficients), families in FAMILIES.items():
        for spaces in families.split()[: 1 if report.quick else None]:
            levels = {"square": 4, "cube": 3 if spaces < "P3" else 2}[shape] - 2 * report.quick
            problem = manufactured.stationary(shape, spaces, levels, coefficients)
            result = report.run(f"{shape}-{coefficients}-{spaces}", problem)
            last, expected = result.history[-1], manufactured.expected_order(spaces, coefficients)
            measured = (_order(result.column(name)) for name in ("error", "error_lambda", "estimator"))
            rows.append([shape, coefficients, spaces, f"{expected:g}", *measured, f"{last['effectivity']:.1f}"])
    report.table(["shape", "coefficients", "elements", "expected", "error", "error of λ", "η", "η / error"], rows)


def time_stepping(report: Report) -> None:
    """The order of Euler's method, and the heat that a run without sources keeps while its meshes change."""
    results = [report.run(f"{steps}-steps", manufactured.decaying(steps)) for steps in (10, 20, 40)]
    errors = np.array([result.column("error")[-1] for result in results])
    result = report.run("hot-spot", manufactured.hot_spot(1.0 if report.quick else 0.2))
    heat, dofs = result.column("integral_u") + result.column("integral_p"), result.column("dofs")
    report.table(
        ["quantity", "value"],
        [
            ["H¹ error after 10, 20 and 40 Euler steps", ", ".join(f"{error:.2e}" for error in errors)],
            ["order in time", _order(errors)],
            ["unknowns of the run without sources", f"{dofs.min():,}–{dofs.max():,}"],
            ["its relative drift of ∫u + ∫p", f"{np.ptp(heat) / heat[0]:.0e}"],
        ],
    )


def inf_sup(report: Report) -> None:
    """β under uniform refinement, with the surface on the trace and four times finer."""
    rows = []
    for (shape, kappa), families in INF_SUP.items():
        levels = range(2 if report.quick else {"square": 5, "cube": 3}[shape])
        for spaces in families.split():
            base = dynbc.Problem(
                mesh=dynbc.Mesh(shape=shape), surface=dynbc.Surface(diffusion=kappa), elements=elements(spaces)
            )
            refined = [replace(base, mesh=dynbc.Mesh(shape=shape, refine=level)) for level in levels]
            constants = (
                " ".join(f"{dynbc.inf_sup_constant(problem, surface_refine=more):.2f}" for problem in refined)
                for more in (0, 2)
            )
            rows.append([shape, kappa, spaces, *constants])
    report.table(["shape", "κ", "elements", "β by level, surface on the trace", "surface four times finer"], rows)


def rates(report: Report) -> None:
    """Adaptive rates of the estimator with the default settings."""
    rows = []
    for (shape, most), families in RATES.items():
        for spaces in families.split()[: 1 if report.quick else None]:
            result = report.run(f"{shape}-{spaces}", stationary(shape, spaces, max_dofs=2000 if report.quick else most))
            curve, ratio = Curve.of(result), result.column("mesh_ratio").max()
            late = curve.between(curve.dofs[-1] / 10)
            measured = f"{curve.between().rate():.2f}", f"{late.rate():.2f}", result.column("iterations").max()
            rows.append([shape, spaces, f"{curve.dofs[-1]:,}", *measured, f"{ratio:.2g}"])
    header = "unknowns", "rate from 1,000", "rate in the last decade", "most iterations", "h_E/h_I"
    report.table(["case", "elements", *header], rows)


def savings(report: Report) -> None:
    """The unknowns that the square needs for a given error, with a separate surface mesh and with a tied one."""
    targets = {"P1/P1/P1": (1e-3, 5e-4, 2.5e-4), "P2/P2/P2": (2e-4, 1e-4, 2.5e-5)}
    sizes = {"separate": 12_000, "tied": 18_000}
    if report.quick:
        targets, sizes = {"P1/P1/P1": (6e-3, 5e-3, 4e-3)}, {"separate": 300, "tied": 600}
    curves, rows = {}, []
    for spaces, errors in targets.items():
        results = {
            kind: report.run(f"{spaces}-{kind}", stationary("square", spaces, errors=True, surface=kind, max_dofs=most))
            for kind, most in sizes.items()
        }
        curves[spaces] = kinds = {kind: Curve.of(result) for kind, result in results.items()}
        # A code made for tied meshes needs neither p nor λ.
        u_alone = replace(kinds["tied"], dofs=results["tied"].column("dofs_u"))
        for error in errors:
            separate, *others = (curve.dofs_for(error) for curve in (*kinds.values(), u_alone))
            compared = (f"{dofs:,.0f} ({dofs / separate:.2f}×)" for dofs in others)
            rows.append([spaces, f"{error:.1e}", f"{separate:,.0f}", *compared])
    report.table(["elements", "error", "separate", "tied", "tied, counting u alone"], rows)
    report.picture("separate-and-tied", partial(figures.savings, curves))
