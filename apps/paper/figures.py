"""The pictures. `shares` are the ranks' results of `Result.fields`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

import dynbc_petsc as dynbc

from .curves import Curve

INK, BLUE, ORANGE, GREEN = "#24303f", "#1f6fb2", "#e0701a", "#1a9872"
_QUARTERS = np.array([[2, 0, 0], [1, 1, 0], [1, 0, 1]]), np.array([[1, 1, 0], [0, 1, 1], [1, 0, 1]])


def _figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def _finish(axes: Any, **labels: str) -> None:
    axes.set(**labels)
    axes.grid(color="#e2e6eb")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, fontsize=9)


def convergence(title: str, curves: Mapping[str, tuple[Curve, Curve]]) -> Figure:
    """Our curves as lines and the paper's as points, by strategy."""
    figure = _figure(7, 4.6)
    axes = figure.add_subplot()
    for (strategy, (ours, paper)), colour in zip(curves.items(), (ORANGE, BLUE), strict=True):
        for name, line, marker in ("estimator", "-", "o"), ("error", "--", "^"):
            axes.loglog(ours.dofs, getattr(ours, name), line, color=colour, label=f"{strategy} {name}")
            points = {"color": colour, "markersize": 4, "markerfacecolor": "none", "markeredgewidth": 0.7}
            axes.loglog(paper.dofs, getattr(paper, name), marker, label="in the paper", **points)
    _finish(axes, title=title, xlabel="unknowns of u, p and λ")
    return figure


def savings(curves: Mapping[str, Mapping[str, Curve]]) -> Figure:
    """The error on the square, by elements and by the kind of surface mesh."""
    figure = _figure(7, 4.2)
    axes = figure.add_subplot()
    for (spaces, kinds), colour in zip(curves.items(), (BLUE, GREEN), strict=False):
        for (kind, curve), line in zip(kinds.items(), ("-", "--"), strict=True):
            axes.loglog(curve.dofs, curve.error, line, color=colour, label=f"{spaces}, {kind} surface")
    _finish(axes, title="Square", xlabel="unknowns of u, p and λ", ylabel="error")
    return figure


def meshes(shares: Sequence[Mapping[str, Any]]) -> Figure:
    """The bulk's triangles beside the surface's cells, each of which has a bar that grows as it is halved."""
    figure = _figure(9, 4.6)
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    triangles, segments = (
        np.concatenate([piece.points[piece.cells[:, : piece.dim + 1]] for piece in (share[name] for share in shares)])
        for name in ("bulk", "surface")
    )
    left.add_collection(LineCollection(list(triangles[:, [0, 1, 2, 0]]), colors=INK, linewidths=0.3))
    right.add_collection(LineCollection(list(segments), colors=INK, linewidths=0.5))
    along = segments[:, 1] - segments[:, 0]
    lengths = np.linalg.norm(along, axis=1, keepdims=True)
    across = along[:, ::-1] * (1, -1) / lengths * 0.004 * np.log2(1 / lengths)
    middles = segments.mean(axis=1)
    bars = np.stack([middles - across, middles + across], axis=1)
    right.add_collection(LineCollection(list(bars), colors=ORANGE, linewidths=0.5))
    titles = f"bulk: {len(triangles)} triangles", f"surface: {len(segments)} segments, longer bars on finer ones"
    for axes, title in zip((left, right), titles, strict=True):
        axes.set(xlim=(-0.07, 1.07), ylim=(-0.07, 1.07), aspect="equal", title=title)
        axes.set_axis_off()
    return figure


def unknowns_over_time(results: Mapping[str, dynbc.Result]) -> Figure:
    figure = _figure(9, 3.8)
    for axes, (coarsen, result) in zip(figure.subplots(1, 2, sharey=True), results.items(), strict=True):
        for column, label, colour in ("dofs_u", "u", BLUE), ("dofs_p", "p", ORANGE), ("dofs_lambda", "λ", GREEN):
            axes.plot(result.column("time"), result.column(column), color=colour, label=label)
        _finish(axes, title=f'unknowns with coarsen = "{coarsen}"', xlabel="t")
    figure.axes[0].set_ylim(bottom=0)
    return figure


def solution(shares: Sequence[Mapping[str, Any]], time: float) -> Figure:
    """The graph of a quadratic u over the square, with each triangle cut into four."""
    corner, middle = _QUARTERS
    quarters = [*(np.roll(corner, turn, axis=1) for turn in range(3)), middle]
    points, triangles = np.zeros((0, 3)), []
    for bulk in (share["bulk"] for share in shares):
        nodes = [[bulk.nodes.tolist().index(node) for node in quarter.tolist()] for quarter in quarters]
        triangles.append(len(points) + bulk.cells[:, nodes].reshape(-1, 3))
        points = np.vstack([points, np.column_stack([bulk.points, bulk.point_data["u"]])])
    figure = _figure(9, 4.2)
    figure.set_layout_engine("constrained", rect=(0.04, 0, 0.96, 0.98))  # The layout overlooks labels in 3D.
    graph: Any = figure.add_subplot(1, 2, 1, projection="3d")
    cells, (x, y, u) = np.concatenate(triangles), points.T
    graph.plot_trisurf(x, y, u, triangles=cells, cmap="viridis", linewidth=0, antialiased=False)
    graph.view_init(elev=24, azim=40)  # From the corner (1, 1), near which g oscillates.
    graph.set_box_aspect(None, zoom=0.88)
    graph.locator_params(nbins=4)
    graph.set(xlabel="x", ylabel="y", title=f"u at t = {time:g}")
    plan = figure.add_subplot(1, 2, 2, aspect="equal", xlabel="x", ylabel="y")
    figure.colorbar(plan.tricontourf(Triangulation(x, y, cells), u, 24, cmap="viridis"), shrink=0.9)
    return figure
