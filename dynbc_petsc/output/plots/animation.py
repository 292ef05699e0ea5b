"""The solution and the mesh through the run, as a GIF."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image  # comes with matplotlib

from ..reader import StoredFields
from .drawing import add_colour_bar, draw_field, draw_mesh, new_axes
from .style import FIELD_COLOURS, new_figure, scale_of

MOST_FRAMES = 48
_DPI = 90


def save(fields: StoredFields, captions: dict[int, str], path: Path) -> None:
    """One colour scale serves all frames. In 3D they show the boundary."""
    picks = np.linspace(0, len(fields.steps) - 1, min(len(fields.steps), MOST_FRAMES)).round().astype(int)
    steps = [fields.steps[pick] for pick in picks]
    ranges, corners = [], []
    for step in steps:
        bulk = fields.read(step)["bulk"]
        ranges += [np.nanmin(bulk.point_data["u"]), np.nanmax(bulk.point_data["u"])]
        corners += [bulk.points.min(axis=0), bulk.points.max(axis=0)]
    scale = scale_of(np.array(ranges))

    figure = new_figure(2, height=4.6)
    figure.set_dpi(_DPI)
    canvas = FigureCanvasAgg(figure)
    left, right = (new_axes(figure, (1, 2, position), "", np.array(corners)) for position in (1, 2))
    add_colour_bar(figure, left, scale, FIELD_COLOURS)
    images = []
    for step in steps:
        pieces = fields.read(step)
        bulk = pieces["bulk"]
        for artist in (*left.collections, *right.collections, *right.lines):
            artist.remove()
        draw_field(left, bulk, "u", scale, FIELD_COLOURS)
        draw_mesh(right, bulk)
        if bulk.dim == 2 and "surface" in pieces and len(pieces["surface"].cells):
            draw_mesh(right, pieces["surface"])
        left.set_title(f"u, {captions[step]}")
        right.set_title(f"{len(bulk.cells):,} cells in the bulk")
        canvas.draw()
        figure.set_layout_engine("none")  # the first frame's layout stays, so that nothing jumps
        images.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    pause = int(np.clip(4800 // len(images), 100, 500))  # milliseconds
    images[0].save(path, save_all=True, append_images=images[1:], loop=0, duration=[pause] * (len(images) - 1) + [1500])
