"""Meshes as PETSc's DMPlex: building one, the options that act on it, and starting from a user's own."""

from .building import CELL_LABEL, COARSEN, FACE_LABEL, REFINE, interpolated, make_plex, set_label
from .reading import first_mesh_from_plex

__all__ = [
    "CELL_LABEL",
    "COARSEN",
    "FACE_LABEL",
    "REFINE",
    "first_mesh_from_plex",
    "interpolated",
    "make_plex",
    "set_label",
]
