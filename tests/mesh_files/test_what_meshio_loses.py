"""Why each reader of our own exists. When one of these tests fails, meshio may be able to take that reader's place."""

from pathlib import Path

import meshio
import numpy as np
import pytest
import written_by_hand as by_hand
from mesh_measures import measures

from dynbc_petsc.mesh.files import read_mesh

gmsh = pytest.importorskip("gmsh")
from gmsh_forms import FORMS, gmsh_session  # noqa: E402


@pytest.mark.parametrize("name", ["2d-save-all", "2d-4.0", "2d-1"])
def test_gmsh_files_are_rejected(name, tmp_path):
    with pytest.raises((ValueError, meshio.ReadError)):
        meshio.gmsh.read(FORMS[name].write(tmp_path))


def test_a_second_physical_group_is_missing_from_the_tags(tmp_path):
    tags = meshio.gmsh.read(FORMS["2d-overlapping-groups"].write(tmp_path)).cell_data["gmsh:physical"]
    assert all(len(set(own)) == 1 for own in tags) and len(set(np.concatenate(tags))) < 6


def test_abaqus_surfaces_are_dropped(tmp_path):
    path = tmp_path / "a.inp"
    path.write_text((Path(__file__).parent / "faults/abaqus-extras/sets.inp").read_text().replace("DC3D8", "C3D8"))
    source = meshio.abaqus.read(path)
    assert "ab" in measures(read_mesh(path))[3]
    assert "ab" not in {*source.cell_sets, *source.point_sets}


def test_medit_version_1_loses_digits(tmp_path):
    path = tmp_path / "a.mesh"
    vertices = "Vertices\n3\n1e7 0 0\n10000000.25 0 0\n1e7 1 0"
    path.write_text(f"MeshVersionFormatted 1\nDimension 2\n{vertices}\nTriangles\n1\n1 2 3 0\nEnd\n")
    assert measures(read_mesh(path))[0] == pytest.approx(0.125)
    assert np.ptp(meshio.medit.read(path).points[:, 0]) == 0


def test_xdmf_with_two_grids_is_rejected(tmp_path):
    text = (Path(__file__).parent / "faults/negative-tags/m.xdmf").read_text()
    (tmp_path / "a.xdmf").write_text(text.replace("</Domain>", text[text.index("<Grid") : text.index("</Xdmf>")]))
    assert measures(read_mesh(tmp_path / "a.xdmf"))[0] == pytest.approx(1)
    with pytest.raises(meshio.ReadError):
        meshio.xdmf.read(tmp_path / "a.xdmf")


def test_exodus_names_and_side_sets_are_dropped(tmp_path):
    path = by_hand.exodus(tmp_path)
    with pytest.importorskip("netCDF4").Dataset(path, "a") as file:
        file.createDimension("num_nodes", 6)
    source = meshio.exodus.read(path)
    assert [block.dim for block in source.cells] == [2, 2]
    assert source.cell_sets == source.cell_data == source.point_sets == source.field_data == {}


def test_nastran_elements_in_large_fields_are_dropped(tmp_path):
    source = meshio.Mesh(np.eye(4, 3), [("tetra", [range(4)])])
    meshio.write(tmp_path / "a.bdf", source, cell_format="fixed-large")
    assert len(read_mesh(tmp_path / "a.bdf").cells) == 1
    assert meshio.nastran.read(tmp_path / "a.bdf").cells == []


def test_triangle_s_files_are_rejected(tmp_path):
    with pytest.raises(meshio.ReadError, match="3D"):
        meshio.tetgen.read(by_hand.triangle(tmp_path))


def test_dolfin_domains_are_dropped(tmp_path):
    assert meshio.dolfin.read(by_hand.dolfin(tmp_path)).cell_data == {}


def test_salome_s_unv_groups_are_dropped_even_by_gmsh(tmp_path):
    assert ".unv" not in meshio.extension_to_filetypes
    with gmsh_session({}):
        gmsh.open(str(by_hand.unv(tmp_path)))
        assert "steel" not in {gmsh.model.getPhysicalName(*group) for group in gmsh.model.getPhysicalGroups()}
