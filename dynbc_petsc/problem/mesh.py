"""Where the first mesh comes from, and how its coordinates are meant."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

from ..parallel.errors import InputError
from .checks import check_choice, check_count, check_number

SHAPES = ("square", "lshape", "cube", "fichera", "disk", "ball")


@dataclass(frozen=True, kw_only=True)
class Mesh:
    """A built-in `shape`, a mesh `file` or a DMPlex, refined uniformly `refine` times before the run.

    `facets` is a second file, with the tags of the first one's facets. `scale` multiplies the coordinates. An
    `axisymmetric` mesh is the cross-section of a body that turns around the y axis, so x is the radius.
    """

    shape: str | None = None
    file: str | os.PathLike[str] | None = None
    facets: str | os.PathLike[str] | None = None
    plex: Any = None
    refine: int = 0
    scale: float = 1.0
    axisymmetric: bool = False

    def __post_init__(self) -> None:
        if sum(source is not None for source in (self.shape, self.file, self.plex)) != 1:
            also = "" if self.plex is None else ", or a plex"
            raise InputError(f"give exactly one of mesh.shape and mesh.file{also}")
        if self.shape is not None:
            check_choice("mesh.shape", self.shape, SHAPES)
        if self.facets is not None and self.file is None:
            raise InputError("mesh.facets goes with mesh.file, not with mesh.shape")
        if self.plex is not None and not hasattr(self.plex, "getHeightStratum"):
            raise InputError(f"mesh.plex is {self.plex!r}; it must be a DMPlex of petsc4py")
        check_count("mesh.refine", self.refine)
        check_number("mesh.scale", self.scale, positive=True)
