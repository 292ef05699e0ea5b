"""Draws fields and meshes into one panel."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize, to_rgba
from matplotlib.ticker import FixedFormatter, FixedLocator
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from .outlines import normals_of
from .raster import Raster
from .style import ABSENT, AXIS, FAINT, HOT, INK, ORANGE, WALL
from .views import SpaceView, View, tick_texts, tick_values


class Painting:
    """An image of `triangles[face, corner]`, each corner a point followed by a value, that lines are then added to.

    Faces get the colours of their values, or without `colours` are plain. The `walls` stand behind everything.
    """

    def __init__(
        self, view: View, triangles: np.ndarray, colours: ScalarMappable | str, walls: np.ndarray | None = None
    ) -> None:
        self._view = view
        self._image = np.ones((*view.shape, 4))
        if walls is not None:
            self._fill(np.pad(walls, [(0, 0), (0, 0), (0, 1)]), WALL)
        self._raster = self._fill(triangles, colours)

    def add_lines(self, segments: np.ndarray, colour: str = INK, strength: float = 1, width: int = 1) -> None:
        covered = self._raster.covered_by(self._view.project(segments), width)
        self._image[covered] += strength * (to_rgba(colour) - self._image[covered])

    def add_mesh(self, edges: np.ndarray) -> None:
        """The more lines, the lighter they are, so that a fine mesh is not all black."""
        self.add_lines(edges, strength=float(np.clip(150 / np.sqrt(len(edges) + 1), 0.45, 0.9)))

    def hides(self, point: np.ndarray) -> bool:
        speck = self._view.project(np.array([[point, point]]))
        return isinstance(self._view, SpaceView) and not self._raster.covered_by(speck).any()

    def show(self, axes: Any) -> None:
        self._view.show(axes, (255 * self._image).round().astype(np.uint8))

    def _fill(self, triangles: np.ndarray, colours: ScalarMappable | str) -> Raster:
        points, values = triangles[..., :-1], triangles[..., -1:]
        raster = Raster(np.concatenate([self._view.project(points), values], axis=2), self._view.shape)
        covered = raster.faces >= 0
        if isinstance(colours, str):
            paint = np.tile(to_rgba(colours), (covered.sum(), 1))
        else:
            shown = raster.values[covered]
            paint = np.where(np.isfinite(shown)[:, None], colours.to_rgba(np.nan_to_num(shown)), to_rgba(ABSENT))
        if isinstance(self._view, SpaceView):
            light = np.abs(normals_of(points * self._view.stretch) @ self._view.light)
            paint[:, :3] *= (0.78 + 0.22 * light)[raster.faces[covered], None]
        self._image[covered] = paint
        return raster


def mark_peak(axes: Any, place: np.ndarray, *, is_hidden: bool = False) -> None:
    """A ring that shows on any colour; dashed if the point lies inside or behind the body."""
    for colour, width in ("white", 3.2), (HOT, 1.6):
        style = (0, (1.5, 1.5)) if is_hidden and colour == HOT else "-"
        axes.scatter(
            *place, s=90, facecolors="none", edgecolors=colour, linewidths=width, linestyle=style, clip_on=False
        )


def draw_curve_mesh(axes: Any, segments: np.ndarray) -> None:
    """A surface mesh in the plane, with a dot for each vertex."""
    axes.add_collection(LineCollection(list(segments), colors=INK, linewidths=0.8), autolim=False)
    size = np.clip(1500 / len(segments), 1.5, 14)
    axes.scatter(*segments.reshape(-1, 2).T, s=size, color=ORANGE, linewidths=0, zorder=3, clip_on=False)


def draw_graph(axes: Any, segments: np.ndarray, colours: ScalarMappable, outline: np.ndarray) -> None:
    """A field on curves in the plane, as a curtain that stands on them. Each end of a segment is (x, y, value)."""
    bottom, top = colours.get_clim()
    low, high = outline.min(axis=(0, 1)), outline.max(axis=(0, 1))
    longest = (high - low).max()
    ranges = (low[0], high[0]), (low[1], high[1]), (bottom, top)
    axes.set(xlim=ranges[0], ylim=ranges[1], zlim=ranges[2], xlabel="x", ylabel="y")
    sides = np.append(np.maximum(high - low, 0.3 * longest), 0.6 * longest)
    axes.set_box_aspect(sides, zoom=0.92)
    axes.set_proj_type("ortho")
    axes.view_init(elev=30, azim=-60)
    axes.grid(False)
    for axis, side, limits in zip((axes.xaxis, axes.yaxis, axes.zaxis), sides, ranges, strict=True):
        axis.set_pane_color((1, 1, 1, 0))
        axis.line.set_color(FAINT)
        axis.labelpad = 8
        ticks = tick_values(*limits, length=0.2 if side < 0.4 * longest else 0.45)
        axis.set_major_locator(FixedLocator(ticks.tolist()))
        axis.set_major_formatter(FixedFormatter(tick_texts(ticks)))

    crest = segments.clip([-np.inf, -np.inf, bottom], [np.inf, np.inf, top])
    level = np.clip(0, bottom, top)
    ground, rim = (np.pad(some, [(0, 0), (0, 0), (0, 1)], constant_values=level) for some in (crest[..., :2], outline))
    shades = colours.to_rgba(crest[..., 2].mean(axis=1))
    curtain = np.concatenate([crest, ground[:, ::-1]], axis=1)
    for collection in (
        Poly3DCollection(curtain, facecolors=shades, alpha=0.22, linewidths=0, antialiased=False),
        Line3DCollection(np.concatenate([ground, rim]), colors=AXIS, linewidths=0.7),
        Line3DCollection(crest, colors=shades, linewidths=2, capstyle="round"),
    ):
        axes.add_collection(collection, autolim=False)


def colours_of(scale: Normalize, name: str) -> ScalarMappable:
    return ScalarMappable(scale, colormaps[name])


def add_colour_bar(axes: Any, colours: ScalarMappable, clipped: bool = False) -> None:
    extend = "both" if clipped else "neither"
    bar: Any = axes.figure.colorbar(colours, ax=axes, shrink=0.7, aspect=28, extend=extend, pad=0.05)
    bar.outline.set_visible(False)
