"""Curved shapes that new boundary vertices move onto."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..parallel.errors import InputError
from .checks import check_number, check_point
from .coefficient import AXES, Data, as_coefficient


def _at_radius(points: np.ndarray, feet: np.ndarray, radius: float) -> np.ndarray:
    offset = points - feet
    return feet + radius * offset / np.sqrt((offset * offset).sum(axis=1, keepdims=True))


@dataclass(frozen=True, kw_only=True)
class Circle:
    center: Sequence[float] = (0.0, 0.0)
    radius: float

    def __post_init__(self) -> None:
        check_point("the circle's center", self.center, (2,))
        check_number("the circle's radius", self.radius, positive=True)

    def project(self, points: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The points of the shape nearest to `points` (one per row), which lie on edges of length `sizes`."""
        return _at_radius(points, np.asarray(self.center, float), self.radius)


@dataclass(frozen=True, kw_only=True)
class Sphere:
    center: Sequence[float] = (0.0, 0.0, 0.0)
    radius: float

    def __post_init__(self) -> None:
        check_point("the sphere's center", self.center, (3,))
        check_number("the sphere's radius", self.radius, positive=True)

    def project(self, points: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        return _at_radius(points, np.asarray(self.center, float), self.radius)


@dataclass(frozen=True, kw_only=True)
class Cylinder:
    """`center` is any point on the axis."""

    center: Sequence[float] = (0.0, 0.0, 0.0)
    axis: Sequence[float] = (0.0, 0.0, 1.0)
    radius: float

    def __post_init__(self) -> None:
        check_point("the cylinder's center", self.center, (3,))
        check_point("the cylinder's axis", self.axis, (3,))
        check_number("the cylinder's radius", self.radius, positive=True)
        if not any(self.axis):
            raise InputError("the cylinder's axis is zero; it must give a direction")

    def project(self, points: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        center, axis = np.asarray(self.center, float), np.asarray(self.axis, float) / np.linalg.norm(self.axis)
        return _at_radius(points, center + ((points - center) * axis).sum(axis=1, keepdims=True) * axis, self.radius)


@dataclass(frozen=True, kw_only=True)
class LevelSet:
    """The points where `function` of x, y and z is zero."""

    function: Data

    def __post_init__(self) -> None:
        as_coefficient(self.function, "the level set", "xyz")

    def project(self, points: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        function, x = as_coefficient(self.function, "the level set"), points.T.copy()
        for _ in range(12):  # A fixed count of Newton steps gives every rank the same bits.
            gradient = np.array(
                [function.slope(axis, x, 0.0, None, 1e-2 * sizes) + 0 * sizes for axis in AXES[: len(x)]]
            )
            x -= function(x, 0.0) * gradient / (gradient * gradient).sum(axis=0)
        return x.T


Shape: TypeAlias = Circle | Sphere | Cylinder | LevelSet
