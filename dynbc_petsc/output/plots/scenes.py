"""The meshes and the fields of one step, side by side."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from ...problem.report import Piece
from .drawing import add_colour_bar, draw_field, draw_graph, draw_mesh, new_axes
from .outlines import bare_facets
from .style import FIELD_COLOURS, SIGNED_COLOURS, new_figure, scale_of


def meshes(pieces: dict[str, Piece], caption: str) -> Figure:
    shown = _with_cells(pieces, "bulk", "surface")
    figure = new_figure(len(shown), height=5)
    for position, name in enumerate(shown, 1):
        title = f"{name.capitalize()} mesh: {len(pieces[name].cells):,} cells, {caption}"
        axes = new_axes(figure, (1, len(shown), position), title, pieces["bulk"].points)
        draw_mesh(axes, pieces[name], bare_facets(pieces) if name == "surface" else None)
    return figure


def fields(pieces: dict[str, Piece], caption: str) -> Figure:
    outline = pieces["bulk"].points
    labels = {
        "bulk": ("u", "u, cut open" if outline.shape[1] == 3 else "u in the bulk"),
        "surface": ("p", "p on the surface"),
        "multiplier": ("lambda", "Multiplier λ"),
    }
    shown, bare = _with_cells(pieces, *labels), bare_facets(pieces)
    figure = new_figure(len(shown), height=4.4)
    for position, name in enumerate(shown, 1):
        piece, (field, label) = pieces[name], labels[name]
        values = piece.point_data[field]
        peakless = _without_peaks(piece, values) if name == "multiplier" else values
        clipped = len(peakless) < len(values)
        grid, title = (1, len(shown), position), f"{label}{', peaks cut off' * clipped}, {caption}"
        signed = name == "multiplier" and piece.dim > 1  # a curve in pale colours would be hard to see
        scale, colours = scale_of(peakless, signed=signed), SIGNED_COLOURS if signed else FIELD_COLOURS
        if piece.dim == 1:
            draw_graph(figure, grid, title, piece, field, scale, colours, bare)
        else:
            axes = new_axes(figure, grid, title, outline)
            draw_field(axes, piece, field, scale, colours, None if name == "bulk" else bare, cut=True)
            add_colour_bar(figure, axes, scale, colours, clipped)
    return figure


def _without_peaks(piece: Piece, values: np.ndarray) -> np.ndarray:
    """The values that set the scale. λ is unbounded at re-entrant corners, whose tiny cells would take all colours."""
    corners = piece.points[piece.cells[:, : piece.dim + 1]]
    edges = corners[:, 1:] - corners[:, :1]
    measures, means = np.sqrt(np.abs(np.linalg.det(edges @ edges.swapaxes(1, 2)))), values[piece.cells].mean(axis=1)
    order = np.argsort(means)
    low, high = means[order[np.searchsorted(np.cumsum(measures[order]), np.array([0.02, 0.98]) * measures.sum())]]
    usual = (values >= low - (high - low) / 2) & (values <= high + (high - low) / 2)
    return values[usual] if usual.any() and np.ptp(values) > 4 * (high - low) > 1e-6 * np.abs(values).max() else values


def _with_cells(pieces: dict[str, Piece], *names: str) -> list[str]:
    return [name for name in names if name in pieces and len(pieces[name].cells)]
