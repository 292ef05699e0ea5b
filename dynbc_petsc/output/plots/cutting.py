"""The plane in which a body is cut open."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...parallel.errors import InputError
from .outlines import Body, section
from .quantities import Peak, Quantity

_NUDGE = 1e-6
"""The share of the body by which a plane keeps clear of its ends, where it would cut nothing."""


class Cut(NamedTuple):
    """What the user asks for: an axis, and perhaps a position on it."""

    axis: int
    position: float | None

    @classmethod
    def parse(cls, text: str) -> Cut:
        name, equals, number = (part.strip() for part in text.lower().partition("="))
        try:
            cut = cls(["x", "y", "z"].index(name), float(number) if equals else None)
            if math.isfinite(cut.position or 0):
                return cut
        except ValueError:
            pass
        raise InputError(f"'{text}' is not a cutting plane; give one such as z=0.5, or an axis alone")

    def check(self, body: Body) -> None:
        if body.piece.dim != 3:
            raise InputError("a cutting plane needs a body in 3D, and this one is plane")
        name, low, high = "xyz"[self.axis], body.low[self.axis], body.high[self.axis]
        slack = _NUDGE * (high - low)
        if self.position is not None and not low - slack <= self.position <= high + slack:
            raise InputError(
                f"the plane {name} = {self.position:g} misses the body, whose {name} is {low:g} to {high:g}"
            )


class Plane(NamedTuple):
    axis: int
    position: float

    def holds(self, point: np.ndarray, body: Body) -> bool:
        return bool(abs(point[self.axis] - self.position) <= 2 * _NUDGE * (body.high - body.low)[self.axis])

    def in_words(self, body: Body) -> str:
        digits = 4 - math.floor(math.log10((body.high - body.low)[self.axis]))
        return f"{'xyz'[self.axis]} = {round(float(self.position), digits) + 0.0:.6g}"


def place_plane(cut: Cut | None, quantity: Quantity) -> Plane:
    """By default through the peak, and along the longest and thinnest directions unless another plane shows more."""
    simplices = quantity.on(quantity.lives).simplices
    if cut:
        return _plane_across(cut, simplices[..., :3], quantity.peak)
    sides = np.ptp(simplices[..., :3], axis=(0, 1))
    axes = np.argsort(-(sides / sides.max()).round(2), kind="stable")[[1, 2, 0]]
    planes = [_plane_across(Cut(int(axis), None), simplices[..., :3], quantity.peak) for axis in axes]
    spans = [np.ptp(values) if (values := section(simplices, *each)[..., 3]).size else 0.0 for each in planes]
    return next(plane for plane, span in zip(planes, spans, strict=True) if span >= 0.7 * max(spans))


def _plane_across(cut: Cut, cells: np.ndarray, peak: Peak | None) -> Plane:
    low, high = cells.min(axis=(0, 1)), cells.max(axis=(0, 1))
    axis = cut.axis
    nudge = _NUDGE * (high - low)[axis]

    def at(position: float) -> Plane:
        is_at_an_end = min(abs(position - low[axis]), abs(position - high[axis])) < nudge
        return Plane(
            axis, float(np.clip(position, low[axis] + nudge, high[axis] - nudge) if is_at_an_end else position)
        )

    def reach(plane: Plane) -> float:
        corners = section(cells, *plane).reshape(-1, 3)
        return float(np.linalg.norm(np.ptp(corners, axis=0))) if len(corners) else 0.0

    if cut.position is not None:
        return at(cut.position)
    middle = at((low[axis] + high[axis]) / 2)
    through_peak = at(peak.middle[axis]) if peak else middle
    return through_peak if reach(through_peak) > reach(middle) / 2 else middle  # a plane may only graze a round body
