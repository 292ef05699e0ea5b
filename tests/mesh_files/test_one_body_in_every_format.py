"""The box (0,2) × (0,1)², with the regions `steel` and `copper` and the parts `left`, `right` and `top`, as Gmsh,
Netgen and meshio write it. A format without names has the groups under numbers."""

import subprocess
import sys
from dataclasses import replace
from importlib.util import find_spec

import meshio
import numpy as np
import pytest
from cases import problem
from mesh_measures import assert_measures, measures

import dynbc_petsc as dynbc
from dynbc_petsc.mesh.files import read_mesh

gmsh = pytest.importorskip("gmsh")
from gmsh_forms import FORMS, NUMBERS  # noqa: E402

SIZES = {"steel": 1, "copper": 1, "left": 1, "right": 1, "top": 2}
BY_NAME = {name: name for name in SIZES}
BY_NUMBER = {**NUMBERS, "top": 13}
EXACT = "min(3*x, 2 + x)"  # with the diffusion 1 in steel and 3 in copper

NETGEN = """
from netgen.occ import Box, Glue, OCCGeometry, X, Z
steel, copper = Box((0, 0, 0), (1, 1, 1)).mat("steel"), Box((1, 0, 0), (2, 1, 1)).mat("copper")
steel.faces.Min(X).name, copper.faces.Max(X).name = "left", "right"
steel.faces.Max(Z).name = copper.faces.Max(Z).name = "top"
mesh = OCCGeometry(Glue([steel, copper])).GenerateMesh(maxh=0.7)
mesh.Save("a.vol")
mesh.Save("a.vol.gz")
for suffix, name in {"inp": "Abaqus", "gmsh2": "Gmsh2", "gmsh": "Gmsh", "mesh": "Medit"}.items():
    mesh.Export(f"a.{suffix}", f"{name} Format")

from netgen.geom2d import SplineGeometry
plane = SplineGeometry()
plane.AddRectangle((0, 0), (2, 1), bcs=["long side", "right", "long side", "default"], leftdomain=2)
plane.SetMaterial(2, "steel")
plane.GenerateMesh(maxh=0.7).Save("plane.vol")
"""


def assert_body(path, titles, facets=None):
    """`titles` has, for each group, what the file calls it, or a list of the groups that make it up."""
    titles = {name: title if isinstance(title, list) else [title] for name, title in titles.items()}
    volume, boundary, regions, parts = measures(read_mesh(path, facets))
    assert (volume, boundary) == pytest.approx((2, 10), rel=1e-12)
    for name, size in SIZES.items():
        sizes = regions if name in ("steel", "copper") else parts
        assert sum(sizes[title] for title in titles[name]) == pytest.approx(size, rel=1e-12)
    conditions = {"left": {"type": "dirichlet", "value": 0}, "right": {"type": "flux", "value": 3},
                  "top": {"type": "dirichlet", "value": EXACT}}  # fmt: skip
    case = problem(
        regions={str(title): {"diffusion": 3} for title in titles["copper"]},
        surface={"type": "flux"},
        parts={str(title): table for name, table in conditions.items() for title in titles[name]},
        adapt={"strategy": "none"},
    )
    result = dynbc.solve(replace(case, mesh=dynbc.Mesh(file=path, facets=facets)))
    np.testing.assert_allclose(result.u([[0.5, 0.3, 0.2], [1.5, 0.6, 0.1], [2, 0, 0]]), [1.5, 3.5, 4], rtol=1e-6)


def write_with_gmsh(folder, suffix, **options):
    def build():
        FORMS["3d-4.1-text"].build()
        top = gmsh.model.getEntitiesInBoundingBox(-9, -9, 0.99, 9, 9, 9, 2)
        gmsh.model.addPhysicalGroup(2, [tag for _, tag in top], 13, "top")

    return replace(FORMS["3d-4.1-text"], build=build).saved(suffix, **options).write(folder)


@pytest.mark.parametrize(
    ("suffix", "options", "titles"),
    [
        *((".msh", {"MshFileVersion": version, "Binary": 1}, BY_NAME) for version in (2.2, 4.1)),
        *((".msh", {"MshFileVersion": version}, BY_NAME) for version in (2.2, 4.0, 4.1)),
        (".msh", {"MshFileVersion": 1}, BY_NUMBER),
        *((suffix, {}, BY_NAME) for suffix in (".inp", ".med", ".unv")),
        *((suffix, {"SaveElementTagType": 2}, BY_NUMBER) for suffix in (".bdf", ".mesh", ".vtk")),
    ],
)
def test_from_gmsh(suffix, options, titles, tmp_path):
    assert_body(write_with_gmsh(tmp_path, suffix, **options), titles)


@pytest.fixture(scope="module")
def from_netgen(tmp_path_factory):
    """Netgen runs in a process of its own, since it brings another OpenCASCADE than Gmsh."""
    if not find_spec("netgen"):
        pytest.skip("Netgen is not installed")
    folder = tmp_path_factory.mktemp("netgen")
    subprocess.run([sys.executable, "-c", NETGEN], cwd=folder, check=True, capture_output=True, timeout=100)
    return folder


@pytest.mark.parametrize("name", ["a.vol", "a.vol.gz", "a.inp"])
def test_from_netgen_with_names(name, from_netgen):
    assert_body(from_netgen / name, BY_NAME)


def test_a_plane_mesh_from_netgen(from_netgen):
    assert_measures(read_mesh(from_netgen / "plane.vol"), 2, 6, {"steel": 2}, {"long side": 4, "right": 1, 4: 1})


@pytest.mark.parametrize("name", ["a.gmsh2", "a.gmsh", "a.mesh"])
def test_from_netgen_with_a_number_for_each_face_and_solid(name, from_netgen):
    mesh = read_mesh(from_netgen / name)
    regions = {group.number: mesh.points[mesh.cells[group.members]] for group in mesh.regions}
    parts = {group.number: mesh.points[group.members] for group in mesh.parts}

    def within(groups, axis, low, high):
        return [number for number, x in groups.items() if low <= x[..., axis].min() and x[..., axis].max() <= high]

    titles = {"steel": within(regions, 0, 0, 1), "copper": within(regions, 0, 1, 2), "left": within(parts, 0, 0, 0),
              "right": within(parts, 0, 2, 2), "top": within(parts, 2, 1, 1)}  # fmt: skip
    assert_body(from_netgen / name, titles)


@pytest.fixture(scope="module")
def body(tmp_path_factory):
    """The points, and the tetrahedra and the triangles with their tags."""
    source = meshio.read(write_with_gmsh(tmp_path_factory.mktemp("body"), ".msh", MshFileVersion=2.2), "gmsh")
    cells = [(kind, source.get_cells_type(kind)) for kind in ("tetra", "triangle")]
    return source.points, cells, [source.get_cell_data("gmsh:physical", kind) for kind, _ in cells]


@pytest.mark.parametrize(
    ("name", "array", "options"),
    [
        ("a.mesh", "medit:ref", {}),
        ("a.meshb", "medit:ref", {}),
        ("a.vtu", "region", {}),
        *(("a.vtk", "region", {"file_format": kind, "binary": b}) for kind in ("vtk", "vtk42") for b in (True, False)),
        ("a.xdmf", "region", {}),
        ("a.vol", "netgen:index", {}),
        ("a.med", "cell_tags", {}),
        *(("a.bdf", "nastran:ref", {"cell_format": kind}) for kind in ("fixed-small", "fixed-large")),
        *(("a.msh", "gmsh:physical", {"file_format": "gmsh22", "binary": binary}) for binary in (True, False)),
    ],
)
def test_from_meshio_with_numbers(name, array, options, body, tmp_path):
    points, cells, tags = body
    meshio.write(tmp_path / name, meshio.Mesh(points, cells, cell_data={array: tags}), **options)
    assert_body(tmp_path / name, BY_NUMBER)


@pytest.mark.parametrize(("version", "array"), [("4.0", "gmsh:physical"), ("2.2", "region")])
def test_from_meshio_as_element_data(version, array, body, tmp_path):
    points, cells, tags = body
    meshio.gmsh.write(tmp_path / "a.msh", meshio.Mesh(points, cells, cell_data={array: tags}), version)
    assert_body(tmp_path / "a.msh", BY_NUMBER)


def test_from_meshio_as_gmsh_4(tmp_path):
    source = meshio.read(write_with_gmsh(tmp_path, ".msh"), "gmsh")
    meshio.write(tmp_path / "a.msh", source, "gmsh")
    assert_body(tmp_path / "a.msh", BY_NAME)


@pytest.mark.parametrize("name", ["a.inp", "a.med", "a.vtu"])
def test_from_meshio_with_names(name, body, tmp_path):
    points, cells, tags = body
    sets = {title: [np.flatnonzero(own == number) for own in tags] for title, number in BY_NUMBER.items()}
    source = meshio.Mesh(points, cells, cell_sets=sets)
    if name == "a.med":
        source.cell_data["cell_tags"] = [-own for own in tags]
        source.cell_tags = {-number: [title] for title, number in BY_NUMBER.items()}
    meshio.write(tmp_path / name, source)
    assert_body(tmp_path / name, BY_NAME)


def test_from_meshio_as_exodus(body, tmp_path):
    """meshio writes no side sets and no names of blocks."""
    pytest.importorskip("netCDF4")
    points, ((_, cells), (_, faces)), (regions, parts) = body
    nodes = {name: np.unique(faces[parts == BY_NUMBER[name]]) for name in ("left", "right", "top")}
    blocks = [("tetra", cells[regions == number]) for number in (1, 2)]
    meshio.write(tmp_path / "a.exo", meshio.Mesh(points, blocks, point_sets=nodes))
    assert_body(tmp_path / "a.exo", {**BY_NAME, "steel": 0, "copper": 1})


@pytest.mark.parametrize(("name", "array"), [("a.xdmf", "region"), ("a.xml", "region"), ("a.node", "tetgen:ref")])
def test_from_meshio_with_the_facets_in_a_second_file(name, array, body, tmp_path):
    """To DOLFIN's and TetGen's files meshio writes only the cells."""
    points, cells, tags = body
    for file, own, key in (name, 0, array), ("facets.xdmf", 1, "region"):
        meshio.write(tmp_path / file, meshio.Mesh(points, [cells[own]], cell_data={key: [tags[own]]}))
    assert_body(tmp_path / name, BY_NUMBER, tmp_path / "facets.xdmf")
