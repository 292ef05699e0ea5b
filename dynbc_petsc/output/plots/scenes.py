"""The meshes and the fields of one step, side by side."""

from __future__ import annotations

from matplotlib.figure import Figure

from ...problem.report import Piece
from .drawing import add_colour_bar, draw_field, draw_graph, draw_mesh, new_axes
from .style import FIELD_COLOURS, SIGNED_COLOURS, new_figure, scale_of


def meshes(pieces: dict[str, Piece], caption: str) -> Figure:
    shown = _with_cells(pieces, "bulk", "surface")
    figure = new_figure(len(shown), height=5)
    for position, name in enumerate(shown, 1):
        title = f"{name.capitalize()} mesh: {len(pieces[name].cells):,} cells, {caption}"
        draw_mesh(new_axes(figure, (1, len(shown), position), title, pieces["bulk"].points), pieces[name])
    return figure


def fields(pieces: dict[str, Piece], caption: str) -> Figure:
    outline = pieces["bulk"].points
    labels = {"bulk": ("u", "u, cut open" if outline.shape[1] == 3 else "u in the bulk"),
              "surface": ("p", "p on the surface"), "multiplier": ("lambda", "Multiplier λ")}
    shown = _with_cells(pieces, *labels)
    figure = new_figure(len(shown), height=4.4)
    for position, name in enumerate(shown, 1):
        piece, (field, label) = pieces[name], labels[name]
        grid, title = (1, len(shown), position), f"{label}, {caption}"
        signed = name == "multiplier" and piece.dim > 1  # a curve in pale colours would be hard to see
        scale = scale_of(piece.point_data[field], signed=signed)
        colours = SIGNED_COLOURS if signed else FIELD_COLOURS
        if piece.dim == 1:
            draw_graph(figure, grid, title, piece, field, scale, colours, outline)
        else:
            axes = new_axes(figure, grid, title, outline)
            draw_field(axes, piece, field, scale, colours, cut=True)
            add_colour_bar(figure, axes, scale, colours)
    return figure


def _with_cells(pieces: dict[str, Piece], *names: str) -> list[str]:
    return [name for name in names if name in pieces and len(pieces[name].cells)]
