"""How a body is laid onto the page, and the axes around it. Thin directions are stretched, and their labels say so."""

from __future__ import annotations

from abc import ABC, abstractmethod
from itertools import product
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from .style import AXIS, INK

_MARGIN = 4  # pixels
_THINNEST_SIDE = 0.12
_LOWEST_PLANE = 0.25


def _stretch(sides: np.ndarray, thinnest: float) -> np.ndarray:
    """Round factors that bring the sides to about `thinnest` of the longest, or 1 if they are not far from that."""
    wanted = np.maximum(thinnest * sides.max() / sides, 1)
    decade = 10 ** np.floor(np.log10(wanted))
    return decade * np.floor(wanted / decade)


def _label(name: str, stretch: float) -> str:
    return name if stretch == 1 else f"{name} (stretched {stretch:g}×)"


class View(ABC):
    """A parallel projection of the box from `low` to `high` into an image whose longer side has about `pixels`.

    The rows of `directions` are the page's right, up and towards the viewer, in stretched coordinates.
    """

    def __init__(self, low: np.ndarray, high: np.ndarray, stretch: np.ndarray, directions: np.ndarray, pixels: int):
        self.low, self.high, self.stretch = low, high, stretch
        self.corners = np.array(list(product(*zip(low, high, strict=True))))
        on_page = ((self.corners - low) * stretch) @ directions.T
        zoom = pixels / np.ptp(on_page[:, :2], axis=0).max()
        self._matrix = zoom * (directions * stretch).T
        self._shift = _MARGIN + 0.31 - zoom * on_page.min(axis=0)  # so that no straight edge lies on pixels' centres
        columns, rows = np.ceil(zoom * np.ptp(on_page[:, :2], axis=0)).astype(int) + 2 * _MARGIN + 1
        self.shape = int(rows), int(columns)

    def project(self, points: np.ndarray) -> np.ndarray:
        """(column, row, depth) in pixels. A curved surface may bulge out of the box, and is then held at the rim."""
        projected = (points - self.low) @ self._matrix + self._shift
        projected[..., :2] = projected[..., :2].clip(0, np.array(self.shape[::-1]) - 1)
        return projected

    @abstractmethod
    def set_up(self, axes: Any) -> None:
        """Draw the rulers and their labels."""

    @abstractmethod
    def show(self, axes: Any, image: np.ndarray) -> None:
        """Put an image of this view's shape between the rulers."""

    @abstractmethod
    def place(self, point: np.ndarray) -> np.ndarray:
        """In the coordinates of the axes."""


class PlaneView(View):
    """A body in the plane, or a section. `names` are those of its two coordinates."""

    def __init__(self, low: np.ndarray, high: np.ndarray, pixels: int, names: str = "xy") -> None:
        super().__init__(low, high, _stretch(high - low, _LOWEST_PLANE), np.eye(3, 2), pixels)
        self._names = names

    def set_up(self, axes: Any) -> None:
        x_label, y_label = map(_label, self._names, self.stretch)
        axes.set(xlabel=x_label, ylabel=y_label)
        axes.spines[:].set_visible(False)
        sides = (self.high - self.low) * self.stretch
        for number, axis in enumerate((axes.xaxis, axes.yaxis)):
            values = tick_values(self.low[number], self.high[number], 0.75 * sides[number] / sides.max())
            axis.set_ticks(values, tick_texts(values))

    def show(self, axes: Any, image: np.ndarray) -> None:
        rims = np.array([[-0.5, -0.5], np.array(self.shape[::-1]) - 0.5])
        extent = ((rims - self._shift[:2]) / self._matrix.diagonal() + self.low).T.ravel()
        axes.imshow(image, origin="lower", extent=extent, aspect=self.stretch[1] / self.stretch[0])

    def place(self, point: np.ndarray) -> np.ndarray:
        return point


class SpaceView(View):
    """A body seen from the side on which the point `facing` lies, with z upwards."""

    def __init__(self, low: np.ndarray, high: np.ndarray, pixels: int, facing: np.ndarray | None = None) -> None:
        sides = high - low
        signs = np.ones(3) if facing is None else np.where(facing - low < np.array([0.4, 0.4, 0.05]) * sides, -1, 1)
        if facing is not None and (facing[:2] == low[:2]).any() | (facing[:2] == high[:2]).any():
            signs[2] = 1  # A point on a side wall shows from above too, which is the more usual view.
        self.eye = signs * [0.7, 0.52, 0.49]
        self.eye /= np.linalg.norm(self.eye)
        right = np.cross([0, 0, 1], self.eye)
        right /= np.linalg.norm(right)
        up = np.cross(self.eye, right)
        self.light = 0.6 * self.eye + 0.7 * signs[2] * up + 0.25 * right
        self.light /= np.linalg.norm(self.light)
        super().__init__(low, high, _stretch(sides, _THINNEST_SIDE), np.array([right, up, self.eye]), pixels)

    def set_up(self, axes: Any) -> None:
        axes.set_axis_off()
        for axis in range(3):
            self._draw_ruler(axes, axis)

    def show(self, axes: Any, image: np.ndarray) -> None:
        axes.imshow(image, origin="lower")
        rows, columns = self.shape
        room = max(self.shape)
        axes.set(xlim=(-0.24 * room, columns + 0.1 * room), ylim=(-0.15 * room, rows + 0.03 * room))

    def place(self, point: np.ndarray) -> np.ndarray:
        return self.project(point)[..., :2]

    def _draw_ruler(self, axes: Any, axis: int) -> None:
        """Beside the box's outermost edge in that direction: the lowest on the page, or for z the leftmost."""
        starts = self.place(self.corners[self.corners[:, axis] == self.low[axis]])
        run = self._matrix[axis, :2] * (self.high - self.low)[axis]
        outward = np.array([run[1], -run[0]]) / np.linalg.norm(run)
        outward *= -np.sign(outward[0 if axis == 2 else 1])
        room = max(self.shape)
        start = starts[np.argmax(starts @ outward)] + 0.025 * room * outward
        axes.plot(*np.array([start, start + run]).T, color=AXIS, linewidth=0.8)

        values = tick_values(self.low[axis], self.high[axis], np.linalg.norm(run) / room)
        across = "right" if outward[0] < -0.3 else "left" if outward[0] > 0.3 else "center"
        anchor = {"ha": across, "va": "center" if axis == 2 else "top", "color": INK}
        for value, text in zip(values, tick_texts(values), strict=True):
            foot = start + run * (value - self.low[axis]) / (self.high - self.low)[axis]
            axes.plot(*np.array([foot, foot + 0.012 * room * outward]).T, color=AXIS, linewidth=0.8)
            axes.text(*foot + 0.02 * room * outward, text, fontsize=8, **anchor)
        name = _label("xyz"[axis], self.stretch[axis])
        if axis == 2:
            axes.text(*start + run + [0, 0.03 * room], name.replace(" (", "\n("), ha="right", va="bottom", fontsize=9)
        else:
            axes.text(*start + run / 2 + 0.13 * room * outward, name, fontsize=9, **anchor)


def tick_values(low: float, high: float, length: float) -> np.ndarray:
    """Round values, as many as a ruler of this share of the picture has room for. A short one shows its ends."""
    slack, fitting = 1e-6 * (high - low), max(2, int(7 * length))
    for intervals in range(fitting, fitting + 4) if length > 0.2 else ():
        values = np.asarray(MaxNLocator(intervals, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
        values = values[(values >= low - slack) & (values <= high + slack)]
        if len(values) > 1:
            return values
    return np.array([low, high])


def tick_texts(values: np.ndarray) -> list[str]:
    """With enough digits to tell them apart, also far from the origin."""
    spacing = values[1] - values[0]
    digits = 4 + int(np.log10(np.abs(values).max() / spacing + 1))
    return [f"{value if abs(value) > 1e-9 * spacing else 0:.{digits}g}".replace("-", "−") for value in values]
