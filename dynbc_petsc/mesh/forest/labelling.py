"""The regions and parts of the first mesh as small numbers, which every cell and facet inherits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..first import Group

OUTSIDE = -1
"""Stands for a region label beyond the boundary."""


@dataclass(frozen=True)
class LabelledGroup:
    """A region or part as the set of labels that its members carry. Each distinct overlap of groups is one label."""

    name: str | None
    number: int | None
    labels: tuple[int, ...]
    size: int

    @property
    def title(self) -> str:
        return self.name or str(self.number)


@dataclass(frozen=True)
class Body:
    """The labels that occur in a connected piece of the uncut mesh, and a `place` in it."""

    region_labels: tuple[int, ...]
    part_labels: tuple[int, ...]
    place: str


@dataclass(frozen=True)
class Labelling:
    """What all ranks know of the first mesh. `bodies` has one entry per distinct set of labels.

    The labels of the boundary's `parts` come first, then those of the `interior_parts`; `part_labels` counts both.
    `sides[part label]` holds the region labels on the near and the far side of its facets. The far side of the
    boundary is `OUTSIDE`. An interior label has a single such pair, whose near label is not the greater one.
    """

    dim: int
    cells: int
    regions: list[LabelledGroup]
    parts: list[LabelledGroup]
    region_labels: int
    part_labels: int
    bodies: list[Body]
    interior_parts: list[LabelledGroup]
    sides: list[set[tuple[int, int]]]

    @property
    def interior(self) -> np.ndarray:
        """Which part labels lie between cells."""
        return np.array([any(far != OUTSIDE for _, far in pairs) for pairs in self.sides])

    @cached_property
    def cell_sets(self) -> dict[int, np.ndarray]:
        """For each region's number, which region labels it has."""
        return _by_number(self.regions, self.region_labels)

    @cached_property
    def face_sets(self) -> dict[int, np.ndarray]:
        """For each part's number, which part labels it has."""
        return _by_number([*self.parts, *self.interior_parts], self.part_labels)


def _by_number(groups: Sequence[LabelledGroup], label_count: int) -> dict[int, np.ndarray]:
    """Groups that have only a name are numbered in turn, after all others."""
    last = max((group.number for group in groups if group.number is not None), default=0)
    names = list(dict.fromkeys(group.name for group in groups if group.number is None))
    sets: dict[int, np.ndarray] = {}
    for group in groups:
        number = last + 1 + names.index(group.name) if group.number is None else group.number
        sets.setdefault(number, np.zeros(label_count, bool))[list(group.labels)] = True
    return sets


def label_overlaps(
    kinds: np.ndarray, groups: Sequence[Group], members: Sequence[np.ndarray], first: int = 0
) -> tuple[np.ndarray, list[LabelledGroup]]:
    """Labels from `first` on, which two items share if they have the same `kinds` and are in the same groups."""
    labels = kinds.astype(np.int64)
    for inside in members:
        _, split = np.unique(labels[inside], return_inverse=True)
        labels[inside] = labels.max(initial=0) + 1 + split
    labels = (first + np.unique(labels, return_inverse=True)[1]).astype(np.int32)
    return labels, [
        LabelledGroup(group.name, group.number, tuple(np.unique(labels[inside]).tolist()), len(inside))
        for group, inside in zip(groups, members, strict=True)
    ]
