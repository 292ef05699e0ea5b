"""Mesh files in the forms that users bring, made with the real Gmsh. `FORMS[name].write(folder)` gives the path.

Most are one model: the box (0,2) × (0,1)^(d-1), with the regions `steel` (x < 1) and `copper`, and the parts `left`
(x = 0) and `right` (x = 2). The rest of its boundary has no tag.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import gmsh

Measures = dict[str | int, float]  # by name, or by number where a group has no name
NUMBERS = {"steel": 1, "copper": 2, "left": 11, "right": 12}


@dataclass(frozen=True)
class Form:
    """How to make a file, and what reading it must give. Each of `notes` is a piece of one note."""

    dimension: int
    build: Callable[[], None]
    volume: float
    boundary: float
    regions: Measures
    parts: Measures
    notes: tuple[str, ...] = ()
    suffix: str = ".msh"
    options: dict[str, float] = field(default_factory=dict)
    after_meshing: Callable[[], None] = lambda: None

    def write(self, folder: Path, stem: str = "mesh") -> Path:
        path = folder / f"{stem}{self.suffix}"
        with gmsh_session({"Mesh.MeshSizeMin": 0.45, "Mesh.MeshSizeMax": 0.45, **self.options}):
            self.build()
            gmsh.model.mesh.generate(self.dimension)
            self.after_meshing()
            gmsh.write(str(path))
        return path

    def saved(self, suffix: str = ".msh", **mesh_options: float) -> Form:
        options = {f"Mesh.{key}": value for key, value in mesh_options.items()}
        return replace(self, suffix=suffix, options={**self.options, **options})

    def noting(self, *notes: str) -> Form:
        return replace(self, notes=self.notes + notes)

    def by_number(self) -> Form:
        regions, parts = ({NUMBERS[name]: size for name, size in g.items()} for g in (self.regions, self.parts))
        return replace(self, regions=regions, parts=parts)


@contextmanager
def gmsh_session(options: dict[str, float]) -> Iterator[None]:
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        for name, value in {"General.Terminal": 0, **options}.items():
            gmsh.option.setNumber(name, value)
        yield
    finally:
        gmsh.finalize()


def add_box(dimension: int, x: float, y: float = 0, size: float = 1) -> tuple[int, int]:
    if dimension == 2:
        return 2, gmsh.model.occ.addRectangle(x, y, 0, size, size)
    return 3, gmsh.model.occ.addBox(x, y, y, size, size, size)


def between(dimension: int, low: float, high: float) -> list[int]:
    """The entities with low ≤ x ≤ high."""
    return [tag for _, tag in gmsh.model.getEntitiesInBoundingBox(low - 1e-3, -9, -9, high + 1e-3, 9, 9, dimension)]


def _tag_model(d: int, length: float = 2) -> None:
    gmsh.model.occ.synchronize()
    spans = {"steel": (d, 0, 1), "copper": (d, length - 1, length), "left": (d - 1, 0, 0),
             "right": (d - 1, length, length)}  # fmt: skip
    for name, span in spans.items():
        gmsh.model.addPhysicalGroup(span[0], between(*span), NUMBERS[name], name)


def _two_materials(d: int) -> None:
    gmsh.model.occ.fragment([add_box(d, 0)], [add_box(d, 1)])
    _tag_model(d)


def _overlapping_groups(d: int) -> None:
    _two_materials(d)
    gmsh.model.addPhysicalGroup(d, between(d, 0, 2), 3, "all")
    gmsh.model.addPhysicalGroup(d - 1, between(d - 1, 0, 0) + between(d - 1, 2, 2), 3, "both ends")


def _tagged_interface(d: int) -> None:
    _two_materials(d)
    gmsh.model.addPhysicalGroup(d - 1, between(d - 1, 1, 1), 13, "interface")
    gmsh.model.addPhysicalGroup(d - 1, between(d - 1, 0, 1), 14, "steel skin")


def _unused_point(d: int) -> None:
    gmsh.model.occ.addPoint(5, 5, 5)
    _two_materials(d)


def _two_bodies(d: int, gap: float) -> None:
    add_box(d, 0)
    add_box(d, 1 + gap)
    _tag_model(d, 2 + gap)


def _hollow(d: int) -> None:
    gmsh.model.occ.cut([add_box(d, 0)], [add_box(d, 0.25, 0.25, 0.5)])
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(d, between(d, 0, 1), 1)
    gmsh.model.addPhysicalGroup(d - 1, between(d - 1, 0.25, 0.75), 1, "hole")


def _periodic(d: int) -> None:
    _two_materials(d)
    shift = [1, 0, 0, 2, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1]
    gmsh.model.mesh.setPeriodic(d - 1, between(d - 1, 2, 2), between(d - 1, 0, 0), shift)


def _hexahedra_and_prisms() -> None:
    gmsh.model.occ.fragment([add_box(2, 0)], [add_box(2, 1)])
    gmsh.model.occ.extrude(gmsh.model.occ.getEntities(2), 0, 0, 1, [2], recombine=True)
    _tag_model(3)
    gmsh.model.mesh.setRecombine(2, 1)


def _pyramids() -> None:
    _two_materials(3)
    gmsh.model.mesh.setRecombine(2, between(2, 0, 0)[0])


def _moved(form: Form, scale: float = 1, shift: tuple[float, float, float] = (0, 0, 0)) -> Form:
    matrix = [scale, 0, 0, shift[0], 0, scale, 0, shift[1], 0, 0, scale, shift[2]]
    cell, facet = scale**form.dimension, scale ** (form.dimension - 1)
    return replace(
        form,
        after_meshing=lambda: gmsh.model.mesh.affineTransform(matrix),
        volume=cell * form.volume,
        boundary=facet * form.boundary,
        regions={key: cell * size for key, size in form.regions.items()},
        parts={key: facet * size for key, size in form.parts.items()},
    )


def _forms(d: int) -> dict[str, Form]:
    regions: Measures = {"steel": 1, "copper": 1}
    parts: Measures = {"left": 1, "right": 1}
    plain = Form(d, partial(_two_materials, d), 2, 4 * d - 2, regions, parts)
    overlapping = replace(
        plain, build=partial(_overlapping_groups, d), regions={**regions, "all": 2}, parts={**parts, "both ends": 2}
    )
    interface = replace(plain, build=partial(_tagged_interface, d), parts={**parts, "steel skin": 2 * d - 1})
    apart = replace(plain, build=partial(_two_bodies, d, 0.5), boundary=4 * d).noting("2 separate bodies")
    hole = 2 * d * 0.5 ** (d - 1)
    curved = plain.noting("corner vertices")
    forms = {
        "4.1-text": plain,
        "4.1-binary": plain.saved(Binary=1),
        "2.2-text": plain.saved(MshFileVersion=2.2),
        "2.2-binary": plain.saved(MshFileVersion=2.2, Binary=1),
        "4.0": overlapping.saved(MshFileVersion=4.0, SaveParametric=1),
        "1": plain.by_number().saved(MshFileVersion=1),
        "med": overlapping.saved(".med"),
        "med-second-order": curved.saved(".med", ElementOrder=2),
        "unv": plain.saved(".unv", SaveGroupsOfNodes=1),
        "unv-second-order": curved.saved(".unv", ElementOrder=2),
        "parametric": plain.saved(SaveParametric=1),
        "partitioned": replace(plain, after_meshing=lambda: gmsh.model.mesh.partition(3)),
        "save-all": plain.saved(SaveAll=1),
        "save-all-binary": plain.saved(SaveAll=1, Binary=1),
        "save-all-2.2": replace(plain, regions={}, parts={}).saved(SaveAll=1, MshFileVersion=2.2).noting("SaveAll"),
        "unused-point": replace(plain, build=partial(_unused_point, d)).saved(SaveAll=1),
        "reversed": replace(plain, after_meshing=lambda: gmsh.model.mesh.reverse([(d, 1)])),
        "second-order": curved.saved(ElementOrder=2),
        "third-order-2.2": curved.saved(ElementOrder=3, MshFileVersion=2.2, Binary=1),
        "overlapping-groups": overlapping,
        "repeated-elements": overlapping.saved(MshFileVersion=2.2).noting("each cell is used once"),
        "interior-faces": interface,
        "two-bodies": apart,
        "unmerged": replace(apart, build=partial(_two_bodies, d, 0)).noting("without sharing"),
        "hole": Form(d, partial(_hollow, d), 1 - 0.5**d, 2 * d + hole, {1: 1 - 0.5**d}, {"hole": hole}),
        "periodic": replace(plain, build=partial(_periodic, d)).noting("periodicity is ignored"),
        "micrometres": _moved(plain, scale=1e-6),
        "far-away": _moved(plain, shift=(4e5, 6e6, 0)),
        "medit": plain.by_number().saved(".mesh", SaveElementTagType=2),
        "medit-second-order": curved.by_number().saved(".mesh", SaveElementTagType=2, ElementOrder=2),
        "vtk": plain.by_number().saved(".vtk"),
        "vtk-binary": plain.by_number().saved(".vtk", Binary=1),
    }
    if d == 2:
        quadrilaterals = plain.saved(RecombineAll=1).noting("quadrilaterals are split")
        forms["quadrilaterals"] = quadrilaterals
        forms["second-order-quadrilaterals"] = quadrilaterals.saved(ElementOrder=2).noting("corner vertices")
        forms["constant-z"] = _moved(plain, shift=(0, 0, 3)).noting("z = 3")
    else:
        layered = replace(plain, build=_hexahedra_and_prisms).noting("hexahedra are split", "prisms are split")
        forms["hexahedra-and-prisms"] = layered
        forms["second-order-hexahedra"] = layered.saved(ElementOrder=2).noting("corner vertices")
        forms["med-second-order-hexahedra"] = forms["second-order-hexahedra"].saved(".med")
        forms["unv-second-order-hexahedra"] = forms["second-order-hexahedra"].saved(".unv", SecondOrderIncomplete=1)
        for fields, name in enumerate(["free", "small", "large"]):
            nastran = forms["second-order-hexahedra"].by_number().saved(".bdf", SecondOrderIncomplete=1)
            forms[f"nastran-{name}"] = nastran.saved(".bdf", BdfFieldFormat=fields, SaveElementTagType=2)
        forms["pyramids"] = replace(plain, build=_pyramids).noting("pyramids are split")
    # Gmsh writes an element set for each entity too, beside those for the physical groups.
    forms["abaqus"] = plain.saved(".inp", SaveGroupsOfNodes=1)
    forms["abaqus-second-order"] = curved.saved(".inp", ElementOrder=2)
    return {f"{d}d-{name}": form for name, form in forms.items()}


FORMS = {**_forms(2), **_forms(3)}
