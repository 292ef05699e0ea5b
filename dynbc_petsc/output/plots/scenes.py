"""The meshes and the fields of one step, side by side."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from ...parallel.errors import InputError
from ...problem.report import Piece
from ..lagrange import linear_cells
from .cutting import Cut, Plane, place_plane
from .drawing import Painting, add_colour_bar, colours_of, draw_curve_mesh, draw_graph, mark_peak
from .outlines import Body, edges_of, section, sharp_edges
from .quantities import Peak, Quantity
from .style import AXIS, FIELD_COLOURS, INK, LAYER, PAPER, SIGNED_COLOURS, as_text, new_figure, scale_of
from .views import PlaneView, SpaceView, View

PIXELS = 1000
MOST_PANELS = 12
_SURFACE_PAPER = "#fde9d6"
_INSIDE = "on inner layers"


class Panel(NamedTuple):
    title: str
    draw: Callable[[Any], None]
    is_graph: bool = False


class Scene:
    """One frame, seen from one side in all its panels: that of the point `facing`, unless a `view` is given."""

    def __init__(self, pieces: dict[str, Piece], facing: Peak | None, view: View | None = None) -> None:
        self.body = Body(pieces["bulk"])
        self.view = view or view_of(self.body, facing, PIXELS)
        self.surface = pieces["surface"] if "surface" in pieces and len(pieces["surface"].cells) else None
        dim = self.body.piece.dim
        self.layers = np.zeros((0, dim, dim))
        if self.surface is not None:
            self.layers = _corners(self.surface)[self.body.is_inside(self.surface)]

    def draw_bulk_mesh(self, axes: Any) -> None:
        body = self.body
        triangles = body.piece.cells[:, :3] if body.piece.dim == 2 else body.mesh_skin
        painting = Painting(self.view, _plain(body.points[triangles]), PAPER)
        painting.add_mesh(edges_of(body.points, triangles))
        self._show(axes, painting)

    def draw_bulk(self, axes: Any, quantity: Quantity, colours: ScalarMappable, plane: Plane | None = None) -> None:
        """In space, the body's outside, with the rim of the section in `plane`."""
        body, triangles = self.body, quantity.simplices
        if body.piece.dim == 3:
            on_skin = (body.cells[body.skin_cells, :, None] == body.skin[:, None]).any(axis=2)
            triangles = triangles[body.skin_cells][on_skin].reshape(-1, 3, 4)[self._front()]
        painting = Painting(self.view, triangles, colours)
        if body.piece.dim == 2:
            painting.add_lines(self.layers, LAYER, width=3)
        elif plane:
            painting.add_lines(section(triangles[..., :3], *plane), "white", strength=0.6, width=2)
        self._show(axes, painting)
        self._mark(axes, painting, quantity.peak)

    def draw_section(self, axes: Any, quantity: Quantity, colours: ScalarMappable, plane: Plane) -> None:
        body, others = self.body, [axis for axis in range(3) if axis != plane.axis]
        view = PlaneView(body.low[others], body.high[others], PIXELS, "".join("xyz"[axis] for axis in others))
        painting = Painting(view, section(quantity.simplices, *plane)[..., [*others, 3]], colours)
        painting.add_lines(section(body.points[body.skin], *plane)[..., others], width=2)
        painting.add_lines(section(self.layers, *plane)[..., others], LAYER, width=3)
        view.set_up(axes)
        painting.show(axes)
        if (peak := quantity.peak) and plane.holds(peak.point, body):
            mark_peak(axes, peak.point[others])

    def draw_surface(self, axes: Any, quantity: Quantity, colours: ScalarMappable) -> None:
        """In a body that is open towards the viewer."""
        painting = self._in_open_body(quantity.simplices, colours)
        self._show(axes, painting, AXIS, rims=sharp_edges(quantity.piece.points, linear_cells(quantity.piece)))
        if quantity.home == "surface":
            self._mark(axes, painting, quantity.peak)

    def draw_surface_mesh(self, axes: Any, shown: np.ndarray) -> None:
        assert self.surface is not None
        corners = _corners(self.surface)[shown]
        if self.surface.dim == 1:
            self._show(axes, Painting(self.view, np.zeros((0, 3, 3)), PAPER), AXIS)
            draw_curve_mesh(axes, corners)
        else:
            painting = self._in_open_body(_plain(corners), _SURFACE_PAPER)
            painting.add_mesh(edges_of(self.surface.points, self.surface.cells[shown, :3]))
            self._show(axes, painting, AXIS)

    def sheets(self, piece: Piece) -> dict[str, np.ndarray]:
        """The cells on the boundary and those inside, which the former would hide, by the words for them."""
        inside = self.body.is_inside(piece) if piece.dim == 2 else np.zeros(len(piece.cells), dtype=bool)
        return {words: cells for words, cells in (("on the surface", ~inside), (_INSIDE, inside)) if cells.any()}

    def _in_open_body(self, triangles: np.ndarray, colours: ScalarMappable | str) -> Painting:
        return Painting(self.view, triangles, colours, walls=self.body.points[self.body.skin[~self._front()]])

    def _front(self) -> np.ndarray:
        assert isinstance(self.view, SpaceView)
        return self.body.faces_towards(self.view.eye / self.view.stretch)

    def _show(self, axes: Any, painting: Painting, colour: str = INK, rims: np.ndarray | None = None) -> None:
        """With the body's outline in `colour`, and a surface's `rims` over that."""
        painting.add_lines(self.body.outline, colour, width=2)
        if rims is not None:
            painting.add_lines(rims, width=2)
        self.view.set_up(axes)
        painting.show(axes)

    def _mark(self, axes: Any, painting: Painting, peak: Peak | None) -> None:
        if peak:
            mark_peak(axes, self.view.place(peak.point), is_hidden=painting.hides(peak.point))


def view_of(body: Body, peak: Peak | None, pixels: int) -> View:
    """From the side of the peak, if that is on the outside."""
    if body.piece.dim == 2:
        return PlaneView(body.low, body.high, pixels)
    return SpaceView(body.low, body.high, pixels, peak.point if peak and body.has_on_skin(peak.point) else None)


def meshes(scene: Scene, caption: str) -> Figure:
    panels = [Panel(f"Bulk mesh: {len(scene.body.piece.cells):,} cells", scene.draw_bulk_mesh)]
    for words, shown in scene.sheets(scene.surface).items() if scene.surface else ():
        panels.append(Panel(f"Mesh {words}: {shown.sum():,} cells", partial(scene.draw_surface_mesh, shown=shown)))
    return _figure(panels, scene.view, caption)


def fields(scene: Scene, quantities: list[Quantity], cut: Cut | None, caption: str) -> Figure:
    panels: list[Panel] = []
    for number, quantity in enumerate(quantities):
        more = list(_panels(scene, quantity, cut))
        if panels and len(panels) + len(more) > MOST_PANELS:
            caption += f"; {len(quantities) - number} more can be chosen with --field"
            break
        panels += more
    if not panels:
        raise InputError("nothing can be drawn of the chosen fields in this frame; `dynbc export` writes them")
    return _figure(panels, scene.view, caption)


def _panels(scene: Scene, quantity: Quantity, cut: Cut | None) -> Iterator[Panel]:
    label, is_multiplier = as_text(quantity.label), quantity.home == "multiplier"
    usual = _without_peaks(quantity.simplices) if is_multiplier else quantity.values
    clipped = usual.size < np.count_nonzero(np.isfinite(quantity.values))
    signed = is_multiplier and quantity.piece.dim > 1  # a curve in pale colours would be hard to see
    colours = colours_of(scale_of(usual, signed=signed), SIGNED_COLOURS if signed else FIELD_COLOURS)

    def title(part: Quantity, where: str) -> str:
        if not is_multiplier:
            return f"{label} {where}{_peak_in_words(part.peak, scene.body)}"
        return f"{label} {where}, peaks cut off" if clipped else f"{label} {where}"

    def with_bar(draw: Callable[..., None], part: Quantity, *plane: Plane) -> Callable[[Any], None]:
        def draw_with_bar(axes: Any) -> None:
            draw(axes, part, colours, *plane)
            add_colour_bar(axes, colours, clipped)

        return draw_with_bar

    if quantity.home != "bulk":
        for where, cells in scene.sheets(quantity.piece).items():
            if is_multiplier and where == _INSIDE:  # each side of a layer has its own, and they would cover each other
                continue
            part = quantity.on(cells & quantity.lives)
            if len(part.piece.cells) and part.piece.dim == 1:
                draw = partial(draw_graph, segments=part.simplices, colours=colours, outline=scene.body.outline)
                yield Panel(title(part, where), draw, is_graph=True)
            elif len(part.piece.cells):
                yield Panel(title(part, where), with_bar(scene.draw_surface, part))
    elif not quantity.lives.any():
        return
    elif quantity.piece.dim == 2:
        yield Panel(title(quantity, "in the bulk"), with_bar(scene.draw_bulk, quantity))
    else:
        plane = place_plane(cut, quantity)
        yield Panel(title(quantity, "from outside"), with_bar(scene.draw_bulk, quantity, plane))
        yield Panel(f"{label} in the plane {plane.in_words(scene.body)}", with_bar(scene.draw_section, quantity, plane))


def _figure(panels: list[Panel], view: View, caption: str) -> Figure:
    rows = math.ceil(len(panels) / 3)
    columns = max(1, math.ceil(len(panels) / max(rows, 1)))
    flatness = 1 if any(panel.is_graph for panel in panels) else min(1, view.shape[0] / view.shape[1])
    figure = new_figure(columns, max(rows, 1), height=1.9 + 2.4 * flatness)
    figure.suptitle(caption, x=0.005, ha="left", fontsize=11, fontweight="bold")
    for position, panel in enumerate(panels, 1):
        kind = {"projection": "3d", "computed_zorder": False} if panel.is_graph else {}
        axes = figure.add_subplot(rows, columns, position, **kind)
        panel.draw(axes)
        axes.set_title(panel.title)
    return figure


def _peak_in_words(peak: Peak | None, body: Body) -> str:
    if peak is None:
        return ""
    point = np.where(np.abs(peak.point) > 1e-9 * (body.high - body.low), peak.point, 0)
    return f"\nlargest: {peak.value:.6g} at ({', '.join(f'{coordinate:.4g}' for coordinate in point)})"


def _corners(piece: Piece) -> np.ndarray:
    return piece.points[piece.cells[:, : piece.dim + 1]]


def _plain(corners: np.ndarray) -> np.ndarray:
    """With the value 0."""
    return np.pad(corners, [(0, 0), (0, 0), (0, 1)])


def _without_peaks(simplices: np.ndarray) -> np.ndarray:
    """The values that set the scale. λ is unbounded at re-entrant corners, whose tiny cells would take all colours."""
    simplices = simplices[np.isfinite(simplices).all(axis=(1, 2))]
    edges, values = (simplices[:, 1:] - simplices[:, :1])[..., :-1], simplices[..., -1]
    if not values.size:
        return values
    measures, means = np.sqrt(np.abs(np.linalg.det(edges @ edges.swapaxes(1, 2)))), values.mean(axis=1)
    order = np.argsort(means)
    low, high = means[order[np.searchsorted(np.cumsum(measures[order]), np.array([0.02, 0.98]) * measures.sum())]]
    usual = (values >= low - (high - low) / 2) & (values <= high + (high - low) / 2)
    return values[usual] if usual.any() and np.ptp(values) > 4 * (high - low) > 1e-6 * np.abs(values).max() else values
