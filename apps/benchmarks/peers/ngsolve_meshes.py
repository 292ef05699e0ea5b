"""Turns a grid into a mesh of NGSolve, with the regions `bulk` and `surface`."""

import grids
import netgen.meshing
import ngsolve as ngs
import numpy as np

# Netgen orients tetrahedra and prisms the other way round.
MIRRORED = {4: [1, 0, 2, 3], 6: [0, 2, 1, 3, 5, 4]}


def make_mesh(grid: grids.Grid) -> ngs.Mesh:
    dim = grid.points.shape[1]
    mesh = netgen.meshing.Mesh(dim=dim)
    mesh.AddPoints(np.pad(grid.points, [(0, 0), (0, 3 - dim)]))
    cells = grid.cells[:, MIRRORED[grid.cells.shape[1]]] if dim == 3 else grid.cells
    for name, of_dim, elements in ("bulk", dim, cells), ("surface", dim - 1, grid.facets):
        mesh.AddElements(of_dim, mesh.AddRegion(name, dim=of_dim), np.ascontiguousarray(elements, dtype=np.int32))
    return ngs.Mesh(mesh)
