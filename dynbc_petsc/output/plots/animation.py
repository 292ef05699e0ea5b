"""One field and the mesh through the run, as a GIF."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image  # comes with matplotlib

from ..reader import StoredFields
from .drawing import add_colour_bar, colours_of, draw_curve_mesh, draw_graph
from .outlines import Body
from .quantities import Quantity
from .scenes import Scene, view_of
from .style import FIELD_COLOURS, as_text, new_figure, scale_of

MOST_FRAMES = 48
_DPI, _PIXELS = 90, 500


def save(fields: StoredFields, last: Quantity, captions: dict[int, str], path: Path) -> None:
    """Of the quantity that `last` is in the last frame. One colour scale and one view serve all frames."""
    picks = np.linspace(0, len(fields.steps) - 1, min(len(fields.steps), MOST_FRAMES)).round().astype(int)
    steps = [fields.steps[pick] for pick in picks]
    ranges = []
    for step in steps:
        pieces = fields.read(step)
        values = Quantity(last.home, last.name, pieces[last.home]).values
        ranges += [np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)]
    colours = colours_of(scale_of(np.array(ranges)), FIELD_COLOURS)
    view = view_of(Body(pieces["bulk"]), last.peak, _PIXELS)

    figure = new_figure(2, height=4.6)
    figure.set_dpi(_DPI)
    canvas = FigureCanvasAgg(figure)
    is_graph = last.piece.dim == 1
    left = figure.add_subplot(1, 2, 1, **{"projection": "3d", "computed_zorder": False} if is_graph else {})
    right = figure.add_subplot(1, 2, 2)
    add_colour_bar(left, colours)
    images = []
    for step in steps:
        pieces = fields.read(step)
        scene, quantity = Scene(pieces, None, view), Quantity(last.home, last.name, pieces[last.home])
        for axes in left, right:
            for artist in (*axes.collections, *axes.lines, *axes.images, *axes.texts):
                artist.remove()
        if quantity.home == "bulk":
            scene.draw_bulk(left, quantity, colours)
        elif is_graph:
            draw_graph(left, quantity.on(quantity.lives).simplices, colours, scene.body.outline)
        else:
            scene.draw_surface(left, quantity.on(quantity.lives), colours)
        scene.draw_bulk_mesh(right)
        if scene.surface and scene.surface.dim == 1:
            draw_curve_mesh(right, scene.surface.points[scene.surface.cells[:, :2]])
        left.set_title(f"{as_text(quantity.label)}, {captions[step]}")
        right.set_title(f"{len(pieces['bulk'].cells):,} cells in the bulk")
        canvas.draw()
        figure.set_layout_engine("none")  # the first frame's layout stays, so that nothing jumps
        images.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    pause = int(np.clip(4800 // len(images), 100, 500))  # milliseconds
    images[0].save(path, save_all=True, append_images=images[1:], loop=0, duration=[pause] * (len(images) - 1) + [1500])
