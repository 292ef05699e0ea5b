"""What `dynbc check` says of the meshes and of the resolved model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..fem.discretisation import Discretisation
from ..mesh.forest.roots import LabelledGroup
from ..model.listing import Listing
from ..parallel.reductions import largest, total
from ..problem.coefficient import AXES
from .preparing import Prepared


def description(prepared: Prepared) -> str:
    discretisation, groups = prepared.take(), _Groups(prepared)
    pair = discretisation.pair
    counts = discretisation.counts if prepared.plan is None else prepared.plan.reported_counts(discretisation)
    covered = "dynamic or contact" if prepared.model.cut.any() else "dynamic"
    lines = [
        f"bulk: {pair.bulk.global_count} {groups.cells}, volume {pair.bulk.measure:.10g}",
        f"surface: {pair.surface.global_count} {covered} {groups.facets}, measure {pair.surface.measure:.10g}",
        "unknowns: " + ", ".join(f"{count} of {name}" for name, count in counts.items()),
        *([] if prepared.plan is None else [prepared.plan.in_words()]),
        *_extent(discretisation),
        *groups.regions(),
        *groups.boundary_parts(),
        *groups.interior_parts(),
    ]
    return "\n".join([*lines, *(note if note.startswith("warning:") else f"note: {note}" for note in prepared.notes)])


def _extent(discretisation: Discretisation) -> Iterator[str]:
    """It shows a wrong unit of length at a glance. Collective."""
    bulk = discretisation.pair.bulk
    least, most = largest(bulk.comm, [(side * bulk.points).max(axis=0, initial=-np.inf) for side in (-1, 1)])
    ranges = (f"{axis} from {0 - low:.6g} to {high:.6g}" for axis, low, high in zip(AXES, least, most, strict=False))
    yield f"extent: {', '.join(ranges)}"
    if discretisation.model.weight is not None:
        volume = total(bulk.comm, 2 * np.pi * bulk.points[bulk.cells, 0].mean(axis=1) @ bulk.volumes)
        yield f"axisymmetric: the whole body has the volume {volume:.10g}"


class _Groups:
    """The lines on each region and part."""

    def __init__(self, prepared: Prepared) -> None:
        self._labelling, self._kinds = prepared.model.labelling, prepared.model.kinds
        self._statements, self._listing = prepared.statements, Listing(prepared.problem, self._labelling.dim)
        self._on_axis = set(prepared.on_axis)
        self.cells, self.facets = ("triangles", "edges") if self._labelling.dim == 2 else ("tetrahedra", "faces")

    def regions(self) -> Iterator[str]:
        groups = self._labelling.regions
        yield "regions of the first mesh:" if groups else "regions of the first mesh: none"
        for group in groups:
            yield f"  {_title(group)}: {group.size} {self.cells}"
            yield from self._settings(group.labels, of_region=True)
        if others := _outside(range(self._labelling.region_labels), groups):
            yield f"  {self.cells} in no region:"
            yield from self._settings(others, of_region=True)

    def boundary_parts(self) -> Iterator[str]:
        groups = self._labelling.parts
        yield "boundary parts of the first mesh:" if groups else "boundary parts of the first mesh: none"
        for group in groups:
            yield from self._part(f"{_title(group)}: {group.size} {self.facets},", group.labels)
        if others := _outside(np.flatnonzero(~self._labelling.interior).tolist(), groups):
            yield from self._part(f"{self.facets} in no part:", others)

    def interior_parts(self) -> Iterator[str]:
        outer = {part.title for part in self._labelling.parts}
        if self._labelling.interior_parts:
            yield "parts between cells:"
        for part in self._labelling.interior_parts:
            heading = f"{_title(part)}: {part.size} {self.facets},"
            if part.title in outer:
                yield f"  {heading} not available: the group has faces on the boundary too, and its name means those"
            else:
                yield from self._part(heading, part.labels)

    def _part(self, heading: str, labels: Sequence[int]) -> Iterator[str]:
        kinds = {"on the axis" if label in self._on_axis else self._kinds[label] for label in labels}
        yield f"  {heading} {' and '.join(sorted(kinds))}"
        yield from self._settings([label for label in labels if label not in self._on_axis], of_region=False)

    def _settings(self, labels: Sequence[int], of_region: bool) -> Iterator[str]:
        """One line per field, or several where overlapping groups differ."""
        for field in self._statements:
            variants = dict.fromkeys(", ".join(self._listing.of(field, label, of_region)) for label in labels)
            name = field.name if len(variants) == 1 else f"{field.name}, in places"
            yield from (f"    {name}: {text}" for text in variants if text)


def _title(group: LabelledGroup) -> str:
    return f"{group.title} ({group.number})" if group.name and group.number is not None else group.title


def _outside(labels: Sequence[int], groups: Sequence[LabelledGroup]) -> list[int]:
    return sorted(set(labels).difference(*(group.labels for group in groups)))
