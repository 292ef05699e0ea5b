"""Cuts the first mesh open along interior facets, on one rank.

The cut divides the cells around a vertex, an edge or a face into sectors: cells that still reach each other through
facets there. A vertex gets one copy per sector, so a free edge of the cut, which has a single sector, stays closed.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from .. import _simplices
from . import _keys


def vertex_names(vertices: np.ndarray) -> np.ndarray:
    """The names of the first mesh's vertices. Their sum over an edge, a face or a cell names that."""
    return _keys.scrambled(vertices.astype(np.uint64).ravel()).reshape(vertices.shape)


def _subsets(corners: int, size: int) -> np.ndarray:
    return np.array(list(combinations(range(corners), size)))


def _entity_names(simplices: np.ndarray, size: int) -> np.ndarray:
    """`[simplex, i]` names the entity with the corners `_subsets(…, size)[i]`."""
    return vertex_names(simplices)[:, _subsets(simplices.shape[1], size)].sum(axis=2)


class Cut:
    """`cells` are the given ones after the cut along `facets`, and their vertex v is a copy of `originals[v]`."""

    def __init__(self, cells: np.ndarray, vertex_count: int, facets: np.ndarray) -> None:
        self._facets, self._uncut = facets, cells
        self._touching = np.flatnonzero(np.isin(cells, facets).any(axis=1))
        on_cut, sectors = self._sectors(1)
        vertices = cells[self._touching]
        _, example, sector_of = np.unique(sectors[on_cut], return_index=True, return_inverse=True)
        copied = vertices[on_cut][example]
        # A vertex's first sector keeps its number.
        further = np.ones(len(copied), bool)
        further[np.unique(copied, return_index=True)[1]] = False
        vertices[on_cut] = np.where(further, vertex_count + np.cumsum(further) - 1, copied)[sector_of]
        self.cells = cells.copy()
        self.cells[self._touching] = vertices
        self.originals = np.concatenate([np.arange(vertex_count), copied[further]])

    def _sectors(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """For the touching cells' entities of `size` vertices: whether they lie in the cut, and their sectors."""
        cells = self._uncut[self._touching]
        names, subsets = _entity_names(cells, size), _subsets(cells.shape[1], size)
        on_cut = np.isin(names, _entity_names(self._facets, size))
        corner_names = vertex_names(cells)
        facet_names = corner_names.sum(axis=1, keepdims=True) - corner_names
        passable = ~np.isin(facet_names, vertex_names(self._facets).sum(axis=1))
        in_facet = (subsets[:, :, None] != np.arange(cells.shape[1])).all(axis=1)
        cell, entity, facet = np.nonzero(on_cut[:, :, None] & in_facet & passable[:, None, :])
        # Two cells are linked at an entity if they have the same passable facet there.
        links = names[cell, entity] + _keys.scrambled(facet_names[cell, facet])
        order = np.argsort(links)
        nodes, same = (cell * len(subsets) + entity)[order], np.flatnonzero(np.diff(links[order]) == 0)
        linked = np.column_stack([nodes[same], nodes[same + 1]]).astype(np.int32)
        return on_cut, _simplices.components(linked, names.size).reshape(names.shape)

    def pinched(self) -> np.ndarray:
        """Edges, or else faces, that should open but cannot, since all their vertices lie on the cut's free edge.

        They are rows of vertices before the cut, and no cell has two of them. Others may follow once they are split.
        """
        corners = self.cells.shape[1]
        for size in range(2, corners) if len(self._facets) else ():
            on_cut, sectors = self._sectors(size)
            cut_names = _entity_names(self.cells[self._touching], size)
            one_per_sector = cut_names[on_cut][np.unique(sectors[on_cut], return_index=True)[1]]
            distinct, counts = np.unique(one_per_sector, return_counts=True)
            names = _entity_names(self._uncut[self._touching], size)
            pinched = np.isin(names, names[np.isin(cut_names, distinct[counts > 1])])
            if pinched.any():
                yields = pinched & (names < (names * pinched).max(axis=1, keepdims=True))
                cell, entity = np.nonzero(pinched & ~np.isin(names, names[yields]))
                entities = self._uncut[self._touching[cell, None], _subsets(corners, size)[entity]]
                return np.unique(np.sort(entities, axis=1), axis=0)
        return np.zeros((0, 2), np.int64)


def split_at(simplices: np.ndarray, entities: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split each simplex that has one of the `entities` at the new vertex `centres[entity]`.

    Returns the new simplices, and for each the row of the old one.
    """
    size, wanted = entities.shape[1], vertex_names(entities).sum(axis=1)
    names = _entity_names(simplices, size)
    found = np.isin(names, wanted)
    rows, subset = np.nonzero(found)
    by_name = np.argsort(wanted)
    centre = centres[by_name[np.searchsorted(wanted[by_name], names[rows, subset])]]
    origins = np.concatenate([np.flatnonzero(~found.any(axis=1)), np.repeat(rows, size)])
    pieces = simplices[origins]
    replaced = _subsets(simplices.shape[1], size)[subset].ravel()
    pieces[np.arange(len(pieces) - len(replaced), len(pieces)), replaced] = np.repeat(centre, size)
    return pieces, origins


def entity_bits(entities: np.ndarray, facets: np.ndarray, facet_bits: np.ndarray) -> np.ndarray:
    """For each of the `entities`, the union of the bits of the `facets` that it lies in."""
    names, facet_names = vertex_names(entities).sum(axis=1), _entity_names(facets, entities.shape[1])
    bits = np.zeros(len(entities), np.uint32)
    for value in np.unique(facet_bits):
        bits[np.isin(names, facet_names[facet_bits == value])] |= value
    return bits
