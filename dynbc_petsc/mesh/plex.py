"""The DMPlex of a mesh: cells and vertices, with coordinates, the point star forest and a label."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ..parallel import capi
from ..parallel.errors import InputError
from ..parallel.options import option
from ..parallel.star import star_forest
from . import _simplices
from .simplices import Simplices

CELL_LABEL = "Cell Sets"
REFINE, COARSEN = 1, 2  # DM_ADAPT_REFINE and DM_ADAPT_COARSEN


def _index_set(ascending: np.ndarray) -> PETSc.IS:
    if ascending[-1] - ascending[0] + 1 == len(ascending):
        return PETSc.IS().createStride(len(ascending), ascending[0], 1, PETSc.COMM_SELF)
    return PETSc.IS().createGeneral(ascending.astype(PETSc.IntType), PETSc.COMM_SELF)


def set_label(plex: PETSc.DMPlex, name: str, strata: dict[int, np.ndarray]) -> None:
    """Create the label anew, with the ascending points `strata[value]` for each value."""
    if plex.hasLabel(name):
        plex.removeLabel(name)
    plex.createLabel(name)
    label = plex.getLabel(name)
    for value, points in strata.items():
        if len(points):
            label.setStratumIS(value, _index_set(points))


def make_plex(mesh: Simplices, prefix: str) -> PETSc.DMPlex:
    """Cell i is point i, in positive orientation, and vertex j is point `len(mesh) + j`. Collective."""
    plex = PETSc.DMPlex().create(mesh.comm)
    plex.setOptionsPrefix(prefix)
    plex.setName(prefix.rstrip("_"))
    plex.setDimension(mesh.dim)
    plex.setCoordinateDim(mesh.points.shape[1])
    cells = _simplices.oriented(mesh.cells, mesh.negative.view(np.uint8), left_handed=mesh.dim == 3)  # As PETSc's are.
    capi.fill_plex(plex, cells, mesh.points)
    if mesh.comm.size > 1:
        sharing = mesh.entities(0).sharing
        owners = sharing.star.indices + sharing.star.fetch(np.full(sharing.size, len(mesh), np.int32))
        plex.setPointSF(
            star_forest(mesh.comm, len(mesh) + sharing.size, sharing.star.ranks, owners, len(mesh) + sharing.copies)
        )
    values = np.flatnonzero(np.bincount(mesh.labels))
    set_label(plex, CELL_LABEL, {int(value): np.flatnonzero(mesh.labels == value) for value in values})
    return plex


def interpolated(mesh: Simplices, prefix: str) -> PETSc.DMPlex:
    """The DMPlex with edges and faces too, as PETSc's own refiners and checks need it. Collective."""
    plex = make_plex(mesh, prefix)
    plex.interpolate()
    plex.setOptionsPrefix(prefix)
    return plex


def view_from_options(mesh: Simplices, prefix: str) -> None:
    """Honour -bulk_dm_view or -surface_dm_view. Collective."""
    if (viewer := option(f"{prefix}dm_view")) is None or not mesh.global_count:
        return
    plex = interpolated(mesh, prefix) if mesh.dim > 1 else make_plex(mesh, prefix)
    plex.setName(prefix.rstrip("_"))
    try:
        plex.viewFromOptions("-dm_view")
    except PETSc.Error as error:
        raise InputError(f"-{prefix}dm_view {viewer}: PETSc cannot show the mesh in this way") from error
