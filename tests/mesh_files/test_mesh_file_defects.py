"""Small meshes with one defect or oddity each, at every scale."""

from itertools import product

import numpy as np
import pytest
from cases import solve
from mesh_measures import assert_measures, assert_notes, measures, write_msh

from dynbc_petsc.mesh.files import read_mesh
from dynbc_petsc.mesh.importing.arrays import find_rows
from dynbc_petsc.parallel.errors import InputError

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
HALVES = [(0, 1, 2), (0, 2, 3)]
TETRAHEDRON = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
CUBE = [(x, y, z) for z in (0, 1) for x, y in SQUARE]
SPIRAL = [((1 + k / 9) * np.cos(k * np.pi / 2), (1 + k / 9) * np.sin(k * np.pi / 2)) for k in range(8)]

DEFECTS = {
    "flat triangle": ([*SQUARE, (2, 0)], {"triangles": [*HALVES, (0, 1, 4)]}, "element 3 at .* no area"),
    "repeated corner": (SQUARE, {"triangles": [*HALVES, (0, 1, 1)]}, "element 3 at .* degenerate"),
    "collapsed quadrilateral": (SQUARE, {"quadrilaterals": [(0, 0, 1, 1)]}, "element 1 at .* degenerate"),
    "flat tetrahedron": (CUBE, {"tetrahedra": [(0, 1, 2, 3)]}, "element 1 at .* no volume"),
    "three at an edge": ([*SQUARE, (2, 0)], {"triangles": [*HALVES, (0, 2, 4)]}, "elements 1, 2, 3 all share the edge"),
    "fold": (SQUARE, {"triangles": [(0, 1, 2), (0, 1, 3)]}, "folded: element 1 at .* element 2 at"),
    "bow tie": (SQUARE, {"quadrilaterals": [(0, 1, 3, 2)]}, "element 1 at .* twisted"),
    "nested": (
        [*SQUARE, (0.6, 0.1), (0.7, 0.1), (0.7, 0.2)],
        {"triangles": [*HALVES, (4, 5, 6)]},
        "overlap: element 3 at .* element 1 at",
    ),
    "twice": (SQUARE + SQUARE, {"triangles": [*HALVES, (4, 5, 6), (4, 6, 7)]}, "cells overlap"),
    "wound twice": (
        [*SPIRAL, (0, 0)],
        {"triangles": [(k, (k + 1) % 8, 8) for k in range(8)]},
        "cells overlap",
    ),
    "wound twice in 3d": (
        [*((x, y, 0) for x, y in SPIRAL), (0, 0, 1), (0, 0, -1)],
        {"tetrahedra": [(k, (k + 1) % 8, 8, 9) for k in range(8)]},
        "cells overlap",
    ),
    "hanging 2d": (
        [*SQUARE, (0.3, 0.3)],
        {"triangles": [(0, 1, 2), (0, 4, 3), (4, 2, 3)]},
        "hanging node: the vertex at .* lies on element 1",
    ),
    "hanging 3d": (
        [*TETRAHEDRON, (0, 0, -1), (0.5, 0, 0)],
        {"tetrahedra": [(0, 1, 2, 3), (0, 5, 2, 4), (5, 1, 2, 4)]},
        "hanging node: the vertex at .* lies on element 1",
    ),
    "crossed diagonals": (
        [*CUBE[:4], (0, 0, 1), (0, 0, -1)],
        {"tetrahedra": [(0, 1, 2, 4), (0, 2, 3, 4), (0, 1, 3, 5), (1, 2, 3, 5)]},
        "not conforming: element",
    ),
    "nan": ([*SQUARE[:3], (np.nan, 1)], {"triangles": HALVES}, r"element 2 has a vertex at \(nan"),
    "missing node": (SQUARE, {"triangles": [(0, 1, 2), (0, 2, 9)]}, "element 2 uses a node that"),
    "upright": (TETRAHEDRON, {"triangles": [(0, 1, 3)]}, "not parallel to the x-y plane"),
    "two planes": (CUBE, {"triangles": [(0, 1, 2), (4, 6, 7)]}, "several planes"),
}


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-9, 0), (1e9, 0), (0.1, 1e7 / 3)])
@pytest.mark.parametrize("name", DEFECTS)
def test_defect(name, scale, shift, tmp_path):
    points, elements, message = DEFECTS[name]
    with pytest.raises(InputError, match=message):
        read_mesh(write_msh(tmp_path, scale * np.array(points) + shift, **elements))


def test_the_place_is_in_the_file_s_coordinates(tmp_path):
    points, elements, _ = DEFECTS["hanging 2d"]
    with pytest.raises(InputError, match=r"small.msh: .* vertex at \(1000000.3, 1000000.3\)"):
        read_mesh(write_msh(tmp_path, np.array(points) + 1e6, **elements))


@pytest.mark.parametrize("first", range(4))
def test_dented_quadrilateral(first, tmp_path):
    path = write_msh(tmp_path, [(0, 0), (4, 3), (0, 1), (-4, 3)], quadrilaterals=[np.roll(range(4), first)])
    assert_measures(read_mesh(path), 4, 10 + 2 * np.sqrt(20), {1: 4}, {})


def test_cells_that_repeat_corners_to_be_a_simpler_shape(tmp_path):
    wedge = read_mesh(write_msh(tmp_path, CUBE, hexahedra=[(0, 1, 2, 2, 4, 5, 6, 6)]))
    assert_measures(wedge, 0.5, 3 + np.sqrt(2), {1: 0.5}, {})
    triangle = read_mesh(write_msh(tmp_path, SQUARE, quadrilaterals=[(0, 1, 2, 2)]))
    assert_measures(triangle, 0.5, 2 + np.sqrt(2), {1: 0.5}, {})


@pytest.mark.parametrize("seed", range(5))
def test_hexahedra_split_conformingly_under_any_numbering(seed, tmp_path):
    numbers = np.random.default_rng(seed).permutation(64).reshape(4, 4, 4)
    points = np.empty((64, 3))
    points[numbers.ravel()] = list(product(range(4), repeat=3))
    cubes = [[numbers[i + x, j + y, k + z] for x, y, z in CUBE] for i, j, k in product(range(3), repeat=3)]
    floor = [cube[:4] for cube in cubes[::3]]
    mesh = read_mesh(write_msh(tmp_path, points, hexahedra=cubes, quadrilaterals=floor))
    assert_measures(mesh, 27, 54, {1: 27}, {1: 9})


@pytest.mark.parametrize(
    ("points", "elements", "volume", "place"),
    [
        ([*SQUARE, (2, 1), (2, 2)], {"triangles": [*HALVES, (2, 4, 5)]}, 1.5, "(1, 1)"),
        ([*TETRAHEDRON, (0, -1, 0), (0, 0, -1)], {"tetrahedra": [(0, 1, 2, 3), (0, 1, 4, 5)]}, 1 / 3, "(0.5, 0, 0)"),
        ([*TETRAHEDRON, *-np.eye(3)], {"tetrahedra": [(0, 1, 2, 3), (0, 4, 5, 6)]}, 1 / 3, "(0, 0, 0)"),
    ],
)
def test_bodies_that_share_a_vertex_or_an_edge_are_noted(points, elements, volume, place, tmp_path):
    mesh = read_mesh(write_msh(tmp_path, points, **elements))
    assert measures(mesh)[0] == pytest.approx(volume)
    assert_notes(mesh, f"only a vertex or an edge, for example at {place}")


@pytest.mark.parametrize("seed", [0, 2])
def test_heat_is_conserved_on_random_voxels(seed, tmp_path):
    numbers, random = np.arange(64).reshape(4, 4, 4), np.random.default_rng(seed)
    cubes = [[numbers[i + x, j + y, k + z] for x, y, z in CUBE] for i, j, k in product(range(3), repeat=3)]
    path = write_msh(tmp_path, list(product(range(4), repeat=3)), hexahedra=random.permutation(cubes)[:13])
    assert "only a vertex or an edge" in read_mesh(path).notes[-1]
    row = solve(path, bulk={"reaction": 1, "source": 1}, surface={"reaction": 1}, adapt={"max_levels": 3}).history[-1]
    assert row["integral_u"] + row["integral_p"] == pytest.approx(13, rel=1e-6)


@pytest.mark.parametrize("degrees", [60, 75, 90])
@pytest.mark.parametrize("seed", range(3))
def test_a_twisted_hexahedron_between_plain_ones(degrees, seed, tmp_path):
    square = np.array([1, 1j, -1, -1j]) / np.sqrt(2)
    layers = [square, square, *2 * [square * np.exp(1j * np.radians(degrees))]]
    numbers = np.random.default_rng(seed).permutation(16)
    points = np.empty((16, 3))
    points[numbers] = [(corner.real, corner.imag, z) for z, layer in enumerate(layers) for corner in layer]
    cubes = [numbers[4 * z : 4 * z + 8] for z in range(3)]
    mesh = read_mesh(write_msh(tmp_path, points, hexahedra=cubes, quadrilaterals=[numbers[:4], numbers[[0, 1, 5, 4]]]))
    volume, _, _, parts = measures(mesh)
    assert volume == pytest.approx(2 + (2 + np.cos(np.radians(degrees))) / 3)  # that of the trilinear cells
    assert parts == pytest.approx({1: 2})


def test_a_tangled_hexahedron(tmp_path):
    with pytest.raises(InputError, match="element 1 at"):
        read_mesh(write_msh(tmp_path, CUBE, hexahedra=[(0, 1, 2, 3, 5, 4, 6, 7)]))


def test_a_slit_is_noted(tmp_path):
    points = [(0, 0), (1, 0), (0, 1), (-1, 0), (0, -1), (1, 0)]
    mesh = read_mesh(write_msh(tmp_path, points, triangles=[(0, 1, 2), (0, 2, 3), (0, 3, 4), (0, 4, 5)]))
    assert_measures(mesh, 2, 2 + 4 * np.sqrt(2), {1: 2}, {})
    assert_notes(mesh, "without sharing their vertices, for example at (1, 0)")


def test_a_very_thin_coating_is_no_defect(tmp_path):
    points = [*SQUARE, (0, 1 + 1e-8), (1, 1 + 1e-8)]
    mesh = read_mesh(write_msh(tmp_path, points, triangles=[*HALVES, (3, 2, 5), (3, 5, 4)]))
    assert len(mesh.cells) == 4
    assert_notes(mesh)


def test_unused_points_may_hold_anything(tmp_path):
    mesh = read_mesh(write_msh(tmp_path, [(np.nan, 0, 7), *CUBE[:4]], triangles=np.array(HALVES) + 1, lines=[(1, 2)]))
    assert_measures(mesh, 1, 4, {1: 1}, {1: 1})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2 1 0 0", "2 1,0 0 0", "line 7: '1,0' is not a number; write a decimal point"),
        ("2 1 0 0", "2 one 0 0", "line 7: 'one' is not a number"),
        ("2 1 0 0", "1 1 0 0", "node 1 is defined twice"),
        ("$Nodes\n4", "$Nodes\n3", r"\$Nodes holds more data"),
        ("$Elements\n2", "$Elements\n1", "announces 1 elements but holds 2"),
        ("2 2 2 1 1", "2 34 2 1 1", "type 34, which is not supported"),
        ("$EndElements", "", r"\$Elements has no \$EndElements; the file is truncated"),
    ],
)
def test_bad_text(old, new, message, tmp_path):
    path = write_msh(tmp_path, SQUARE, triangles=HALVES)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_mesh(path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("part.msh", None, "no such file"),
        ("part.msh", "", "empty"),
        ("part.geo", "Point(1) = {0, 0, 0};", "gmsh -3 part.geo"),
        ("part.txt", "1", "no known format; known are .msh"),
        ("part.mesh", "MFEM mesh v1.0", "not a Medit file"),
        ("part.inp", "1 2 3", "not an Abaqus mesh"),
    ],
)
def test_not_a_mesh(name, content, message, tmp_path):
    if content is not None:
        (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        read_mesh(tmp_path / name)


def test_rows_match_where_their_packed_keys_would_overflow():
    table = np.array([[0, 5, 2**32 - 1], [1, 5, 2**32 - 1]])
    assert find_rows(table, np.array([[1, 5, 2**32 - 1], [2, 5, 2**32 - 1]])).tolist() == [1, -1]
