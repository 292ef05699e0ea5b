"""The look that all pictures share."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import cycler  # type: ignore[attr-defined]
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

INK, AXIS, FAINT, PAPER = "#24303f", "#7a8594", "#c9d0d9", "#eef2f6"
WALL, ABSENT, LAYER, HOT = "#e9ecf0", "#c4c9d0", "#f2a65a", "#d7191c"
BLUE, ORANGE, GREEN = "#1f6fb2", "#e0701a", "#1a9872"
FIELD_COLOURS, SIGNED_COLOURS = "viridis", "coolwarm"
_LONGEST_NAME = 36

STYLE: dict[str, Any] = {
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, "#b8478f", "#6f5cc2", "#c9a400", "#56b4e9", AXIS]),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": AXIS,
    "axes.labelcolor": INK,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.formatter.limits": (-3, 5),
    "text.color": INK,
    "text.usetex": False,
    "xtick.color": INK,
    "ytick.color": INK,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "grid.color": "#e2e6eb",
    "legend.edgecolor": "none",
    "legend.framealpha": 0.85,
    "legend.fontsize": 9,
    "lines.markersize": 3.5,
    "savefig.dpi": 150,
    "savefig.bbox": "tight",
    "agg.path.chunksize": 20000,
}


def new_figure(columns: int, rows: int = 1, height: float = 4.2) -> Figure:
    """Made without pyplot, so no display is needed and the caller's backend stays as it is."""
    return Figure(figsize=(5 * columns, height * rows), layout="constrained")


def as_text(name: str) -> str:
    """A user's name as matplotlib shows it unchanged, which would take dollars for a formula. Long ones are cut."""
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    if len(name) > _LONGEST_NAME:
        name = f"{name[: _LONGEST_NAME - 13]}…{name[-12:]}"
    return name.replace("$", r"\$")


def scale_of(values: np.ndarray, *, signed: bool = False) -> Normalize:
    """The range of the finite values; around zero if `signed`."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    largest = max(abs(low), abs(high))
    if signed:
        low, high = -largest, largest
    if high - low <= 1e-10 * largest:  # a constant: do not colour its round-off
        low, high = low - (0.05 * largest or 1), high + (0.05 * largest or 1)
    return Normalize(low, high)
