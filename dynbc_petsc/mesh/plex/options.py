"""PETSc's options for the two DMPlex: those that we honour, and those that we refuse."""

from __future__ import annotations

from petsc4py import PETSc

from ...parallel import capi
from ...parallel.errors import InputError, SolverError
from ...parallel.options import option

_CHECKS = ("all", "symmetry", "skeleton", "faces", "geometry", "pointsf", "interface_cones")
_OWN_PARTITION = "the meshes are always distributed along a Hilbert curve, and balanced again after each adaptation"
_OWN_MESH = "the mesh comes from the case; set mesh.file or mesh.shape, or pass your DMPlex as Mesh(plex=dm)"
_REFUSED = {  # by the start of the option's name
    "dm_refine": "PETSc's uniform refinement would not keep the surface nested in the bulk; set mesh.refine, as with "
    "-dynbc_mesh_refine",
    "dm_coarsen": "the first mesh is the coarsest; cells are merged again by adapt.coarsen",
    "petscpartitioner_": f"{_OWN_PARTITION}, which needs no partitioner; leave the option out",
    "dm_distribute": f"{_OWN_PARTITION}, with no overlap; leave the option out",
    "dm_plex_filename": _OWN_MESH,
    "dm_plex_shape": _OWN_MESH,
    "dm_plex_box_": _OWN_MESH,
    "dm_extrude": _OWN_MESH,
}


def refuse_unsupported_options() -> None:
    for name in PETSc.Options().getAll():
        for start, reason in _REFUSED.items():
            if name.lower().startswith((f"bulk_{start}", f"surface_{start}")):
                raise InputError(f"-{name} is not supported: {reason}")


def _checks(prefix: str) -> list[str]:
    database = PETSc.Options(prefix)
    return [check for check in _CHECKS if database.getBool(f"dm_plex_check_{check}", False)]


def wants_inspection(prefix: str) -> bool:
    return option(f"{prefix}dm_view") is not None or bool(_checks(prefix))


def inspect(plex: PETSc.DMPlex) -> None:
    """Honour -dm_view and -dm_plex_check_all and its kin, under the prefix of the DMPlex. Collective."""
    prefix = plex.getOptionsPrefix()
    viewer, checks = option(f"{prefix}dm_view"), _checks(prefix)
    try:
        if checks:  # Each of them is a part of this one.
            capi.check_plex(plex)
    except PETSc.Error as error:
        raise SolverError(f"-{prefix}dm_plex_check_{checks[0]}: the mesh fails PETSc's check") from error
    try:
        plex.viewFromOptions("-dm_view")
    except PETSc.Error as error:
        raise InputError(f"-{prefix}dm_view {viewer}: PETSc cannot show the mesh in this way") from error
