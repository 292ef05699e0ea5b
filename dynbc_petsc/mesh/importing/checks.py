"""What a mesh must satisfy to be solved on. All tolerances are relative to the size of the cells."""

import numpy as np

from ...parallel.errors import InputError
from .._simplices import components
from .arrays import row_keys
from .contact import check_contact
from .simplices import Simplices

_FLATNESS = 1e-12


def check(mesh: Simplices) -> list[str]:
    """Raise an `InputError` for the first defect, or return notes on what is allowed but may not be meant."""
    _check_volumes(mesh)
    _check_facets(mesh)
    _check_folds(mesh)
    bodies = _components(len(mesh.points), mesh.cells)
    notes = check_contact(mesh, bodies) + _pinches(mesh)
    if bodies.any():
        notes.insert(0, f"the mesh has {len(np.unique(bodies))} separate bodies")
    return notes


def _check_volumes(mesh: Simplices) -> None:
    least = (_FLATNESS * mesh.sizes + mesh.round_off) * mesh.sizes ** (mesh.dimension - 1)
    flat = np.flatnonzero(np.abs(mesh.determinants) <= least)
    if len(flat):
        measure = "area" if mesh.dimension == 2 else "volume"
        others = f", and neither do {len(flat) - 1} more cells" if len(flat) > 1 else ""
        raise InputError(f"{mesh.describe(flat[0])} is degenerate: it has no {measure}{others}")


def _sides(mesh: Simplices, facet: int) -> np.ndarray:
    return mesh.sides_by_facet[mesh.facet_starts[facet] :][: mesh.facet_counts[facet]]


def _check_facets(mesh: Simplices) -> None:
    crowded = np.flatnonzero(mesh.facet_counts > 2)
    if len(crowded):
        sides = _sides(mesh, crowded[0])
        labels = ", ".join(map(str, np.sort(mesh.labels[mesh.cell_of(sides)])[:10]))
        raise InputError(
            f"the mesh is non-manifold: the elements {labels} all share the {'edge' if mesh.dimension == 2 else 'face'}"
            f" at {mesh.centre(mesh.vertices_of(sides)[0])}"
        )


def _check_folds(mesh: Simplices) -> None:
    """Two neighbours lie on opposite sides of their facet just if they give it opposite orientations."""
    orientations = np.outer(np.sign(mesh.determinants), (-1) ** np.arange(mesh.dimension + 1)).ravel()
    folded = np.flatnonzero(np.abs(np.add.reduceat(orientations[mesh.sides_by_facet], mesh.facet_starts)) == 2)
    if len(folded):
        first, second = np.sort(mesh.cell_of(_sides(mesh, folded[0])))
        if mesh.labels[first] == mesh.labels[second]:
            raise InputError(f"{mesh.describe(first)} is twisted, or too distorted to be split into simplices")
        raise InputError(f"the mesh is folded: {mesh.describe(first)} overlaps its neighbour, {mesh.describe(second)}")


def _pinches(mesh: Simplices) -> list[str]:
    """A note on bodies that share only a vertex or an edge: more than two boundary facets meet in one of their ends
    (2D) or edges (3D), or those around a vertex form several fans."""
    local = np.array([[0], [1]] if mesh.dimension == 2 else [[0, 1], [0, 2], [1, 2]])
    ridges = (mesh.dimension * np.arange(len(mesh.boundary))[:, None, None] + local).reshape(-1, mesh.dimension - 1)
    vertices = mesh.boundary.ravel()
    pairs = ridges[np.argsort(row_keys(vertices[ridges]), kind="stable")]
    fans = _components(len(vertices), np.column_stack([pairs[0::2].ravel(), pairs[1::2].ravel()]))
    fans_per_vertex = np.bincount(vertices[fans == np.arange(len(fans))])
    keys = row_keys(vertices[pairs])
    pinched = [*vertices[pairs[2:][keys[2:] == keys[:-2]]][:1], *np.flatnonzero(fans_per_vertex > 1)[:1, None]]
    return [
        f"cells touch in only a vertex or an edge, for example at {mesh.centre(place)}; they stay joined there, "
        "but what flows through so narrow a contact depends on the mesh"
        for place in pinched[:1]
    ]


def _components(count: int, links: np.ndarray) -> np.ndarray:
    """For each of `count` items, the lowest that the rows of `links` connect it to."""
    return components(np.ascontiguousarray(links, np.int32), count)
