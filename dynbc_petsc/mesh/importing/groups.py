"""Regions, boundary parts and interfaces from the element sets of a file."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from ..first import Group
from .arrays import find_rows, join, ranges
from .raw import RawMesh, listed
from .simplices import Simplices, position
from .split import Splitter


class Pieces:
    """Finds the simplices of elements. Simplex `i` came from `elements[i]`, and element `e` repeats `originals[e]`."""

    def __init__(self, elements: np.ndarray, originals: np.ndarray) -> None:
        first = np.zeros(len(originals), np.int64)
        distinct, starts = np.unique(elements, return_index=True)
        first[distinct] = starts
        self._first, self._count = first[originals], np.bincount(elements, minlength=len(originals))[originals]

    def of(self, elements: np.ndarray) -> np.ndarray:
        return np.unique(ranges(self._first[elements], self._count[elements]))


def find_groups(
    raw: RawMesh, mesh: Simplices, cells: Pieces, splitter: Splitter, renumbered: np.ndarray
) -> tuple[list[Group], list[Group], list[Group]]:
    """The regions, parts and interfaces. `renumbered` takes the splitter's points to the vertices of `mesh`."""
    split = [(block, *splitter.faces(block)) for block in raw.blocks_of(raw.dimension - 1)]
    pieces = Pieces(join([block.elements[origins] for block, _, origins in split]), np.arange(raw.element_count))
    in_file = np.sort(join([simplices.ravel() for _, simplices, _ in split]).reshape(-1, raw.dimension), axis=1)
    facets = renumbered[in_file]
    on_boundary = find_rows(mesh.boundary, facets)
    inside = on_boundary < 0
    if inside.any():
        inside[inside] = find_rows(mesh.vertices_of(mesh.sides_by_facet[mesh.facet_starts]), facets[inside]) >= 0
    kind, nouns = ("line", "edges") if raw.dimension == 2 else ("surface", "faces")
    if (stray := (on_boundary < 0) & ~inside).any():
        example = f"for example at {position(splitter.points[in_file[stray.argmax()]].mean(axis=0))}"
        raw.notes.append(f"{stray.sum()} {kind} elements are not {nouns} of any cell and are ignored, {example}")

    regions, facet_groups, dropped = [], [], []
    for own in raw.sets:
        own_cells, own_facets = cells.of(own.elements), pieces.of(own.elements)
        own_facets = own_facets[(on_boundary[own_facets] >= 0) | (inside[own_facets] & (not own.implied))]
        regions += [Group(own.name, own.number, own_cells)] if len(own_cells) else []
        facet_groups += [Group(own.name, own.number, own_facets)] if len(own_facets) else []
        dropped += [] if len(own_cells) or len(own_facets) else [own.name or own.number]
    if dropped:
        raw.notes.append(f"groups with no cells and no {nouns} of cells are ignored: {listed(dropped)}")

    parts, interfaces = [], []
    for group in _with_distinct_titles(facet_groups, "part", raw.notes):
        if len(outer := np.setdiff1d(on_boundary[group.members], -1)):
            parts.append(replace(group, members=mesh.boundary[outer]))
        if len(inner := group.members[inside[group.members]]):
            interfaces.append(replace(group, members=np.unique(facets[inner], axis=0)))
    return _with_distinct_titles(regions, "region", raw.notes), parts, interfaces


def _with_distinct_titles(groups: list[Group], noun: str, notes: list[str]) -> list[Group]:
    """A case and a history know a group by its name, or else by its number, so no two may be called alike."""
    namesakes = defaultdict(list)
    for group in groups:
        namesakes[group.name or group.number].append(group)
    distinct = []
    for title, (group, *others) in namesakes.items():
        members = np.unique(join([own.members for own in (group, *others)])) if others else group.members
        if any(other.number != group.number for other in others):
            notes.append(f"{len(others) + 1} {noun}s are named {title!r}; the name stands for all of them")
            distinct += [replace(own, name=None) for own in (group, *others) if own.number is not None]
            group = replace(group, number=None)
        distinct.append(replace(group, members=members))
    for index, group in enumerate(distinct):
        if group.name is None and str(group.number) in namesakes:
            distinct[index] = replace(group, name=f"number_{group.number}")
            notes.append(f"a {noun} is named '{group.number}', so that with this number is 'number_{group.number}'")
    return distinct
