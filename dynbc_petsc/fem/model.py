"""A problem's data by the labels of its mesh."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..mesh.forest.roots import LabelledGroup, Labelling
from ..parallel.errors import InputError
from ..problem import Circle, Constant, LevelSet, Problem, Shape, Sphere, as_coefficient
from ..problem.checks import suggestion
from .projection import Piecewise

MOST_SHAPES = 32
_BUILT_IN_CURVES: dict[str | None, Shape] = {"disk": Circle(radius=1), "ball": Sphere(radius=1)}


@dataclass(frozen=True)
class Coefficients:
    capacity: Piecewise
    diffusion: Piecewise
    reaction: Piecewise
    source: Piecewise


@dataclass(frozen=True)
class Model:
    """`bulk` goes by region label; `surface`, `kinds`, `value`, `transfer` and `shape_bits` go by part label.

    Bit i of `shape_bits` stands for `curves[i]`, and `shape_keys` names each label's shape in the case file.
    """

    labelling: Labelling
    bulk: Coefficients
    surface: Coefficients
    kinds: np.ndarray
    value: Piecewise
    transfer: Piecewise
    curves: tuple[Shape, ...]
    shape_bits: np.ndarray
    shape_keys: tuple[str, ...]

    @property
    def dynamic(self) -> np.ndarray:
        return self.kinds == "dynamic"

    @property
    def reacting(self) -> np.ndarray:
        """The dynamic part labels without surface diffusion."""
        return self.dynamic & _zero(self.surface.diffusion)


def _zero(piecewise: Piecewise) -> np.ndarray:
    return np.array([coefficient.is_zero for coefficient in piecewise.coefficients])


def _find(name: str, groups: Sequence[LabelledGroup], table: str, noun: str) -> LabelledGroup:
    """The group with this name or number; failing that, the only one that differs in letter case alone."""
    for matches in (
        lambda group: group.name == name,
        lambda group: str(group.number) == name,
        lambda group: (group.name or "").casefold() == name.casefold(),
    ):
        if len(found := [group for group in groups if matches(group)]) == 1:
            return found[0]
    titles = [group.title for group in groups]
    known = f"its {noun}s are {', '.join(titles)}" if titles else f"it has no named or numbered {noun}"
    raise InputError(f"{table}.{name}: the mesh has no {noun} '{name}'{suggestion(name, titles)}; {known}")


class _Overrides:
    """Looks a setting up for each label: in the last table whose group has the label, else in the defaults."""

    def __init__(
        self,
        table: str,
        defaults: object,
        noun: str,
        overrides: Mapping[str, object],
        groups: Sequence[LabelledGroup],
        count: int,
    ) -> None:
        self.tables: list[list[tuple[str, object]]] = [[(table, defaults)] for _ in range(count)]
        for name, values in overrides.items():
            for label in _find(str(name), groups, f"{table}.{noun}s", noun).labels:
                self.tables[label].insert(0, (f"{table}.{noun}s.{name}", values))

    def settings(self, key: str) -> list[tuple[str, Any]]:
        return [
            next(
                ((f"{table}.{key}", value) for table, values in tables if (value := getattr(values, key)) is not None),
                (key, None),
            )
            for tables in self.tables
        ]

    def piecewise(self, key: str, sign: str = "", used: np.ndarray | None = None) -> Piecewise:
        settings, unused = self.settings(key), Constant(0)
        made = {name: as_coefficient(value, name, "xyztu") for name, value in settings}
        coefficients = [
            made[name] if used is None or used[label] else unused for label, (name, _) in enumerate(settings)
        ]
        return Piecewise(tuple(coefficients), tuple(name for name, _ in settings), sign)

    def coefficients(self, diffusion_sign: str, used: np.ndarray | None = None) -> Coefficients:
        return Coefficients(
            self.piecewise("capacity", ">=", used),
            self.piecewise("diffusion", diffusion_sign, used),
            self.piecewise("reaction", "", used),
            self.piecewise("source", "", used),
        )


def resolve(problem: Problem, labelling: Labelling) -> Model:
    regions = _Overrides(
        "bulk", problem.bulk, "region", problem.bulk.regions, labelling.regions, labelling.region_labels
    )
    parts = _Overrides(
        "surface", problem.surface, "part", problem.surface.parts, labelling.parts, labelling.part_labels
    )
    kinds = np.where(labelling.interior, "interior", [kind for _, kind in parts.settings("type")])
    built_in = _BUILT_IN_CURVES.get(problem.mesh.shape)
    curves: list[Shape] = []
    shape_bits = np.zeros(len(kinds), np.uint32)
    for label, (key, shape) in enumerate(parts.settings("shape")):
        if (shape := shape or built_in) is None or kinds[label] == "interior":
            continue
        if not isinstance(shape, LevelSet) and len(shape.center) != labelling.dim:
            raise InputError(f"{key} is a {type(shape).__name__.lower()}, but the mesh is {labelling.dim}-dimensional")
        if shape not in curves:
            curves.append(shape)
        if len(curves) > MOST_SHAPES:
            raise InputError(f"{key}: a model can have at most {MOST_SHAPES} different curved shapes")
        shape_bits[label] = 1 << curves.index(shape)
    model = Model(
        labelling,
        regions.coefficients(">"),
        parts.coefficients(">=", kinds == "dynamic"),
        kinds,
        parts.piecewise("value", "", np.isin(kinds, ["dirichlet", "flux"])),
        parts.piecewise("transfer", "", kinds == "flux"),
        tuple(curves),
        shape_bits,
        tuple(key for key, _ in parts.settings("shape")),
    )
    require_unique_solution(model, transient=problem.time is not None)
    return model


def require_unique_solution(model: Model, transient: bool, zero: Callable[[Piecewise], np.ndarray] = _zero) -> None:
    """`zero` says on which labels a coefficient vanishes."""

    def holds_level(coefficients: Coefficients) -> np.ndarray:
        semilinear = np.array(["u" in source.variables for source in coefficients.source.coefficients])
        return ~zero(coefficients.reaction) | semilinear | (transient and ~zero(coefficients.capacity))

    idle = model.reacting & ~holds_level(model.surface)
    if idle.any():
        raise InputError(
            f"{model.surface.diffusion.keys[np.argmax(idle)]} is 0 and there is no "
            f"{'capacity or ' * transient}reaction, so p is not determined; for a given flux use "
            'type = "flux" with a value'
        )
    in_bulk = holds_level(model.bulk)
    on_boundary = holds_level(model.surface) | (model.kinds == "dirichlet") | ~zero(model.transfer)
    for body in model.labelling.bodies:
        if not in_bulk[list(body.region_labels)].any() and not on_boundary[list(body.part_labels)].any():
            where = f" on the body at {body.place}" if len(model.labelling.bodies) > 1 else ""
            raise InputError(
                f"the {'' if transient else 'stationary '}problem has no unique solution: any constant can "
                f"be added to u{where}. Give a {'capacity' if transient else '[time] table'}, a reaction, "
                "a Dirichlet part or a flux part with a transfer coefficient"
            )
