"""The whole problem."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..parallel.errors import InputError
from .checks import check_kind, suggestion
from .domains import Bulk, Solution, Surface, check_data, given_keys
from .fields import Field, Reaction, check_fields, require_field
from .materials import Material
from .mesh import Mesh
from .settings import Accuracy, Adapt, Elements, Output, Time


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Everything a run needs. Without `time` the problem is stationary.

    Without `fields`, the fields are u in the bulk and its trace p on the surface, with the data of `bulk`, `surface`
    and `solution`.
    """

    mesh: Mesh
    materials: Mapping[str, Material] = field(default_factory=dict)
    bulk: Bulk = field(default_factory=Bulk)
    surface: Surface = field(default_factory=Surface)
    fields: Mapping[str, Field] = field(default_factory=dict)
    reactions: Mapping[str, Reaction] = field(default_factory=dict)
    solution: Solution = field(default_factory=Solution)
    accuracy: Accuracy | None = None
    elements: Elements = field(default_factory=Elements)
    time: Time | None = None
    adapt: Adapt = field(default_factory=Adapt)
    output: Output = field(default_factory=Output)

    def __post_init__(self) -> None:
        for kind in Mesh, Bulk, Surface, Solution, Elements, Adapt, Output, Time, Accuracy:
            table = getattr(self, kind.__name__.lower())
            if table is not None or kind not in (Time, Accuracy):
                check_kind(kind.__name__.lower(), table, kind)
        for name in "materials", "fields", "reactions":
            if not isinstance(getattr(self, name), Mapping):
                raise InputError(f"{name} is {getattr(self, name)!r}; it must be a dictionary by name")
        if self.solution.reference and self.time is not None:
            raise InputError("solution.reference is for stationary problems; with a [time] table give solution.exact")
        if self.time is not None and self.time.step is None and self.accuracy is None:
            raise InputError("time.step is missing; give it, or an [accuracy] table")
        if self.time is not None:
            self.time.check_steps(automatic=self.time.tolerance is not None or self.accuracy is not None)
        check_fields(self.fields, self.reactions)
        if self.fields:
            self._refuse_data_of_the_short_form()
        self._check_materials()
        if self.accuracy is not None and isinstance(self.accuracy.error, Mapping):
            self._check_errors_by_field(self.accuracy.error)

    def _tables_of_the_short_form(self) -> dict[str, object]:
        regions = {f"bulk.regions.{name}": region for name, region in self.bulk.regions.items()}
        parts = {f"surface.parts.{name}": part for name, part in self.surface.parts.items()}
        return {"bulk": self.bulk, "surface": self.surface, "solution": self.solution, **regions, **parts}

    def _refuse_data_of_the_short_form(self) -> None:
        for name, table in self._tables_of_the_short_form().items():
            if keys := [key for key in given_keys(table) if key not in ("type", "shape", "reference")]:
                raise InputError(
                    f"{name}.{keys[0]} has no meaning beside [fields]; give it to a field, under [fields.NAME]. "
                    "[surface] and its parts then only give types and shapes"
                )
            if getattr(table, "type", None) == "contact":
                raise InputError(
                    f'{name}.type = "contact" has no meaning beside [fields]; make the part dynamic, and give a field '
                    "`within` each side an inflow"
                )

    def _check_materials(self) -> None:
        for name, material in self.materials.items():
            check_kind(f"materials.{name}", material, Material)
            check_data(f"materials.{name}", material)
            material.check(f"materials.{name}")
        for name, table in self._tables_of_the_short_form().items():
            wanted = getattr(table, "material", None)
            if wanted is not None and wanted not in self.materials:
                known = ", ".join(self.materials) or "none"
                raise InputError(
                    f"{name}.material: there is no material '{wanted}'{suggestion(str(wanted), self.materials)}; "
                    f"[materials] has {known}"
                )

    def _check_errors_by_field(self, errors: Mapping[str, float]) -> None:
        fields = self.fields or {"u": Field(on="bulk"), "p": Field(on="surface", trace_of="u")}
        for name in errors:
            require_field("accuracy.error", name, fields)
        missing = [name for name, each in fields.items() if name not in errors and each.trace_of not in errors]
        if missing and self.accuracy is not None and self.accuracy.relative is None:
            raise InputError(f"accuracy.error has no entry for {missing[0]}; give one, or accuracy.relative beside it")
