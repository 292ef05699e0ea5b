"""Draws one piece, in the plane or in space."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from ...problem.report import Piece
from ..lagrange import linear_cells
from .outlines import cut_open, faces_towards
from .style import BARE, FAINT, INK, ORANGE, PAPER

_LIGHT = np.array([0.3, 0.5, 0.81])
_EYE = np.array([0.75, 0.52, 0.41])
"""The direction from which bodies are seen, without perspective."""


class _Projected(PolyCollection):
    """Faces that are projected and sorted already. Poly3DCollection does that one by one, at every drawing."""

    def do_3d_projection(self) -> float:
        return 0.0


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


def draw_mesh(axes: Any, piece: Piece, bare: np.ndarray | None = None) -> None:
    """`bare` holds the corners of boundary facets that complete a surface mesh to the whole body."""
    corners = piece.cells[:, : piece.dim + 1]
    width = _line_width(len(corners))
    if piece.dim == 1:
        axes.add_collection(LineCollection([] if bare is None else list(bare), colors=FAINT, linewidths=0.8))
        axes.add_collection(LineCollection(list(piece.points[corners]), colors=INK, linewidths=0.8))
        axes.scatter(
            *piece.points[np.unique(corners)].T,
            s=np.clip(1500 / len(corners), 1.5, 14),
            color=ORANGE,
            linewidths=0,
            zorder=3,
        )
    elif piece.points.shape[1] == 2:
        axes.triplot(*piece.points.T, corners, color=INK, linewidth=width)
    else:
        faces = faces_towards(_EYE, piece.points, corners) if piece.dim == 3 else corners
        colour = to_rgba(PAPER if piece.dim == 3 else "#fde9d6")
        _draw_faces(axes, piece.points[faces], np.tile(colour, (len(faces), 1)), bare, _line_width(len(faces)))


def draw_field(
    axes: Any,
    piece: Piece,
    name: str,
    scale: Normalize,
    colours: str,
    bare: np.ndarray | None = None,
    cut: bool = False,
) -> None:
    """A field on triangles or tetrahedra. With `cut`, the near half of a body is left out."""
    cells, values = linear_cells(piece), piece.point_data[name]
    if piece.points.shape[1] == 2:
        axes.tripcolor(*piece.points.T, cells, values, shading="gouraud", norm=scale, cmap=colours)
        return
    nodes = np.column_stack([piece.points, values])
    if piece.dim == 2:
        triangles = nodes[cells]
    else:
        triangles = cut_open(nodes, cells) if cut else nodes[faces_towards(_EYE, piece.points, cells)]
    # A still picture can afford smoother colours than each frame of an animation.
    triangles = _split_large(triangles, np.ptp(piece.points, axis=0).max() / (25 if cut or piece.dim == 2 else 10))
    _draw_faces(axes, triangles[..., :3], colormaps[colours](scale(triangles[..., 3].mean(axis=1))), bare)


def draw_graph(
    figure: Figure,
    grid: tuple[int, int, int],
    title: str,
    piece: Piece,
    name: str,
    scale: Normalize,
    colours: str,
    bare: np.ndarray,
) -> Any:
    """A field on a curve in the plane, as a curtain that stands on the curve. `bare` is the rest of the boundary."""
    outline = np.concatenate([piece.points, bare.reshape(-1, 2)])
    axes: Any = figure.add_subplot(*grid, projection="3d", computed_zorder=False)
    low, high = outline.min(axis=0), outline.max(axis=0)
    sides = np.append(high - low, 0.6 * (high - low).max())
    _set_up_space(axes, np.array([*low, scale.vmin]), np.array([*high, scale.vmax]), sides)
    axes.view_init(elev=30, azim=-60)
    axes.set(title=title, zlabel="")
    top = np.column_stack([piece.points, np.clip(piece.point_data[name], scale.vmin, scale.vmax)])[linear_cells(piece)]
    level = np.clip(0, scale.vmin, scale.vmax)
    ground, rest = (np.pad(some, [(0, 0), (0, 0), (0, 1)], constant_values=level) for some in (top[..., :2], bare))
    shades = colormaps[colours](scale(top[..., 2].mean(axis=1)))
    axes.add_collection(
        Poly3DCollection(
            np.concatenate([top, ground[:, ::-1]], axis=1),
            facecolors=shades,
            alpha=0.22,
            linewidths=0,
            antialiased=False,
        ),
        autolim=False,
    )
    axes.add_collection(
        Line3DCollection(np.concatenate([ground, rest]), colors="#7a8594", linewidths=0.7), autolim=False
    )
    axes.add_collection(Line3DCollection(top, colors=shades, linewidths=2, capstyle="round"), autolim=False)
    return axes


def add_colour_bar(figure: Figure, axes: Any, scale: Normalize, colours: str, clipped: bool = False) -> None:
    bar: Any = figure.colorbar(
        ScalarMappable(scale, colours),
        ax=axes,
        shrink=0.7,
        aspect=28,
        extend="both" if clipped else "neither",
        pad=0.08 if axes.name == "3d" else 0.03,
    )
    bar.outline.set_visible(False)


def _line_width(cells: int) -> float:
    return float(np.clip(16 / np.sqrt(max(cells, 1)), 0.08, 0.7))


def _set_up_space(axes: Any, low: np.ndarray, high: np.ndarray, sides: np.ndarray) -> None:
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]), xlabel="x", ylabel="y", zlabel="z")
    axes.set_box_aspect(sides, zoom=0.87)
    axes.set_proj_type("ortho")
    axes.view_init(elev=np.degrees(np.arcsin(_EYE[2])), azim=np.degrees(np.arctan2(_EYE[1], _EYE[0])))
    axes.grid(False)
    for axis, side in zip((axes.xaxis, axes.yaxis, axes.zaxis), sides, strict=True):
        axis.set_pane_color((1, 1, 1, 0))
        axis.line.set_color(FAINT)
        axis.set_major_locator(MaxNLocator(4 if side > 0.4 * sides.max() else 2, prune="upper"))


def _split_large(triangles: np.ndarray, longest: float) -> np.ndarray:
    """In space a face gets one colour, so quarter the large ones. Each corner starts with x, y, z."""
    small = []
    while len(triangles):
        following = np.roll(triangles, -1, axis=1)
        is_large = np.linalg.norm((following - triangles)[..., :3], axis=2).max(axis=1) > longest
        small.append(triangles[~is_large])
        nodes = np.concatenate([triangles, (triangles + following) / 2], axis=1)[is_large]
        triangles = nodes[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]].reshape(-1, *triangles.shape[1:])
    return np.concatenate(small)


def _draw_faces(
    axes: Any, triangles: np.ndarray, colours: np.ndarray, bare: np.ndarray | None, edge_width: float | None = None
) -> None:
    """Paint the faces from back to front, with the `bare` ones in grey."""
    count = len(triangles)
    if bare is not None and len(bare):
        bare = _split_large(bare, np.ptp(np.concatenate([triangles, bare]), axis=(0, 1)).max() / 12)
        triangles, colours = np.concatenate([triangles, bare]), np.vstack([colours, [to_rgba(BARE)] * len(bare)])
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    areas = np.maximum(np.linalg.norm(normals, axis=1), np.finfo(float).tiny)
    colours[:, :3] *= (0.72 + 0.28 * np.abs(normals @ _LIGHT) / areas)[:, None]
    edges = colours.copy()  # Without mesh lines, edges in the faces' own colours close the seams between them.
    if edge_width:
        edges[:count] = to_rgba(INK)
    projected = np.pad(triangles, [(0, 0), (0, 0), (0, 1)], constant_values=1) @ axes.get_proj().T
    order = np.argsort(triangles.sum(axis=1) @ _EYE)
    on_screen = (projected[..., :2] / projected[..., 3:])[order]
    faces = _Projected(on_screen, facecolors=colours[order], edgecolors=edges[order], linewidths=edge_width or 0.7)
    faces.set_in_layout(False)  # They lie within the axes, and measuring each of them is slow.
    axes.add_collection(faces, autolim=False)
