"""What `dynbc check` says of the meshes and of the resolved model."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..fem.model import FieldModel, Model
from ..fem.projection import Piecewise
from ..mesh.forest.roots import LabelledGroup
from .preparing import Prepared

_SOURCE_WORDS = {"source": ("source", "reaction"), "flux": ("value", "transfer"), "inflow": ("inflow", "")}
_LONGEST = 70


def description(prepared: Prepared) -> str:
    discretisation, model = prepared.take(), prepared.model
    pair, labelling = discretisation.pair, model.labelling
    cells, facets = (("triangles", "edges"), ("tetrahedra", "faces"))[labelling.dim - 2]
    counts = discretisation.counts if prepared.plan is None else prepared.plan.reported_counts(discretisation)
    lines = [
        f"bulk: {pair.bulk.global_count} {cells}, volume {pair.bulk.measure:.10g}",
        f"surface: {pair.surface.global_count} dynamic {facets}, measure {pair.surface.measure:.10g}",
        "unknowns: " + ", ".join(f"{count} of {name}" for name, count in counts.items()),
        *([] if prepared.plan is None else [prepared.plan.in_words()]),
        "regions of the first mesh:" + " none" * (not labelling.regions),
        *_listed(model, labelling.regions, cells, regions=True),
        "boundary parts of the first mesh:" + " none" * (not labelling.parts),
        *_listed(model, labelling.parts, facets, regions=False),
    ]
    if labelling.interior_parts:
        lines.append("parts between cells:")
        outer = {part.title for part in labelling.parts}
        for part in labelling.interior_parts:
            if part.title in outer:
                lines.append(
                    f"  {part.title}: {part.size} {facets}, not available: the group has faces on the boundary too"
                )
            else:
                lines += _group_lines(model, part, facets, regions=False)
    return "\n".join([*lines, *(note if note.startswith("warning:") else f"note: {note}" for note in prepared.notes)])


def _listed(model: Model, groups: list[LabelledGroup], noun: str, regions: bool) -> Iterator[str]:
    labelling = model.labelling
    for group in groups:
        yield from _group_lines(model, group, noun, regions)
    labels = range(labelling.region_labels) if regions else np.flatnonzero(~labelling.interior).tolist()
    if others := sorted(set(labels).difference(*(group.labels for group in groups))):
        kinds = "" if regions else f" {' and '.join(sorted(set(model.kinds[others])))}"
        yield f"  {noun} in no {'region' if regions else 'part'}:{kinds}"
        yield from _coefficient_lines(model, others, regions)


def _group_lines(model: Model, group: LabelledGroup, noun: str, regions: bool) -> Iterator[str]:
    number = f" ({group.number})" if group.name and group.number is not None else ""
    kinds = "" if regions else f", {' and '.join(sorted(set(model.kinds[list(group.labels)])))}"
    yield f"  {group.title}{number}: {group.size} {noun}{kinds}"
    yield from _coefficient_lines(model, list(group.labels), regions)


def _coefficient_lines(model: Model, labels: list[int], regions: bool) -> Iterator[str]:
    """One line per field, or several where overlapping groups differ."""
    lines: dict[str, None] = {}
    for field in model.fields:
        for label in labels:
            if settings := [f"{name} = {_shown(data, label)}" for name, data in _data(model, field, label, regions)]:
                lines[f"    {field.name}: {', '.join(settings)}"] = None
    yield from lines


def _data(model: Model, field: FieldModel, label: int, regions: bool) -> Iterator[tuple[str, Piecewise]]:
    found: list[tuple[str, Piecewise | None]] = []
    if field.in_bulk == regions and field.lives[label]:
        found += [("capacity" + f".{name}" * (name != field.name), data) for name, data in field.capacities.items()]
        found += [("enthalpy", field.enthalpy), ("reaction", field.reaction)]
        found += [
            ("diffusion" + "".join(f"[{'xyz'[axis]}]" for axis in each.axes or ()), each.piecewise)
            for each in field.diffusion
        ]
    if not regions and field.in_bulk and field.dirichlet[label]:
        yield "value", field.value
    for source in model.sources:
        if field.name in source.factors and (source.site == "bulk") == regions:
            value, transfer = _SOURCE_WORDS.get(source.kind, (f"rate of {source.kind}", f"{source.kind} coefficient"))
            found += [(value, source.value), (transfer, source.transfer)]
    yield from ((name, data) for name, data in found if data is not None and not data.coefficients[label].is_zero)


def _shown(data: Piecewise, label: int) -> str:
    coefficient = data.coefficients[label]
    text = str(coefficient) if coefficient.variables else f"{float(coefficient(np.zeros((3, 1)), 0.0)):.6g}"
    return text if len(text) <= _LONGEST else f"{text[:_LONGEST]}…"
