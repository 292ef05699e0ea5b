"""A Lagrange field as PETSc's own tools take it: a DMPlex with a section, and a global Vec."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ..mesh.pair import MeshPair
from ..mesh.plex.building import Stratum
from ..mesh.simplices import entity_corners
from ..parallel.options import default_options
from .element import inner_nodes
from .space import Space


def field_dm(pair: MeshPair, space: Space, name: str, values: np.ndarray) -> tuple[PETSc.DMPlex, PETSc.Vec]:
    """A new DMPlex of the `space`'s mesh, and the field with these `values` on it. Collective.

    The field is a PetscFE with equally spaced nodes. Facet bubbles, which vanish at the nodes, are left out.
    """
    mesh, degree = space.mesh, space.element.degree
    dm = pair.complete_plex(mesh)
    element_options = {
        "dynbc_field_petscspace_degree": degree,
        "dynbc_field_petscdualspace_lagrange_node_type": "equispaced",
        "dynbc_field_petscdualspace_lagrange_node_endpoints": True,
    }
    with default_options(element_options):
        element = PETSc.FE().createDefault(mesh.dim, 1, True, degree, "dynbc_field_", PETSc.COMM_SELF)
    element.setName(name)
    dm.setField(0, element)
    dm.createDS()
    local, vector = dm.createLocalVec(), dm.createGlobalVec()
    if len(mesh):
        local.array[_places(dm, space)] = values[space.dofs[:, : len(space.element.nodes)]]
    dm.localToGlobal(local, vector)
    vector.setName(name)
    return dm, vector


def local_section(dm: PETSc.DM) -> PETSc.Section:
    """No name of this method works in all versions of petsc4py."""
    return dm.getLocalSection() if hasattr(dm, "getLocalSection") else dm.getSection()


def _places(dm: PETSc.DMPlex, space: Space) -> np.ndarray:
    """Where each cell's nodes stand in a local Vec.

    Up to degree 4, PETSc lists an edge's nodes from its first vertex on, and a triangle's by their nearest corners.
    """
    mesh, section, columns = space.mesh, local_section(dm), []
    for dim in range(min(space.element.degree, mesh.dim + 1)):
        nodes = np.array(inner_nodes(dim, space.element.degree))
        if dim == 3:
            columns.append(section.getOffset(0) + np.arange(len(mesh))[:, None])
            continue
        stratum = Stratum(dm, mesh, dim)
        entities = stratum.of_cells()
        corners = mesh.cells[:, entity_corners(mesh.dim, dim)]
        # [cell, entity, node, i]: the node's weight on the entity's corner i in PETSc's order.
        weights = nodes @ (corners[..., None] == stratum.vertices[entities][:, :, None, :])
        slots = weights[..., 1] - 1 if dim == 1 else weights.argmax(axis=3)
        starts = section.getOffset(stratum.start) + len(nodes) * entities
        columns.append((starts[..., None] + slots).reshape(len(mesh), -1))
    return np.hstack(columns)
