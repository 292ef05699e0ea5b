"""The lines with which a run ends: extremes with their places, means and the heat balance, from its last row."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from ..output.columns import field_names, probe_names, with_prefix

MOST_ENTRIES = 8
NEGLIGIBLE = 1e-8
Row = Mapping[str, float]


def summary(row: Row) -> list[str]:
    """Empty if the row has none of these columns."""
    entries = [*_extremes(row)]
    if math.isfinite(row.get("error_estimate", math.nan)):
        entries.append(("estimated error", f"{row['error_estimate']:.2g}"))
    probes = {name.removeprefix("probe_"): row[name] for name in probe_names(row) if math.isfinite(row[name])}
    entries += _listed("probes", probes)
    entries += _listed("means", with_prefix(row, "mean_"))
    rates = [*_heat_rates(row), ("balance", f"{row['balance']:.2g}")] if "balance" in row else []
    sections = {"On the last mesh:": entries + rates}
    if "step_size" in row:
        start = row["time"] - row["step_size"]
        sections = {f"At t = {row['time']:.9g}:": entries, f"As means over the last step, from t = {start:.6g}:": rates}
    width = max((len(label) for label, _ in entries + rates), default=0)
    lines = []
    for heading, some in sections.items():
        if some:
            lines += [heading, *(f"  {label:<{width}}  {text}" for label, text in some)]
    return lines


def _heat_rates(row: Row) -> Iterator[tuple[str, str]]:
    """Without those that only rounding or the solver's tolerance leaves."""
    labels = {"heat_": "heat rates", "flow_": "flow", "convection_": "convection", "radiation_": "radiation"}
    rates = {label: with_prefix(row, prefix) for prefix, label in labels.items()}
    noise = NEGLIGIBLE * max((abs(rate) for some in rates.values() for rate in some.values()), default=0.0)
    for label, some in rates.items():
        yield from _listed(label, {name: rate for name, rate in some.items() if abs(rate) > noise})


def _extremes(row: Row) -> Iterator[tuple[str, str]]:
    for name in field_names(row):
        if math.isfinite(row.get(f"min_{name}", math.nan)):
            yield name, f"from {_extreme(row, f'min_{name}')} to {_extreme(row, f'max_{name}')}"


def _extreme(row: Row, column: str) -> str:
    fields = field_names(row)
    # With the fields u and u_x, the column max_u_x is a value and not a place.
    names = [name for axis in "xyz" if (name := f"{column}_{axis}") in row and name.partition("_")[2] not in fields]
    point = [row[name] for name in names if math.isfinite(row[name])]
    rounding = 1e-12 * max(map(abs, point), default=0.0)
    place = ", ".join(f"{each:.4g}" if abs(each) > rounding else "0" for each in point)
    return f"{row[column]:.7g}" + (f" at ({place})" if place else "")


def _listed(label: str, values: Row) -> list[tuple[str, str]]:
    shown = [f"{name}: {value:.7g}" for name, value in values.items()]
    if len(shown) > MOST_ENTRIES:
        shown[MOST_ENTRIES - 1 :] = [f"and {len(shown) - MOST_ENTRIES + 1} more"]
    return [(label, ", ".join(shown))] if shown else []
