"""A model: fields, the sources that drive and couple them, and the ties between bulk and surface.

Data go by the labels of the mesh: by region label in the bulk, and by part label on the surface and the boundary.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..mesh.forest.roots import Labelling
from ..problem import Coefficient, Shape
from .piecewise import Piecewise

Arguments = Mapping[str, Mapping[str, float]]
"""Variables that stand for a weighted sum of fields, such as the u of the short form's surface data, which is p."""


def far_side(name: str) -> str:
    """How the surface names a bulk field's values on the other side of a cut."""
    return f"{name} beyond the cut"


def zero_labels(piecewise: Piecewise) -> np.ndarray:
    return np.array([coefficient.is_zero for coefficient in piecewise.coefficients])


@dataclass(frozen=True)
class DiffusionEntry:
    """An isotropic diffusion, or the entry of a symmetric tensor in the row and column `axes`."""

    piecewise: Piecewise
    axes: tuple[int, int] | None = None

    @property
    def on_diagonal(self) -> bool:
        return self.axes is None or self.axes[0] == self.axes[1]


@dataclass(frozen=True, kw_only=True)
class FieldModel:
    """Σ_v capacities[v] ∂t v + ∂t enthalpy(w) − ∇·(diffusion ∇w) + reaction w = sources, for the field w.

    The field `lives` on some labels, and its data are zero on the others. It equals `value` on the part labels that
    are `dirichlet`. `full_degree` counts the bubbles too. On the part labels `initial_from_bulk`, a surface field
    starts with the initial value of the region beside it.
    """

    name: str
    in_bulk: bool
    degree: int
    full_degree: int
    lives: np.ndarray
    capacities: Mapping[str, Piecewise]
    diffusion: tuple[DiffusionEntry, ...]
    reaction: Piecewise
    dirichlet: np.ndarray
    value: Piecewise
    initial: Piecewise
    enthalpy: Piecewise | None = None
    initial_from_bulk: np.ndarray | None = None
    exact: Coefficient | None = None
    arguments: Arguments = field(default_factory=dict)

    @property
    def element(self) -> str:
        return f"P{self.degree}+B" if self.full_degree > self.degree else f"P{self.degree}"

    @cached_property
    def without_diffusion(self) -> np.ndarray:
        """The labels on which the field lives, but does not diffuse."""
        return self.lives & np.all([zero_labels(entry.piecewise) for entry in self.diffusion], axis=0)

    @property
    def stored(self) -> set[str]:
        """The fields whose time derivatives are in this equation."""
        names = {name for name, capacity in self.capacities.items() if not zero_labels(capacity).all()}
        return names | {self.name} if self.enthalpy else names


@dataclass(frozen=True, kw_only=True)
class Source:
    """A rate, `value` − `transfer` · w, on the cells of a `site`: "bulk", "surface" or "boundary".

    It is integrated once, and enters the equation of each field in `factors` with that factor. So what one field
    loses, another gains exactly. For a bulk field, a rate on the surface or the boundary is an inflow. Only a source
    of one field w can have a `transfer`. `kind` says where it counts in the heat balance. Convection and
    radiation have an `ambient` temperature. A source that `constrains` enters an equation with no time derivative.
    `mirror` gives the value as continued below zero in the fields that cannot truly get there, if it has such.
    """

    site: str
    factors: Mapping[str, float]
    value: Piecewise
    transfer: Piecewise | None = None
    kind: str = "source"
    ambient: Piecewise | None = None
    arguments: Arguments = field(default_factory=dict)
    constrains: bool = False
    mirror: Callable[[], Piecewise | None] | None = None

    @property
    def always_implicit(self) -> bool:
        return self.kind == "contact" or self.constrains

    @cached_property
    def names_read(self) -> set[str]:
        return {name for variable in self.value.fields for name in self.arguments.get(variable, [variable])}


@dataclass(frozen=True)
class TieModel:
    """The `surface` field is the trace of the `bulk` field, through a multiplier of some `degree`."""

    bulk: str
    surface: str
    degree: int
    continuous: bool

    @property
    def element(self) -> str:
        return f"P{self.degree}" if self.continuous else f"DG{self.degree}"

    def needed_degree(self, dim: int) -> int:
        """What a continuous function needs to control the multiplier: of degree l, a discontinuous one takes l + d."""
        return self.degree + (0 if self.continuous else dim)


@dataclass(frozen=True, kw_only=True)
class Model:
    """`kinds` has the type of each part label, or "interior" for plain faces between cells.

    Bit i of `shape_bits` stands for `curves[i]`, and `shape_keys` names each label's shape in the case file. The data
    of an axisymmetric model hold the `weight` 2πx. The short form, with only u and p, is not `declared`.
    `nonnegative` gives the fields that provably cannot fall below zero.
    """

    labelling: Labelling
    fields: tuple[FieldModel, ...]
    sources: tuple[Source, ...]
    ties: tuple[TieModel, ...]
    kinds: np.ndarray
    curves: tuple[Shape, ...]
    shape_bits: np.ndarray
    shape_keys: tuple[str, ...]
    declared: bool = False
    weight: Coefficient | None = None
    nonnegative: Callable[[], frozenset[str]] = frozenset

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {each.name: number for number, each in enumerate(self.fields)}

    def field(self, name: str) -> FieldModel:
        return self.fields[self.numbers[name]]

    def highest_degree(self, in_bulk: bool) -> int:
        """On the bulk's mesh or the surface's, or among all fields if that mesh has none."""
        here = [each.full_degree for each in self.fields if each.in_bulk == in_bulk]
        return max(here or [each.full_degree for each in self.fields])

    @cached_property
    def cut(self) -> np.ndarray:
        return self.kinds == "contact"

    @cached_property
    def covered(self) -> np.ndarray:
        """The part labels that the surface mesh covers."""
        return (self.kinds == "dynamic") | self.cut

    @cached_property
    def has_layers(self) -> bool:
        """Whether the surface lies between cells that are not cut apart."""
        return bool((self.labelling.interior & (self.kinds == "dynamic")).any())

    @cached_property
    def groups(self) -> list[list[int]]:
        """The fields by number, where each bulk field is followed by the surface fields that are tied to it."""
        tied = {tie.surface for tie in self.ties}
        return [
            [self.numbers[each.name], *(self.numbers[tie.surface] for tie in self.ties if tie.bulk == each.name)]
            for each in self.fields
            if each.name not in tied
        ]

    @cached_property
    def differential(self) -> set[str]:
        """The fields whose time derivative is in some equation. The others follow from them at each moment."""
        return set().union(*(each.stored for each in self.fields))

    @cached_property
    def has_cross_capacity(self) -> bool:
        return any(each.stored - {each.name} for each in self.fields)

    @cached_property
    def is_second_order(self) -> bool:
        """Whether two fields hold each other's derivatives, as a wave's displacement and velocity do."""
        return any(each.name in self.differential and each.stored - {each.name} for each in self.fields)

    def data(self) -> Iterator[Piecewise]:
        """All that the equations read at every time."""
        for each in self.fields:
            yield from (*each.capacities.values(), *(entry.piecewise for entry in each.diffusion))
            yield from (each.reaction, each.value)
        for source in self.sources:
            yield from filter(None, (source.value, source.transfer))
