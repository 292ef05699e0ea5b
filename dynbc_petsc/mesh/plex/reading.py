"""The first mesh from a user's DMPlex, which may be distributed, with or without overlap, edges and faces."""

from __future__ import annotations

from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ...parallel import capi
from ...parallel.errors import InputError, collective
from ...parallel.reductions import ownership
from ..first import FirstMesh
from .building import CELL_LABEL, FACE_LABEL

_FILE_ORDER = {(3, 5): [0, 3, 2, 1, 4], (3, 6): [0, 2, 1, 3, 4, 5], (3, 8): [0, 3, 2, 1, 4, 5, 6, 7]}
"""By dimension and number of corners: PETSc's corners in the order of mesh files, whose base turns the other way."""


@dataclass(frozen=True)
class _Elements:
    """Cells or faces of one shape, with their `corners` and their own `points` as numbers over all ranks."""

    dim: int
    corners: np.ndarray
    points: np.ndarray


@dataclass(frozen=True)
class _Share:
    """What one rank knows. A point's number over all ranks is that of its owner's copy."""

    vertices: np.ndarray
    coordinates: np.ndarray
    elements: list[_Elements]
    sets: list[tuple[tuple[str, int], np.ndarray]]
    higher_order: bool


def first_mesh_from_plex(dm: PETSc.DMPlex, comm: MPI.Intracomm) -> FirstMesh | None:
    """The checked mesh on rank 0 of `comm`, and None on the others. `dm` stays as it is. Collective.

    `dm` lives on the ranks of `comm`, or else rank 0 has all of it on a communicator of its own.
    """
    try:
        with collective(comm):
            if not isinstance(dm, PETSc.DM) or not dm or dm.getType() != "plex":
                raise InputError("this is not a DMPlex, or it has been destroyed")
            if (dim := dm.getDimension()) not in (2, 3):
                raise InputError(f"the DMPlex must have 2 or 3 dimensions, but has {dim if dim >= 0 else 'none yet'}")
            home = dm.getComm().tompi4py()
            if home.size > 1 and MPI.Comm.Compare(home, comm) not in (MPI.IDENT, MPI.CONGRUENT):
                raise InputError("the DMPlex is distributed over other ranks than those of the run")
        coordinates = dm.getCoordinatesLocal()  # These two may communicate.
        section, starts = dm.getCoordinateSection(), ownership(home, max(dm.getChart()[1], 0))
        with collective(comm):
            share = _share(dm, section, coordinates, starts) if home.size > 1 or comm.rank == 0 else None
        shares = comm.gather(share)
        with collective(comm):
            return _checked([share for share in shares if share is not None]) if shares else None
    except InputError as error:
        raise InputError(f"mesh.plex: {error}") from error


def _share(dm: PETSc.DMPlex, section: PETSc.Section, coordinates: PETSc.Vec, starts: np.ndarray) -> _Share | None:
    dim, rank = dm.getDimension(), dm.getComm().rank
    if starts[rank] == starts[rank + 1]:
        return None
    if not coordinates:
        raise InputError("the DMPlex has no coordinates")
    if capi.is_periodic(dm):
        raise InputError("the DMPlex is periodic, which is not supported")
    numbers = np.arange(starts[rank], starts[rank + 1])
    owned = np.ones(len(numbers), bool)
    if len(starts) > 2 and (graph := capi.ghost_points(dm)) is not None:
        ghosts, owners = graph
        numbers[ghosts], owned[ghosts] = starts[owners[:, 0]] + owners[:, 1], False

    vertices, cells = range(*dm.getDepthStratum(0)), np.arange(*dm.getHeightStratum(0))
    faces = np.arange(*dm.getHeightStratum(1)) if dm.getDepth() == dim else cells[:0]
    cell_sets, face_sets = _sets(dm, CELL_LABEL, cells), _sets(dm, FACE_LABEL, faces)
    tagged = np.unique(np.concatenate([faces[:0], *face_sets.values()]))
    elements = [
        _Elements(element_dim, numbers[corners], numbers[points])
        for element_dim, some in ((dim, cells[owned[cells]]), (dim - 1, tagged))
        for points, corners in _by_shape(dm, some, vertices)
    ]
    sets = [
        ((name, value), numbers[points])
        for name, strata in ((CELL_LABEL, cell_sets), (FACE_LABEL, face_sets))
        for value, points in strata.items()
    ]
    width = dm.getCoordinateDim()
    if any(section.getDof(vertex) != width for vertex in vertices[:1]):
        raise InputError("the DMPlex has no coordinates at its vertices")
    offsets = np.array([section.getOffset(vertex) for vertex in vertices], np.int64)
    points = coordinates.array_r[offsets[:, None] + np.arange(width)]
    return _Share(numbers[vertices.start : vertices.stop], points, elements, sets, coordinates.size > points.size)


def _sets(dm: PETSc.DMPlex, name: str, among: np.ndarray) -> dict[int, np.ndarray]:
    """A label may have been completed with the closures of its points, which are left out."""
    values = dm.getLabelIdIS(name).indices.tolist() if dm.hasLabel(name) else []
    return {
        value: np.intersect1d(dm.getStratumIS(name, value).indices, among)
        for value in values
        if dm.getStratumSize(name, value)
    }


def _by_shape(dm: PETSc.DMPlex, points: np.ndarray, vertices: range) -> list[tuple[np.ndarray, np.ndarray]]:
    """The `points` and their corners, in groups with the same number of corners."""
    closures = [dm.getTransitiveClosure(point)[0] for point in points.tolist()]
    if not closures:
        return []
    members, rows = np.concatenate(closures), np.repeat(np.arange(len(points)), list(map(len, closures)))
    is_vertex = (vertices.start <= members) & (members < vertices.stop)
    corners, rows = members[is_vertex], rows[is_vertex]
    counts = np.bincount(rows, minlength=len(points))
    return [
        (points[counts == count], corners[counts[rows] == count].reshape(np.count_nonzero(counts == count), count))
        for count in np.unique(counts)
    ]


def _original_order(shares: list[_Share]) -> np.ndarray:
    """All vertices in an order that agrees with each rank's, if there is one.

    Among equally long edges of a cell, the order of its vertices says which is bisected first. Distribution keeps that
    order on each rank, so the meshes then adapt just as those of the undistributed DMPlex.
    """
    everyones = np.concatenate([share.vertices for share in shares])
    distinct, first, copies = np.unique(everyones, return_index=True, return_counts=True)
    is_shared = [np.isin(share.vertices, distinct[copies > 1]) for share in shares]
    sorter: TopologicalSorter[int] = TopologicalSorter({vertex: () for vertex in distinct[copies > 1].tolist()})
    for share, shared in zip(shares, is_shared, strict=True):
        for earlier, later in pairwise(share.vertices[shared].tolist()):
            sorter.add(later, earlier)
    try:
        places = {vertex: place for place, vertex in enumerate(sorter.static_order(), 1)}
    except CycleError:
        return distinct
    # A vertex that one rank has follows the shared one before it there.
    after = [
        np.array([0, *(places[vertex] for vertex in share.vertices[shared].tolist())])[np.cumsum(shared)]
        for share, shared in zip(shares, is_shared, strict=True)
    ]
    return distinct[np.lexsort((first, copies == 1, np.concatenate(after)[first]))]


def _checked(shares: list[_Share]) -> FirstMesh:
    from ..importing import raw
    from ..importing.convert import convert

    if not shares:
        raise InputError("the DMPlex has no cells")
    known = raw.LINE, raw.TRIANGLE, raw.QUADRILATERAL, raw.TETRAHEDRON, raw.PYRAMID, raw.PRISM, raw.HEXAHEDRON
    shapes = {(shape.dimension, shape.corners): shape for shape in known}
    order = _original_order(shares)
    vertices = raw.Numbering(order)
    mesh = raw.RawMesh(np.empty((len(order), shares[0].coordinates.shape[1])))
    points, sets = [], dict[tuple[str, int], list[np.ndarray]]()
    for share in shares:
        mesh.points[vertices.find(share.vertices)] = share.coordinates
        for elements in share.elements:
            if (kind := (elements.dim, elements.corners.shape[1])) not in shapes:
                raise InputError(f"cells or faces with {kind[1]} corners in {kind[0]} dimensions are not supported")
            corners = vertices.find(elements.corners)[:, _FILE_ORDER.get(kind, slice(None))]
            mesh.add(shapes[kind], corners, elements.points)
            points.append(elements.points)
        for key, members in share.sets:
            sets.setdefault(key, []).append(members)
    all_points = np.concatenate(points)
    for (_, value), members_by_rank in sorted(sets.items()):
        mesh.sets.append(raw.ElementSet(None, value, np.flatnonzero(np.isin(all_points, np.hstack(members_by_rank)))))
    if any(share.higher_order for share in shares):
        mesh.notes.append("the coordinates are of higher order: only those of the vertices are used")
    with np.errstate(all="ignore"):  # NaN gets a message, not a warning
        return convert(mesh)
