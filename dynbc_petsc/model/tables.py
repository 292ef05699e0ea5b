"""Looks a problem's settings up by the labels of its mesh."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..fem.projection import Piecewise
from ..mesh.forest.roots import LabelledGroup, Labelling
from ..parallel.errors import InputError
from ..problem import Coefficient, Constant, is_given
from ..problem.checks import suggestion

ZERO = Constant(0)
_MOST_NAMES = 6


class Table(NamedTuple):
    """The `values` of a table, such as a Region, with its `name` in the case file."""

    name: str
    values: Any

    def setting(self, key: str) -> Setting:
        return Setting(f"{self.name}.{key}", getattr(self.values, key, None))


class Setting(NamedTuple):
    key: str
    value: Any


def groups_of(labelling: Labelling, noun: str) -> list[LabelledGroup]:
    """The regions or the parts. A part's faces between cells count only if it has none on the boundary."""
    if noun == "region":
        return labelling.regions
    outer = {part.title for part in labelling.parts}
    return [*labelling.parts, *(part for part in labelling.interior_parts if part.title not in outer)]


def find_group(name: str, labelling: Labelling, key: str, noun: str) -> LabelledGroup:
    """The group with this name or number; failing that, the only one that differs in letter case alone."""
    groups = groups_of(labelling, noun)
    if (found := _matching(name, groups)) is not None:
        return found
    titles = [group.title for group in groups]
    known = f"its {noun}s are {', '.join(titles)}" if titles else f"it has no named or numbered {noun}"
    hint = suggestion(name, titles)
    if noun == "region" and _matching(name, groups_of(labelling, "part")):
        hint = " (that name is a group of faces, so a part)"
    elif noun == "part" and _matching(name, labelling.regions):
        hint = " (that name is a group of cells, so a region)"
    raise InputError(f"{key}: the mesh has no {noun} '{name}'{hint}; {known}")


def _matching(name: str, groups: Sequence[LabelledGroup]) -> LabelledGroup | None:
    for matches in (
        lambda group: group.name == name,
        lambda group: str(group.number) == name,
        lambda group: (group.name or "").casefold() == name.casefold(),
    ):
        if len(found := [group for group in groups if matches(group)]) == 1:
            return found[0]
    return None


def label_count(labelling: Labelling, noun: str) -> int:
    return labelling.region_labels if noun == "region" else labelling.part_labels


class Tables:
    """For each label of the regions or parts, its tables: the last one whose group has it first, the `defaults` last.

    `used` collects the keys that have been looked up and found.
    """

    def __init__(self, defaults: Table, noun: str, overrides: Mapping[str, Any], labelling: Labelling) -> None:
        self.defaults, self.noun, self.labelling = defaults, noun, labelling
        self.of_label: list[list[Table]] = [[defaults] for _ in range(label_count(labelling, noun))]
        self.used: set[str] = set()
        self.named = [Table(f"{defaults.name}.{noun}s.{name}", values) for name, values in overrides.items()]
        for name, table in zip(overrides, self.named, strict=True):
            for label in find_group(str(name), labelling, table.name, noun).labels:
                self.of_label[label].insert(0, table)

    def __len__(self) -> int:
        return len(self.of_label)

    def labels_of(self, table: Table) -> list[int]:
        return [label for label, own in enumerate(self.of_label) if any(each is table for each in own)]

    def overrides(self, label: int) -> list[Table]:
        return self.of_label[label][:-1]

    def first_with(self, label: int, keys: Iterable[str], inherit: bool = True) -> Table:
        """The first table in which the user wrote one of the keys, or else the defaults."""
        for table in self.of_label[label] if inherit else self.overrides(label):
            if any(is_given(getattr(table.values, key, None)) for key in keys):
                return table
        return self.defaults if inherit else Table(self.defaults.name, None)

    def setting(self, label: int, key: str, inherit: bool = True) -> Setting:
        setting = self.first_with(label, [key], inherit).setting(key)
        self.used.add(setting.key)
        return setting

    def place(self, labels: Iterable[int]) -> str:
        """Some labels in words."""
        labels = set(labels)
        groups = [group for group in groups_of(self.labelling, self.noun) if labels & set(group.labels)]
        whole = [group for group in groups if labels >= set(group.labels)]
        if labels.difference(*(each.labels for each in whole)) == labels.difference(*(each.labels for each in groups)):
            groups = whole  # The others only overlap these.
        names = [group.title for group in groups]
        if len(names) > _MOST_NAMES:
            names[_MOST_NAMES:] = ["…"]
        noun = self.noun if len(names) == 1 else f"{self.noun}s"
        words = [f"the {noun} {', '.join(names)}"] if names else []
        if labels.difference(*(group.labels for group in groups)):
            words.append(f"the {'cells' if self.noun == 'region' else 'faces'} in no {self.noun}")
        return " and ".join(words)


def piecewise(
    active: np.ndarray, make: Callable[[int], tuple[str, Coefficient] | None], key: str, sign: str = ""
) -> Piecewise:
    """The key and coefficient that `make` gives on each `active` label; zero where it gives none.

    Labels with the same key share one coefficient, and so are integrated together.
    """
    shared: dict[str, Coefficient] = {}
    keys, coefficients = [], []
    for label, is_active in enumerate(active):
        name, coefficient = (make(label) if is_active else None) or (key, ZERO)
        keys.append(name)
        coefficients.append(ZERO if coefficient.is_zero else shared.setdefault(name, coefficient))
    return Piecewise(tuple(coefficients), tuple(keys), sign)


def is_zero(data: Piecewise) -> bool:
    return all(coefficient.is_zero for coefficient in data.coefficients)
