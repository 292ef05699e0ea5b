"""Regions and boundary parts from the element sets of a file."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..first import Group
from .arrays import find_rows, join, ranges
from .raw import RawMesh
from .simplices import Simplices, position
from .split import split_faces


@dataclass(frozen=True)
class Pieces:
    """The simplices of each element: `count` of them, numbered from `first` on."""

    first: np.ndarray
    count: np.ndarray

    @classmethod
    def none(cls, element_count: int) -> Pieces:
        return cls(np.zeros(element_count, np.int64), np.zeros(element_count, np.int64))

    def record(self, elements: np.ndarray, rows: np.ndarray, origins: np.ndarray, offset: int) -> None:
        """Each element is one of the `rows` that were split. Simplex `offset + i` came from row `origins[i]`."""
        count = np.bincount(origins, minlength=rows.max() + 1)
        self.first[elements] = (offset + np.cumsum(count) - count)[rows]
        self.count[elements] = count[rows]

    def of(self, elements: np.ndarray) -> np.ndarray:
        return np.unique(ranges(self.first[elements], self.count[elements]))


def find_regions(raw: RawMesh, cells: Pieces) -> list[Group]:
    regions = (Group(chosen.name, chosen.number, cells.of(chosen.elements)) for chosen in raw.sets)
    return [region for region in regions if len(region.members)]


def find_parts(raw: RawMesh, mesh: Simplices, used: np.ndarray, notes: list[str]) -> tuple[list[Group], list[Group]]:
    """The boundary and the interior facets of each set. The vertices of `mesh` are the `used` points of `raw`."""
    file_facets, pieces = _facet_elements(raw)
    facets = np.where(used, np.cumsum(used) - 1, len(used))[file_facets]
    on_boundary = find_rows(mesh.boundary, facets)
    stray = _stray(mesh, facets, on_boundary < 0)
    nouns = "edges" if mesh.dimension == 2 else "faces"
    if stray.any():
        notes.append(
            f"{stray.sum()} {'line' if mesh.dimension == 2 else 'surface'} elements are not {nouns} of any cell and "
            f"are ignored, for example at {position(raw.points[file_facets[stray.argmax()], : mesh.dimension].mean(0))}"
        )
    parts, interfaces = [], []
    for chosen in raw.sets:
        own = pieces.of(chosen.elements)
        members = np.unique(on_boundary[own])
        if (members >= 0).any():
            parts.append(Group(chosen.name, chosen.number, mesh.boundary[members[members >= 0]]))
        if not chosen.implied and len(inside := own[(on_boundary[own] < 0) & ~stray[own]]):
            interfaces.append(Group(chosen.name, chosen.number, np.unique(facets[inside], axis=0)))
    if interior := [f"{len(group.members)} of {group.name or group.number!r}" for group in interfaces]:
        more = f" and those of {len(interior) - 10} more groups" if len(interior) > 10 else ""
        notes.append(f"tagged interior {nouns} are ignored: {', '.join(interior[:10])}{more}")
    return parts, interfaces


def _facet_elements(raw: RawMesh) -> tuple[np.ndarray, Pieces]:
    """The elements one dimension below the cells, as simplices with sorted vertices."""
    dimension = raw.dimension
    facets, pieces, offset = [], Pieces.none(raw.element_count), 0
    for block in raw.blocks:
        if block.shape.dimension == dimension - 1:
            simplices, origins = split_faces(block.corners)
            pieces.record(block.elements, np.arange(len(block.corners)), origins, offset)
            facets.append(simplices.ravel())
            offset += len(simplices)
    return np.sort(join(facets).reshape(-1, dimension), axis=1), pieces


def _stray(mesh: Simplices, facets: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """Which of the candidates are not facets of the mesh at all."""
    stray = np.zeros(len(facets), bool)
    if candidates.any():
        all_facets = mesh.vertices_of(mesh.sides_by_facet[mesh.facet_starts])
        stray[candidates] = find_rows(all_facets, facets[candidates]) < 0
    return stray
