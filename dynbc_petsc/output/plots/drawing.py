"""Draws one piece, in the plane or in space."""

from __future__ import annotations

from itertools import combinations
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from ...problem.report import Piece
from ..lagrange import linear_cells
from .style import FAINT, INK, ORANGE, PAPER

_LIGHT = np.array([0.3, 0.5, 0.81])


def new_axes(figure: Figure, grid: tuple[int, int, int], title: str, points: np.ndarray) -> Any:
    """Axes that show `points` to scale."""
    low, high = points.min(axis=0), points.max(axis=0)
    axes: Any = figure.add_subplot(*grid, projection="3d" if len(low) == 3 else None)
    if len(low) == 3:
        _set_up_space(axes, low, high, high - low)
    else:
        margin = 0.02 * (high - low).max()
        axes.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin), aspect="equal")
        axes.spines[:].set_visible(False)
    axes.set_title(title)
    return axes


def draw_mesh(axes: Any, piece: Piece) -> None:
    corners = piece.cells[:, : piece.dim + 1]
    width = _line_width(len(corners))
    if piece.dim == 1:
        axes.add_collection(LineCollection(list(piece.points[corners]), colors=INK, linewidths=0.8))
        axes.scatter(*piece.points[np.unique(corners)].T, s=np.clip(1500 / len(corners), 1.5, 14), color=ORANGE,
                     linewidths=0, zorder=3)
    elif piece.points.shape[1] == 2:
        axes.triplot(*piece.points.T, corners, color=INK, linewidth=width)
    else:
        faces = _outer_faces(piece.points, corners) if piece.dim == 3 else corners
        colour = to_rgba(PAPER if piece.dim == 3 else "#fde9d6")
        _draw_faces(axes, piece.points[faces], np.tile(colour, (len(faces), 1)), _line_width(len(faces)))


def draw_field(axes: Any, piece: Piece, name: str, scale: Normalize, colours: str, *, cut: bool = False) -> None:
    """A field on triangles or tetrahedra. With `cut`, the near half of a body is left out."""
    cells, values = linear_cells(piece), piece.point_data[name]
    if piece.points.shape[1] == 2:
        axes.tripcolor(*piece.points.T, cells, values, shading="gouraud", norm=scale, cmap=colours)
        return
    if piece.dim == 3:
        if cut:
            depth = piece.points[cells, 0].mean(axis=1)
            cells = cells[depth <= (depth.min() + depth.max()) / 2]
        cells = _outer_faces(piece.points, cells)
    triangles = _split_large(np.column_stack([piece.points, values])[cells], np.ptp(piece.points, axis=0).max() / 12)
    _draw_faces(axes, triangles[..., :3], colormaps[colours](scale(triangles[..., 3].mean(axis=1))))


def draw_graph(figure: Figure, grid: tuple[int, int, int], title: str, piece: Piece, name: str, scale: Normalize,
               colours: str, outline: np.ndarray) -> Any:
    """A field on a curve in the plane, as a curtain that stands on the curve. `outline` gives the ground's size."""
    axes: Any = figure.add_subplot(*grid, projection="3d", computed_zorder=False)
    low, high = outline.min(axis=0), outline.max(axis=0)
    sides = np.append(high - low, 0.6 * (high - low).max())
    _set_up_space(axes, np.array([*low, scale.vmin]), np.array([*high, scale.vmax]), sides)
    axes.view_init(elev=30, azim=-60)
    axes.set(title=title, zlabel="")
    top = np.column_stack([piece.points, piece.point_data[name]])[linear_cells(piece)]
    ground = top.copy()
    ground[..., 2] = np.clip(0, scale.vmin, scale.vmax)
    shades = colormaps[colours](scale(top[..., 2].mean(axis=1)))
    axes.add_collection(Poly3DCollection(np.concatenate([top, ground[:, ::-1]], axis=1), facecolors=shades, alpha=0.22,
                                         linewidths=0, antialiased=False), autolim=False)
    axes.add_collection(Line3DCollection(ground, colors="#7a8594", linewidths=0.7), autolim=False)
    axes.add_collection(Line3DCollection(top, colors=shades, linewidths=2, capstyle="round"), autolim=False)
    return axes


def add_colour_bar(figure: Figure, axes: Any, scale: Normalize, colours: str) -> None:
    bar: Any = figure.colorbar(ScalarMappable(scale, colours), ax=axes, shrink=0.7, aspect=28,
                               pad=0.08 if axes.name == "3d" else 0.03)
    bar.outline.set_visible(False)


def _line_width(cells: int) -> float:
    return float(np.clip(16 / np.sqrt(max(cells, 1)), 0.08, 0.7))


def _set_up_space(axes: Any, low: np.ndarray, high: np.ndarray, sides: np.ndarray) -> None:
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]), xlabel="x", ylabel="y", zlabel="z")
    axes.set_box_aspect(sides, zoom=0.87)
    axes.view_init(elev=24, azim=35)
    axes.grid(False)
    for axis, side in zip((axes.xaxis, axes.yaxis, axes.zaxis), sides, strict=True):
        axis.set_pane_color((1, 1, 1, 0))
        axis.line.set_color(FAINT)
        axis.set_major_locator(MaxNLocator(4 if side > 0.4 * sides.max() else 2, prune="upper"))


def _outer_faces(points: np.ndarray, tetrahedra: np.ndarray) -> np.ndarray:
    """The faces that belong to one tetrahedron only."""
    _, first, numbers = np.unique(points, axis=0, return_index=True, return_inverse=True)
    joined = np.sort(first[numbers.ravel()][tetrahedra], axis=1)  # ranks repeat the points that they share
    faces = joined[:, list(combinations(range(4), 3))].reshape(-1, 3)
    faces = faces[np.lexsort(faces.T)]
    differs = np.concatenate([[True], (faces[1:] != faces[:-1]).any(axis=1), [True]])
    return faces[differs[:-1] & differs[1:]]


def _split_large(triangles: np.ndarray, longest: float) -> np.ndarray:
    """In space a face gets one colour, so quarter the large ones. Each corner is (x, y, z, value)."""
    small = []
    while len(triangles):
        following = np.roll(triangles, -1, axis=1)
        is_large = np.linalg.norm((following - triangles)[..., :3], axis=2).max(axis=1) > longest
        small.append(triangles[~is_large])
        nodes = np.concatenate([triangles, (triangles + following) / 2], axis=1)[is_large]
        triangles = nodes[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]].reshape(-1, 3, 4)
    return np.concatenate(small)


def _draw_faces(axes: Any, triangles: np.ndarray, colours: np.ndarray, edge_width: float | None = None) -> None:
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    colours[:, :3] *= (0.72 + 0.28 * np.abs(normals @ _LIGHT) / np.linalg.norm(normals, axis=1))[:, None]
    # Without mesh lines, edges in the faces' own colours close the seams between them.
    axes.add_collection(Poly3DCollection(triangles, facecolors=colours, edgecolors=INK if edge_width else colours,
                                         linewidths=edge_width or 0.3), autolim=False)
