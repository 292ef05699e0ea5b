"""The phases with their meshes at four times, above the energy, the steps and the unknowns."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import dynbc_petsc as dynbc

SHOWN = 0.0, 0.2, 0.7, 1.0
"""Shares of the final time."""


def draw(directory: Path, energies: list[tuple[int, float, float]], result: dynbc.Result) -> Figure:
    figure = Figure(figsize=(12, 5.8), layout="constrained")
    above, below = figure.subfigures(2, 1, height_ratios=(3.4, 2.4))
    steps, times, energy = np.transpose(energies)
    for axes, share in zip(above.subplots(1, len(SHOWN)), SHOWN, strict=True):
        nearest = np.argmin(np.abs(times - share * times[-1]))
        bulk = dynbc.read_fields(directory, int(steps[nearest]))["bulk"]
        mesh = *bulk.points.T, bulk.cells
        axes.tripcolor(*mesh, bulk.point_data["u"], shading="gouraud", cmap="coolwarm", vmin=-1.4, vmax=1.4)
        axes.triplot(*mesh, color="#24303f", linewidth=0.15)
        axes.set(title=f"t = {times[nearest]:.3g}", aspect="equal", xlim=(0, 1), ylim=(0, 1), xticks=[], yticks=[])
    curves = {"energy": energy, "time step": result.column("step_size"), "unknowns": result.column("dofs")}
    for axes, (title, values) in zip(below.subplots(1, len(curves)), curves.items(), strict=True):
        axes.plot(times[-len(values) :], values, ".-", color="#1f6fb2")
        axes.set(title=title, xlabel="t", ylim=(0, None))
        axes.spines[["top", "right"]].set_visible(False)
    return figure
