"""Nastran, UNV, Exodus, MED, TetGen, Triangle and DOLFIN, with what their own programs put into them."""

import gzip
import sys

import h5py
import meshio
import numpy as np
import pytest
import written_by_hand as by_hand
from mesh_measures import assert_measures, assert_notes, measures, write_msh

from dynbc_petsc.mesh.files import read_mesh
from dynbc_petsc.parallel.errors import InputError

NAMED = {"steel": 1, "copper": 1}, {"left": 1, "right": 1}
NUMBERED = {1: 1, 2: 1}, {11: 1, 12: 1}


def test_nastran_names_beside_text_in_another_encoding(tmp_path):
    text = by_hand.NASTRAN.replace(" : copper", "\xa0: Güte\0").encode()
    by_hand.nastran(tmp_path).write_bytes("$ Stähle\n".encode("latin-1") + text)
    assert measures(read_mesh(tmp_path / "a.bdf"))[2] == {"steel": 1, "Güte": 1}


def test_nastran(tmp_path):
    mesh = read_mesh(by_hand.nastran(tmp_path))
    assert_measures(mesh, 2, 6, NAMED[0], {})
    assert_notes(mesh, "CELAS2 are ignored", "split")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("grid,3,,", "grid,3,7,", "line 9: 'GRID' cannot be read: it uses the coordinate system 7"),
        ("grid,3,,.2+1,0.D0", "GRID 3 0 2. 0.", "line 9: .* not supported"),
        ("grid,3,,.2+1,0.D0", "=,*1,,*1.,==", "line 9: .* not supported"),
        ("CQUAD4 ", "CQUADX ", "'CQUADX' .* not supported"),
        ("more nodes.dat", "a.bdf", "includes itself"),
        ("more nodes.dat", "b.dat", "b.dat does not exist"),
    ],
)
def test_nastran_refused(old, new, message, tmp_path):
    by_hand.nastran(tmp_path).write_text(by_hand.NASTRAN.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_mesh(tmp_path / "a.bdf")


def test_unv(tmp_path):
    mesh = read_mesh(by_hand.unv(tmp_path))
    assert_measures(mesh, 2, 6, *NAMED)
    assert_notes(mesh, "such as springs", "split")


@pytest.mark.parametrize("segments", [".poly", ".edge"])
def test_triangle(segments, tmp_path):
    mesh = read_mesh(by_hand.triangle(tmp_path, segments).with_suffix(".node"))
    assert_measures(mesh, 2, 6, *NUMBERED)
    assert_notes(mesh)
    assert_measures(read_mesh((tmp_path / "a.1.ele").rename(tmp_path / "a.1.ELE")), 2, 6, *NUMBERED)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("neighbours", ["", " 1 -1"])
def test_tetgen(order, neighbours, tmp_path):
    points = [*np.eye(4, 3, -1), *np.full((6 * (order - 1), 3), 0.25)]
    nodes = "".join(f"{n} {x} {y} {z}\n" for n, (x, y, z) in enumerate(points, 1))
    (tmp_path / "a.node").write_text(f"{len(points)} 3 0 0\n{nodes}")
    (tmp_path / "a.ele").write_text(f"1 {len(points)} 1\n1 {' '.join(map(str, range(1, len(points) + 1)))} -3\n")
    rows = [f"{face}{' 5 6 7' * (order - 1)} {tag}{neighbours}\n" for face, tag in (("1 1 2 3", -1), ("2 1 2 4", 0))]
    (tmp_path / "a.face").write_text("2 1\n" + "".join(rows))
    assert_measures(read_mesh(tmp_path / "a.ele"), 1 / 6, (3 + np.sqrt(3)) / 2, {-3: 1 / 6}, {-1: 0.5})


def test_dolfin_with_domains_and_compressed(tmp_path):
    (tmp_path / "b.xml.gz").write_bytes(gzip.compress(by_hand.dolfin(tmp_path).read_bytes()))
    assert_measures(read_mesh(tmp_path / "b.xml.gz"), 2, 6, *NUMBERED)


@pytest.mark.parametrize(
    "tags",
    [[0, 11, 0, 0, 0, 0, 12, 0, 0], [0, 0, 0, 0, 11, 12, 0, 0, 0]],
    ids=["edges sorted by their vertices", "edges as the cells meet them"],
)
def test_dolfin_with_mesh_functions(tags, tmp_path):
    path = by_hand.dolfin(tmp_path, domains=False)
    (tmp_path / "a_physical_region.xml").write_text(by_hand.mesh_function(2, [1, 1, 2, 2]))
    (tmp_path / "a_walls.xml").write_text(by_hand.mesh_function(1, tags))
    assert_notes(read_mesh(path), "'a_walls.xml' beside it")
    assert_measures(read_mesh(path, tmp_path / "a_walls.xml"), 2, 6, *NUMBERED)
    (tmp_path / "a_walls.xml").rename(tmp_path / "a_facet_region.xml")
    assert_measures(read_mesh(path), 2, 6, *NUMBERED)
    (tmp_path / "a_facet_region.xml").write_text(by_hand.mesh_function(1, tags[:-1]))
    with pytest.raises(InputError, match="do not fit the mesh"):
        read_mesh(path)


@pytest.mark.parametrize(
    "options",
    [{}, {"file_format": "NETCDF4"}, {"file_format": "NETCDF3_64BIT_DATA"}, {"offset": 2},
     {"kinds": ("SHELL4", "TRISHELL3"), "offset": 2}],
)  # fmt: skip
def test_exodus(options, tmp_path):
    mesh = read_mesh(by_hand.exodus(tmp_path, **options))
    assert_measures(mesh, 2, 6, *NAMED)
    assert [group.number for group in mesh.regions + mesh.parts] == [10, 20, 10, 20]


@pytest.mark.parametrize(
    ("kind", "corners", "sides"),
    [
        ("TETRA", [0, 1, 3, 4], ["124", "234", "143", "132"]),
        ("PYRAMID5", [0, 1, 2, 3, 4], ["125", "235", "345", "415", "1432"]),
        ("WEDGE6", [0, 1, 3, 4, 5, 7], ["1254", "2365", "1463", "132", "456"]),
        ("HEX8", range(8), ["1265", "2376", "3487", "1584", "1432", "5678"]),
    ],
)
def test_the_numbers_of_exodus_s_sides(kind, corners, sides, tmp_path):
    cube = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])
    side_sets = {nodes: ([1], [side]) for side, nodes in enumerate(sides, 1)}
    path = by_hand.write_exodus(tmp_path / "a.e", cube[corners], {"body": (kind, [range(len(corners))])}, side_sets)
    found = {part.name: set(map(str, part.members.ravel() + 1)) for part in read_mesh(path).parts}
    assert found == {nodes: set(nodes) for nodes in sides}


def test_one_piece_of_a_split_exodus_mesh(tmp_path):
    path = by_hand.exodus(tmp_path)
    with pytest.importorskip("netCDF4").Dataset(path, "a") as file:
        file.createDimension("num_elems_global", 6)
    with pytest.raises(InputError, match="one piece"):
        read_mesh(path)


def test_a_missing_package_is_named(tmp_path, monkeypatch):
    (tmp_path / "a.exo").write_bytes(b"CDF\2")
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    with pytest.raises(InputError, match="needs the package netCDF4; install it with `pip install netCDF4`"):
        read_mesh(tmp_path / "a.exo")


def test_med_with_groups_of_nodes_and_cells_of_no_family(tmp_path):
    cells, tags = [("triangle", by_hand.TRIANGLES), ("line", [(0, 3)])], [[0] * 4, [-1]]
    source = meshio.Mesh(by_hand.POINTS, cells, {"point_tags": [0, 0, 1, 0, 0, 1]}, {"cell_tags": tags})
    source.cell_tags, source.point_tags = {-1: ["left", "ends"], -2: ["unused"]}, {1: ["right"]}
    meshio.write(tmp_path / "a.med", source)
    with h5py.File(tmp_path / "a.med", "r+") as file:
        del file["FAS/mesh/ELEME/FAM_-2_unused/GRO"]
        del next(iter(file["ENS_MAA/mesh"].values()))["MAI/TR3/FAM"]
        file["FAS/mesh/ELEME/FAM_-1_left_ends/GRO/NOM"][1] = np.frombuffer("côté".encode().ljust(80), np.int8)
    assert_measures(read_mesh(tmp_path / "a.med"), 2, 6, {}, {"left": 1, "côté": 1, "right": 1})


def with_names(path, *names):
    section = "\n".join(["$PhysicalNames", str(len(names)), *names, "$EndPhysicalNames", "$Nodes"])
    path.write_text(path.read_text().replace("$Nodes", section).replace("1 1 2 1 1", "1 1 2 2 2"))
    return read_mesh(path)


def test_gmsh_groups_of_one_name_are_known_by_it_and_by_their_numbers(tmp_path):
    path = write_msh(tmp_path, by_hand.POINTS, lines=[(0, 3), (0, 1), (1, 2)], triangles=by_hand.TRIANGLES)
    mesh = with_names(path, '1 1 "wall"', '1 2 "wall"')
    assert measures(mesh)[3] == pytest.approx({"wall": 3, 1: 2, 2: 1})
    assert_notes(mesh, "2 parts are named 'wall'")


def test_gmsh_names_without_a_dimension(tmp_path):
    path = write_msh(tmp_path, by_hand.POINTS, lines=[(0, 3)], triangles=by_hand.TRIANGLES)
    assert_measures(with_names(path, '1"body"', '2 "left"'), 2, 6, {"body": 2}, {"left": 1})
