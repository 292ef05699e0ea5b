"""The domain, the equations' data, and the whole problem."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field

from ..parallel.errors import InputError
from .checks import check_choice, check_count
from .coefficient import Data, as_coefficient
from .curved import Shape
from .settings import Adapt, Elements, Output, Time

SHAPES = ("square", "lshape", "cube", "fichera", "disk", "ball")
PART_TYPES = ("dynamic", "dirichlet", "flux")
EQUATION_KEYS = ("capacity", "diffusion", "reaction", "source")
CONDITION_KEYS = ("value", "transfer")


@dataclass(frozen=True, kw_only=True)
class Mesh:
    """A built-in `shape` or a mesh `file`, refined uniformly `refine` times before the run.

    `facets` is a second file, with the tags of the first one's facets.
    """

    shape: str | None = None
    file: str | os.PathLike[str] | None = None
    facets: str | os.PathLike[str] | None = None
    refine: int = 0

    def __post_init__(self) -> None:
        if (self.shape is None) == (self.file is None):
            raise InputError("give exactly one of mesh.shape and mesh.file")
        if self.shape is not None:
            check_choice("mesh.shape", self.shape, SHAPES)
        if self.facets is not None and self.file is None:
            raise InputError("mesh.facets goes with mesh.file, not with mesh.shape")
        check_count("mesh.refine", self.refine)


@dataclass(frozen=True, kw_only=True)
class Region:
    """Overrides of the bulk's coefficients on one region."""

    capacity: Data | None = None
    diffusion: Data | None = None
    reaction: Data | None = None
    source: Data | None = None


@dataclass(frozen=True, kw_only=True)
class Part(Region):
    """Overrides of the surface's settings on one boundary part, and the curved `shape` it lies on."""

    type: str | None = None
    value: Data | None = None
    transfer: Data | None = None
    shape: Shape | None = None


@dataclass(frozen=True, kw_only=True)
class _Equation:
    capacity: Data = 1.0
    diffusion: Data = 1.0
    reaction: Data = 0.0
    source: Data = 0.0


@dataclass(frozen=True, kw_only=True)
class Bulk(_Equation):
    """capacity ∂t u − ∇·(diffusion ∇u) + reaction u = source. Where regions overlap, the later one wins."""

    regions: Mapping[str, Region] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _check_data("bulk", self)
        for name, region in self.regions.items():
            _check_kind(f"bulk.regions.{name}", region, Region)
            _check_data(f"bulk.regions.{name}", region)


@dataclass(frozen=True, kw_only=True)
class Surface(_Equation):
    """The condition on all boundary faces that no part overrides. Where parts overlap, the later one wins.

    dynamic     capacity ∂t p − ∇_Γ·(diffusion ∇_Γ p) + reaction p + α ∂_ν u = source, with p = u
    dirichlet   u = value
    flux        α ∂_ν u + transfer u = value
    """

    type: str = "dynamic"
    value: Data = 0.0
    transfer: Data = 0.0
    shape: Shape | None = None
    parts: Mapping[str, Part] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _check_data("surface", self)
        check_choice("surface.type", self.type, PART_TYPES)
        for name, part in self.parts.items():
            _check_kind(f"surface.parts.{name}", part, Part)
            _check_data(f"surface.parts.{name}", part)
            kind = part.type or self.type
            check_choice(f"surface.parts.{name}.type", kind, PART_TYPES)
            used = {"dynamic": EQUATION_KEYS, "dirichlet": ("value",), "flux": CONDITION_KEYS}[kind]
            for key in (*EQUATION_KEYS, *CONDITION_KEYS):
                if getattr(part, key) is not None and key not in used:
                    raise InputError(
                        f'surface.parts.{name}.{key} has no meaning on a part of type "{kind}", '
                        f"which takes {', '.join(used)}"
                    )


@dataclass(frozen=True, kw_only=True)
class Solution:
    """`initial` serves p too, unless `initial_p` is given. In a stationary problem it starts Newton's method.

    Errors are reported against `exact`, or with `reference` against the same meshes refined uniformly twice.
    """

    initial: Data = 0.0
    initial_p: Data | None = None
    exact: Data | None = None
    reference: bool = False

    def __post_init__(self) -> None:
        for key in "initial", "initial_p", "exact":
            if getattr(self, key) is not None:
                as_coefficient(getattr(self, key), f"solution.{key}")
        if self.reference and self.exact is not None:
            raise InputError("give solution.exact or solution.reference, not both")


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Everything a run needs. Without `time` the problem is stationary."""

    mesh: Mesh
    bulk: Bulk = field(default_factory=Bulk)
    surface: Surface = field(default_factory=Surface)
    solution: Solution = field(default_factory=Solution)
    elements: Elements = field(default_factory=Elements)
    time: Time | None = None
    adapt: Adapt = field(default_factory=Adapt)
    output: Output = field(default_factory=Output)

    def __post_init__(self) -> None:
        tables = Mesh, Bulk, Surface, Solution, Elements, Adapt, Output
        for kind in tables if self.time is None else (*tables, Time):
            _check_kind(kind.__name__.lower(), getattr(self, kind.__name__.lower()), kind)
        if self.solution.reference and self.time is not None:
            raise InputError("solution.reference is for stationary problems; with a [time] table give solution.exact")


def _check_kind(key: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{key} is {value!r}; it must be made with {kind.__name__}(...)")


def _check_data(table: str, values: object) -> None:
    for key in (*EQUATION_KEYS, *CONDITION_KEYS):
        if getattr(values, key, None) is not None:
            as_coefficient(getattr(values, key), f"{table}.{key}", "xyztu" if key == "source" else "xyzt")
