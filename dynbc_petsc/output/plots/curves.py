"""The history's columns as curves."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .style import INK, new_figure

Columns = dict[str, np.ndarray]
_MOST_MARKERS = 60
_ROUND_OFF = 1e-7
"""A term below this share of the estimator is not drawn: it would squeeze the others into a line."""
_TOTALS = {"estimator": "estimator η", "error_u": "error of u", "error_p": "error of p", "error_lambda": "error of λ"}


def convergence(history: Columns, is_transient: bool) -> Figure | None:
    """Estimator and errors, and the estimator's terms: over time, or against the unknowns."""
    totals = {label: history[name] for name, label in _TOTALS.items() if name in history}
    roots = {name.removeprefix("eta2_"): np.sqrt(np.abs(history[name])) for name in history if name.startswith("eta2_")}
    terms = {name: np.where(root > _ROUND_OFF * history["estimator"], root, 0) for name, root in roots.items()}
    panels = {
        title: curves
        for title, curves in (("Estimator and errors", totals), ("Terms of the estimator", terms))
        if any((values > 0).any() for values in curves.values())
    }
    if not panels:
        return None
    unknowns = history["dofs_u"] + history["dofs_p"] + history["dofs_lambda"]
    figure = new_figure(len(panels))
    for axes, (title, curves) in zip(figure.subplots(1, len(panels), squeeze=False).flat, panels.items(), strict=True):
        if is_transient:
            _panel(axes, title, history["time"], "time", curves, logarithmic=True)
            continue
        _panel(axes, title, unknowns, "unknowns", curves, logarithmic=True)
        axes.set_xscale("log")
        if curves is totals:
            _show_rate(axes, unknowns, history["estimator"])
    return figure


def course(history: Columns, is_transient: bool) -> Figure:
    """Unknowns, step size, iterations, integrals, probes and flows: over time, or by level."""

    def starting(prefix: str, label: str) -> Columns:
        return {label + name.removeprefix(prefix): history[name] for name in history if name.startswith(prefix)}

    integrals = starting("integral_", "∫ ") if history["dofs_p"].any() else starting("integral_u", "∫ u")
    panels = [
        ("Unknowns", {"u": history["dofs_u"], "p": history["dofs_p"], "λ": history["dofs_lambda"]}, True),
        ("Step size", starting("step_size", ""), True),
        ("Krylov iterations", starting("iterations", ""), False),
        ("Integrals", integrals, False),
        ("Probes of u", starting("probe_", "probe "), False),
        ("Flow through the parts", starting("flow_", ""), False),
    ]
    panels = [panel for panel in panels if panel[1]]
    rows = 1 if len(panels) <= 3 else 2
    columns = -(-len(panels) // rows)
    figure = new_figure(columns, rows, height=3.3)
    abscissa = "time" if is_transient else "level"
    for position, (title, curves, logarithmic) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, position)
        curves = _comparable(curves) if title == "Integrals" else curves
        _panel(axes, title, history[abscissa], abscissa, curves, logarithmic=logarithmic)
        if not is_transient:
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        if title == "Krylov iterations":
            axes.set_ylim(0, 1.15 * np.nanmax(curves[""]) or 1)
    return figure


def _comparable(curves: Columns) -> Columns:
    """Scale curves that would look like zero, as ∫u does beside ∫p on a small body."""
    sizes = {label: np.abs(values[np.isfinite(values)]).max(initial=0) for label, values in curves.items()}
    largest, scaled = max(sizes.values()), {}
    for label, size in sizes.items():
        factor = 10 ** np.floor(np.log10(largest / size)) if size > 1e-9 * largest else 1
        scaled[label if factor == 1 else f"{factor:g} × {label}"] = factor * curves[label]
    return scaled


def _panel(axes: Any, title: str, x: np.ndarray, x_label: str, curves: Columns, *, logarithmic: bool) -> None:
    """`logarithmic` curves are positive. If they span less than a decade, they get a linear axis from 0."""
    for label, values in curves.items():
        shown = np.isfinite(values) & (values > 0 if logarithmic else True)
        if shown.any():
            axes.plot(x[shown], values[shown], marker="o" if shown.sum() <= _MOST_MARKERS else "", label=label)
    axes.set(title=title, xlabel=x_label)
    if logarithmic and axes.lines:
        low, high = axes.dataLim.intervaly
        axes.set(**{"yscale": "log"} if high > 10 * low or x_label == "unknowns" else {"ylim": (0, 1.15 * high)})
    axes.grid(True)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(ncols=1 + len(axes.lines) // 5)


def _show_rate(axes: Any, unknowns: np.ndarray, estimator: np.ndarray) -> None:
    """Fit η ~ N^(−rate) to the later half of the levels."""
    usable = np.flatnonzero(estimator > 0)
    later = usable[max(0, len(usable) // 2 - 1) :]
    if len(set(unknowns[later])) < 3:
        return
    slope, intercept = np.polyfit(np.log(unknowns[later]), np.log(estimator[later]), 1)
    ends = unknowns[later[[0, -1]]].astype(float)
    axes.plot(ends, 1.5 * np.exp(intercept) * ends**slope, "--", color=INK, linewidth=1, label=f"rate {-slope:.2f}")
    axes.legend()
