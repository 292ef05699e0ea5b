"""Measures of a mesh, found without the reader's own code, and small files to read."""

import re
from collections import Counter
from itertools import combinations
from math import factorial
from pathlib import Path

import numpy as np

SHARED = Path(__file__).parents[3] / "shared" / "meshes"


def measure(points, simplices):
    edges = points[simplices[:, 1:]] - points[simplices[:, :1]]
    return np.sqrt(np.abs(np.linalg.det(edges @ edges.transpose(0, 2, 1)))).sum() / factorial(edges.shape[1])


def boundary_facets(mesh):
    dimension = mesh.points.shape[1]
    counts = Counter(facet for cell in mesh.cells.tolist() for facet in combinations(sorted(cell), dimension))
    assert max(counts.values()) <= 2
    return {facet for facet, count in counts.items() if count == 1}


def measures(mesh):
    """Volume, boundary measure and the measures of regions and parts, after a check of what `FirstMesh` promises."""
    assert (mesh.points.dtype, mesh.cells.dtype) == (np.float64, np.int64)
    assert mesh.cells.shape[1] == mesh.points.shape[1] + 1
    assert np.array_equal(np.unique(mesh.cells), np.arange(len(mesh.points)))
    boundary = boundary_facets(mesh)
    for part in mesh.parts:
        assert {tuple(sorted(facet)) for facet in part.members.tolist()} <= boundary
    regions = {group.name or group.number: measure(mesh.points, mesh.cells[group.members]) for group in mesh.regions}
    parts = {group.name or group.number: measure(mesh.points, group.members) for group in mesh.parts}
    assert (len(regions), len(parts)) == (len(mesh.regions), len(mesh.parts))
    return measure(mesh.points, mesh.cells), measure(mesh.points, np.array(list(boundary))), regions, parts


def assert_measures(mesh, volume, boundary, regions, parts):
    found = measures(mesh)
    np.testing.assert_allclose(found[:2], (volume, boundary), rtol=1e-7)
    for groups, expected in zip(found[2:], (regions, parts), strict=True):
        # Gmsh's Abaqus files have a set for each entity.
        groups = {key: size for key, size in groups.items() if not re.fullmatch(r"(Line|Surface|Volume)\d+", str(key))}
        assert set(groups) == set(expected)
        np.testing.assert_allclose([groups[key] for key in expected], list(expected.values()), rtol=1e-7)


def assert_notes(mesh, *pieces):
    assert len(mesh.notes) == len(pieces), mesh.notes
    assert all(any(piece in note for note in mesh.notes) for piece in pieces), mesh.notes


def write_msh(folder, points, **elements):
    """A file in Gmsh's format 2.2, from rows of vertex numbers that count from 0."""
    kinds = {"lines": 1, "triangles": 2, "quadrilaterals": 3, "tetrahedra": 4, "hexahedra": 5}
    nodes = [" ".join(map(str, [n, *point, 0][:4])) for n, point in enumerate(np.asarray(points).tolist(), 1)]
    rows = [f"{kinds[kind]} 2 1 1 " + " ".join(str(v + 1) for v in row) for kind in elements for row in elements[kind]]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", str(len(nodes)), *nodes, "$EndNodes", "$Elements",
             str(len(rows)), *(f"{n} {row}" for n, row in enumerate(rows, 1)), "$EndElements", ""]  # fmt: skip
    path = folder / "small.msh"
    path.write_text("\n".join(lines))
    return path
