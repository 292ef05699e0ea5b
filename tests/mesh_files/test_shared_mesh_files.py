"""Public mesh files from PETSc and SfePy."""

import pytest
from mesh_measures import SHARED, assert_notes, measures

from dynbc_petsc.mesh.files import read_mesh
from dynbc_petsc.parallel.errors import InputError

pytestmark = pytest.mark.skipif(not SHARED.is_dir(), reason="the public meshes are not here")


@pytest.mark.parametrize(
    ("name", "cells", "volume", "boundary", "regions", "parts", "notes"),
    [
        ("square.msh", (42, 3), 1, 4, [7], [8, 9, 10, 11], []),
        ("square_bin_physnames.msh", (242, 3), 1, 4, ["interior"], ["bottom", "rightside", "top", "leftside"],
         ["ignored: 'bottomleft', 'bottomright', 'topleft', 'topright'"]),
        ("gmsh-3d-ascii-64.msh", (364, 4), 1, 6, ["domain"], ["boundary"], ["periodicity is ignored"]),
        ("gmsh-3d-binary-32.msh", (364, 4), 1, 6, ["domain"], ["boundary"], ["periodicity is ignored"]),
        ("mesh-3d-box-innersphere.msh", (577, 4), 1, 6, [1, 2], [1], ["periodicity is ignored"]),
        ("tets-q2.msh", (4, 4), 0.6666666667, 6.449489743, ["MyTetrahedron"], [], ["corner vertices"]),
        ("rectangle_tri.mesh", (454, 3), 200, 60, [3], [], []),
        ("unit_ball.mesh", (1110, 4), 4.106633053, 12.43178742, [1], [], []),
        ("abaqus_tri.inp", (48, 3), 4389.532265, 267.6205687, [], [], []),
        ("abaqus_tet.inp", (14, 4), 0.6666667021, 5.464101844, ["EB1", "MAT1", "MAT2"], ["NS1"], ["ignored: 'NS2'"]),
        ("hybrid_triquad.msh", (39 + 2 * 16, 3), None, None, [1], [], ["16 quadrilaterals are split"]),
    ],
)  # fmt: skip
def test_accepted(name, cells, volume, boundary, regions, parts, notes):
    mesh = read_mesh(SHARED / name)
    found = measures(mesh)
    assert mesh.cells.shape == cells
    if volume:
        assert found[:2] == pytest.approx((volume, boundary), rel=1e-8)
    assert (list(found[2]), list(found[3])) == (regions, parts)
    assert_notes(mesh, *notes)


def test_a_surface_is_refused():
    with pytest.raises(InputError, match="surfacesphere_bin.msh: this is a surface in space with no volume cells"):
        read_mesh(SHARED / "surfacesphere_bin.msh")
