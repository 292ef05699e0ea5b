"""The DMPlex of a mesh. It holds the coordinates that assembly reads, and the star forest for ghost exchange."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from petsc4py import PETSc

from ...parallel import capi
from ...parallel.reductions import gathered
from ...parallel.sharing import Sharing
from ...parallel.star import star_forest
from .. import _simplices
from ..simplices import Simplices, entity_corners

CELL_LABEL, FACE_LABEL = "Cell Sets", "Face Sets"
REFINE, COARSEN = 1, 2  # DM_ADAPT_REFINE and DM_ADAPT_COARSEN

Sets = Mapping[int, np.ndarray]
"""For each value of a DMLabel, whether our region or part labels belong to it."""


def _index_set(ascending: np.ndarray | range) -> PETSc.IS:
    if ascending[-1] - ascending[0] + 1 == len(ascending):
        return PETSc.IS().createStride(len(ascending), ascending[0], 1, PETSc.COMM_SELF)
    return PETSc.IS().createGeneral(np.asarray(ascending, PETSc.IntType), PETSc.COMM_SELF)


def set_label(plex: PETSc.DMPlex, name: str, strata: Mapping[int, np.ndarray | range]) -> None:
    """Create the label anew, with the ascending points `strata[value]` for each value."""
    if plex.hasLabel(name):
        plex.removeLabel(name)
    plex.createLabel(name)
    label = plex.getLabel(name)
    for value, points in strata.items():
        if len(points):
            label.setStratumIS(value, _index_set(points))
        else:
            label.addStratum(value)


def make_plex(mesh: Simplices, prefix: str, cell_sets: Sets | None = None) -> PETSc.DMPlex:
    """Cell i is point i, in positive orientation, and vertex j is point `len(mesh) + j`. Collective.

    Its coordinates are `mesh.points` themselves. It lacks edges, faces and supports, which the solver never asks for.
    """
    plex = _cells_and_vertices(mesh, prefix, cell_sets)
    set_label(plex, "depth", {0: range(len(mesh), len(mesh) + len(mesh.points)), 1: range(len(mesh))})
    set_coordinates(plex, mesh)
    return plex


def interpolated(mesh: Simplices, prefix: str, cell_sets: Sets | None = None) -> PETSc.DMPlex:
    """A DMPlex with all that PETSc's own tools need, with the same cells and vertices as `make_plex`. Collective."""
    plex = _cells_and_vertices(mesh, prefix, cell_sets)
    plex.symmetrize()
    plex.stratify()
    set_coordinates(plex, mesh.moved(mesh.points.copy()))
    if mesh.dim > 1:
        plex.interpolate()
        plex.setOptionsPrefix(prefix)
        plex.setName(prefix.rstrip("_"))
    return plex


def _cells_and_vertices(mesh: Simplices, prefix: str, cell_sets: Sets | None) -> PETSc.DMPlex:
    plex = PETSc.DMPlex().create(mesh.comm)
    plex.setOptionsPrefix(prefix)
    plex.setName(prefix.rstrip("_"))
    plex.setDimension(mesh.dim)
    plex.setCoordinateDim(mesh.points.shape[1])
    plex.setChart(0, len(mesh) + len(mesh.points))
    capi.set_cones(plex, _simplices.cones(mesh.points, mesh.cells))
    if mesh.comm.size > 1:
        sharing, first_vertex = mesh.entities(0).sharing, gathered(mesh.comm, len(mesh))
        ranks, owners = sharing.star.ranks, first_vertex[sharing.star.ranks] + sharing.star.indices
        plex.setPointSF(star_forest(mesh.comm, len(mesh) + sharing.size, ranks, owners, len(mesh) + sharing.copies))
    if cell_sets:
        cells = {
            value: range(len(mesh)) if member.all() else np.flatnonzero(member[mesh.labels])
            for value, member in cell_sets.items()
        }
        set_label(plex, CELL_LABEL, cells)
    return plex


def set_coordinates(plex: PETSc.DMPlex, mesh: Simplices) -> None:
    """Make `mesh.points` the memory of the DMPlex's coordinates. Collective."""
    dim = mesh.points.shape[1]
    section = plex.getCoordinateSection()
    if section.getNumFields() == 0:
        section.setNumFields(1)
        section.setFieldComponents(0, dim)
        section.setChart(len(mesh), len(mesh) + len(mesh.points))
        capi.set_uniform_dofs(section, dim)
    coordinates = PETSc.Vec().createWithArray(mesh.points.reshape(-1), bsize=dim, comm=PETSc.COMM_SELF)
    coordinates.setName("coordinates")
    plex.setCoordinatesLocal(coordinates)


def vertex_sharing(plex: PETSc.DMPlex, mesh: Simplices) -> Sharing:
    """The ghost exchange of the vertices, from the point star forest of `make_plex`. Collective."""
    _, ghosts, owners = plex.getPointSF().getGraph()
    ranks, points = owners.reshape(-1, 2).T.astype(np.int64)
    vertices = points - gathered(mesh.comm, len(mesh))[ranks]
    return Sharing(mesh.comm, len(mesh.points), ghosts.astype(np.int64) - len(mesh), ranks, vertices)


class Stratum:
    """The vertices, edges or triangles of an `interpolated` DMPlex, which are its points from `start` on.

    `vertices` lists each one's corners in PETSc's order.
    """

    def __init__(self, plex: PETSc.DMPlex, mesh: Simplices, dim: int) -> None:
        self._mesh, self._dim = mesh, dim
        start, stop = plex.getDepthStratum(dim) if len(mesh) else (0, 0)
        self.start = int(start)
        if dim == 0 or not len(mesh):
            self.vertices = np.arange((stop - self.start) * (dim + 1)).reshape(-1, dim + 1)
            return
        cones = capi.cones(plex, self.start, stop).reshape(-1, dim + 1)
        if dim == 1:
            self.vertices = cones - len(mesh)
            return
        edges = Stratum(plex, mesh, 1)
        ends = edges.vertices[cones - edges.start]
        # Corner i is where edge i meets the edge before it.
        starts_there = (ends[:, :, :1] == np.roll(ends, 1, axis=1)).any(axis=2)
        self.vertices = np.where(starts_there, ends[:, :, 0], ends[:, :, 1])

    def of_cells(self) -> np.ndarray:
        """Each cell's entities as rows of `vertices`, in the columns of `entity_corners`."""
        mesh = self._mesh
        names = mesh.names[self.vertices].sum(axis=1)
        order = np.argsort(names)
        wanted = mesh.names[mesh.cells][:, entity_corners(mesh.dim, self._dim)].sum(axis=2)
        return order[np.searchsorted(names[order], wanted)]


def set_face_sets(plex: PETSc.DMPlex, mesh: Simplices, facet_labels: np.ndarray, face_sets: Sets) -> None:
    """Label an `interpolated` DMPlex. `facet_labels[cell, j]` is a part label or -1 for the facet opposite corner j."""
    facets, stratum = mesh.entities(mesh.dim - 1), Stratum(plex, mesh, mesh.dim - 1)
    labels, tagged = np.full(facets.count, -1, np.int32), facet_labels >= 0
    labels[facets.of_cells[tagged]] = facet_labels[tagged]
    in_plex = np.empty_like(labels)
    in_plex[stratum.of_cells()] = facets.sharing.combine(labels, "max")[facets.of_cells]
    rows = np.flatnonzero(in_plex >= 0)
    faces = {value: stratum.start + rows[member[in_plex[rows]]] for value, member in face_sets.items()}
    set_label(plex, FACE_LABEL, faces)
