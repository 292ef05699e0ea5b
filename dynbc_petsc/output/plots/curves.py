"""The history's columns, and the values along lines, as curves."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..columns import field_names, probe_names, unknowns, with_prefix
from ..lines import COORDINATES, Columns
from .style import FAINT, INK, as_text, new_figure

MOST_NAMED_CURVES = 8
_MOST_PANELS = 12
_MOST_MARKERS = 60
_ROUND_OFF = 1e-7
"""A term below this share of the estimator is not drawn: it would squeeze the others into a line."""


class Chart(NamedTuple):
    """`logarithmic` curves are positive. If they span less than a decade, they get a linear axis from 0.

    Values that are `of_steps` are means over the step that ends at their time.
    """

    title: str
    curves: Columns
    logarithmic: bool = False
    of_steps: bool = False


def convergence(history: Columns, is_transient: bool) -> Figure | None:
    """Estimator and errors, and the estimator's terms: over time, or against the unknowns."""
    labels = {"estimator": "estimator η", "error_estimate": "estimated error"}
    labels |= {f"error_{name}": f"error of {name}" for name in field_names(history)} | {"error_lambda": "error of λ"}
    totals = {label: history[name] for name, label in labels.items() if name in history}
    roots = {name: np.sqrt(np.abs(squares)) for name, squares in with_prefix(history, "eta2_").items()}
    terms = {name: np.where(root > _ROUND_OFF * history["estimator"], root, 0) for name, root in roots.items()}
    charts = [Chart("Estimator and errors", totals, True), Chart("Terms of the estimator", terms, True)]
    charts = [chart for chart in charts if any((values > 0).any() for values in chart.curves.values())]
    if not charts:
        return None
    figure = new_figure(len(charts))
    for axes, chart in zip(figure.subplots(1, len(charts), squeeze=False).flat, charts, strict=True):
        if len(history["step"]) == 1:
            _draw_bars(axes, chart)
        elif is_transient:
            _draw(axes, chart, history["time"], "time")
        else:
            _draw(axes, chart, unknowns(history), "unknowns")
            axes.set_xscale("log")
            if chart.curves is totals:
                _show_rate(axes, unknowns(history), history["estimator"])
    return figure


def course(history: Columns, is_transient: bool) -> Figure:
    """The work done and what the solution does: over time, or by level."""
    charts = [chart for chart in _charts(history) if any(np.isfinite(each).any() for each in chart.curves.values())]
    abscissa = "time" if is_transient else "level"
    figure, panels = _grid(len(charts))
    for axes, chart in zip(panels, charts, strict=False):
        if len(history["step"]) == 1:
            _draw_bars(axes, chart)
            continue
        if is_transient and chart.of_steps:
            _draw(axes, *_as_stairs(chart, history), abscissa)
        else:
            _draw(axes, chart, history[abscissa], abscissa)
        if not is_transient:
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        if chart.title == "Krylov iterations":
            axes.set_ylim(0, 1.15 * np.nanmax(chart.curves[""]) or 1)
    return figure


def along_lines(lines: dict[str, Columns]) -> Figure:
    figure, panels = _grid(len(lines))
    for axes, (name, columns) in zip(panels, lines.items(), strict=False):
        start, end = (", ".join(f"{columns[x][at]:.4g}" for x in "xyz" if x in columns) for at in (0, -1))
        curves = [{field: values} for field, values in columns.items() if field not in COORDINATES]
        title = f"{name.replace('_', ' ').capitalize()}: ({start}) to ({end})"
        _draw(axes, Chart(title, _comparable(curves)), columns["distance"], "distance", with_gaps=True)
    return figure


def _charts(history: Columns) -> Iterator[Chart]:
    fields = [name for name in field_names(history) if history[f"dofs_{name}"].any()]

    def by_field(pattern: str, label: str) -> Columns:
        return {label.format(name): history[key] for name in fields if (key := pattern.format(name)) in history}

    yield Chart("Unknowns", by_field("dofs_{}", "{}") | {"λ": history.get("dofs_lambda", np.zeros(0))}, True)
    yield Chart("Step size", with_prefix(history, "step_size"), True)
    yield Chart("Krylov iterations", with_prefix(history, "iterations"))
    yield Chart("Integrals", _comparable([{label: each} for label, each in by_field("integral_{}", "∫ {}").items()]))
    ends = {"largest": "max", "least": "min"}
    extremes = [
        {f"{word} {name}": history[f"{end}_{name}"] for word, end in ends.items()}
        for name in fields
        if f"max_{name}" in history
    ]
    yield Chart("Extremes", _comparable(extremes))
    probes: dict[str, Columns] = {}
    for column in probe_names(history):
        number, _, name = column.removeprefix("probe_").partition("_")
        probes.setdefault(name, {})[f"{name} at probe {number}" if name else f"probe {number}"] = history[column]
    yield Chart("Probes", _comparable(list(probes.values())))
    yield Chart("Means by region", with_prefix(history, "mean_"))
    yield Chart("Flow through the parts", _without_zeros(with_prefix(history, "flow_")), of_steps=True)
    if "balance" in history:
        rates = with_prefix(history, "heat_")
        for kind in "convection", "radiation":
            rates |= {f"{kind}, {part}": values for part, values in with_prefix(history, f"{kind}_").items()}
        yield Chart("Heat balance", _without_zeros(rates) | {"left over": history["balance"]}, of_steps=True)


def _as_stairs(chart: Chart, history: Columns) -> tuple[Chart, np.ndarray]:
    """Each value at the start and the end of its step."""
    times = np.column_stack([history["time"] - history["step_size"], history["time"]]).ravel()
    return chart._replace(curves={label: np.repeat(values, 2) for label, values in chart.curves.items()}), times


def _without_zeros(curves: Columns) -> Columns:
    """Such as the flows through insulated parts."""
    return {label: values for label, values in curves.items() if _size(values)}


def _grid(count: int) -> tuple[Figure, list[Any]]:
    shown = min(count, _MOST_PANELS)
    rows = -(-shown // 3)
    columns = -(-shown // rows)
    figure = new_figure(columns, rows, height=3.3)
    if shown < count:
        figure.suptitle(f"The first {shown} of {count}")
    return figure, [figure.add_subplot(rows, columns, position + 1) for position in range(shown)]


def _size(values: np.ndarray) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def _comparable(fields: list[Columns]) -> Columns:
    """Scale the curves of a field that would look like zero, as ∫u does beside ∫p on a small body."""
    sizes = [max(map(_size, curves.values())) for curves in fields]
    scaled: Columns = {}
    for curves, size in zip(fields, sizes, strict=True):
        factor = 10 ** np.floor(np.log10(max(sizes) / size)) if size > 1e-13 * max(sizes) else 1
        scaled |= {label if factor == 1 else f"{factor:g} × {label}": factor * y for label, y in curves.items()}
    return scaled


def _draw(axes: Any, chart: Chart, x: np.ndarray, x_label: str, *, with_gaps: bool = False) -> None:
    """The largest curves get colours and names, and the others are grey."""
    usable = {label: np.isfinite(y) & (y > 0 if chart.logarithmic else True) for label, y in chart.curves.items()}
    labels = [label for label in chart.curves if usable[label].any()]
    named = sorted(labels, key=lambda label: -_size(chart.curves[label]))[:MOST_NAMED_CURVES]
    legend, grey = [], []
    for label in labels:
        shown = slice(None) if with_gaps else usable[label]
        if label in named:
            marker = "o" if usable[label].sum() <= _MOST_MARKERS and not (chart.of_steps and x_label == "time") else ""
            legend += [
                (line, label) for line in axes.plot(x[shown], chart.curves[label][shown], marker=marker) if label
            ]
        else:
            grey += axes.plot(x[shown], chart.curves[label][shown], color=FAINT, linewidth=0.8, zorder=1)
    axes.set(title=chart.title, xlabel=x_label)
    if chart.logarithmic and labels:
        low, high = axes.dataLim.intervaly
        axes.set(**{"yscale": "log"} if high > 10 * low or x_label == "unknowns" else {"ylim": (0, 1.15 * high)})
    axes.grid(True)
    for line, label in legend + [(line, f"{len(grey)} more") for line in axes.plot([], [], color=FAINT) if grey]:
        line.set_label(f" {as_text(label)}")  # matplotlib would leave out a label that begins with an underscore
    if legend:
        axes.legend(ncols=1 + (len(legend) > 4 and max(len(label) for _, label in legend) < 20))


def _draw_bars(axes: Any, chart: Chart) -> None:
    """For a history of one row, as an accuracy often takes: the largest values, each with its number."""
    values = {label: each[0] for label, each in chart.curves.items() if np.isfinite(each[0])}
    values = {label: value for label, value in values.items() if value > 0 or not chart.logarithmic}
    largest = sorted(values, key=lambda label: -abs(values[label]))[:MOST_NAMED_CURVES]
    labels = [label for label in values if label in largest]
    heights = [values[label] for label in labels]
    bars = axes.barh(range(len(labels)), heights, height=0.6)
    axes.bar_label(bars, [f" {each:.6g} " for each in heights], fontsize=9)
    axes.set_yticks(range(len(labels)), [as_text(label) for label in labels])
    axes.set(title=chart.title, ylim=(max(len(labels), 4) - 0.5, -0.5))
    axes.margins(x=0.3)


def _show_rate(axes: Any, unknowns: np.ndarray, estimator: np.ndarray) -> None:
    """Fit η ~ N^(−rate) to the later half of the levels."""
    usable = np.flatnonzero(estimator > 0)
    later = usable[max(0, len(usable) // 2 - 1) :]
    if len(set(unknowns[later])) < 3:
        return
    slope, intercept = np.polyfit(np.log(unknowns[later]), np.log(estimator[later]), 1)
    ends = unknowns[later[[0, -1]]].astype(float)
    axes.plot(ends, 1.5 * np.exp(intercept) * ends**slope, "--", color=INK, linewidth=1, label=f" rate {-slope:.2f}")
    axes.legend()
