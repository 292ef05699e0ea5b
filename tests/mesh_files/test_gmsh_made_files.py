"""Files that the real Gmsh writes."""

import codecs
from dataclasses import replace

import pytest
from mesh_measures import assert_measures, assert_notes

from dynbc_petsc.mesh.files import read_mesh
from dynbc_petsc.mesh.files.gmsh_types import TYPES
from dynbc_petsc.parallel.errors import InputError

gmsh = pytest.importorskip("gmsh")
from gmsh_forms import FORMS, NUMBERS, add_box, gmsh_session  # noqa: E402


@pytest.mark.parametrize("name", FORMS)
def test_form(name, tmp_path, capfd):
    form = FORMS[name]
    path = form.write(tmp_path)
    capfd.readouterr()
    mesh = read_mesh(path)
    assert capfd.readouterr() == ("", "")
    assert mesh.points.shape[1] == form.dimension
    assert_measures(mesh, form.volume, form.boundary, form.regions, form.parts)
    assert_notes(mesh, *form.notes)


def test_groups_keep_name_and_number(tmp_path):
    mesh = read_mesh(FORMS["2d-4.1-binary"].write(tmp_path))
    assert {group.name: group.number for group in mesh.regions + mesh.parts} == NUMBERS


def test_element_types_are_those_of_gmsh():
    with gmsh_session({}):
        for kind, (shape, node_count) in TYPES.items():
            if shape.plural == "prisms" and node_count > 18:  # Gmsh writes these, but does not describe them
                continue
            _, dimension, _, nodes, _, corners = gmsh.model.mesh.getElementProperties(kind)
            assert (dimension, nodes, corners) == (shape.dimension, node_count, shape.corners), kind


RESAVED = {
    "utf-8 mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "latin-1 and crlf": lambda text: text.replace("\n", "\r\n").encode("latin-1"),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blanks": lambda text: text.replace("\n", " \t\n\n").rstrip().encode(),
}


@pytest.mark.parametrize("name", ["2d-4.1-text", "2d-2.2-text", "2d-abaqus", "2d-medit"])
def test_text_saved_again_by_an_editor(name, tmp_path):
    form = FORMS[name]
    text = form.write(tmp_path).read_text().replace("steel", "Stähle")
    regions = {"Stähle" if key == "steel" else key: size for key, size in form.regions.items()}
    path = tmp_path / f"COPY{form.suffix.upper()}"
    for resave in RESAVED.values():
        path.write_bytes(resave(text))
        assert_measures(read_mesh(path), form.volume, form.boundary, regions, form.parts)


def without_groups(form, *groups):
    return replace(form, after_meshing=lambda: gmsh.model.removePhysicalGroups(groups))


def test_a_body_that_gmsh_left_out_is_noted(tmp_path):
    mesh = read_mesh(without_groups(FORMS["3d-4.1-text"], (3, 2)).write(tmp_path))
    assert_measures(mesh, 1, 6, {"steel": 1}, {"left": 1})
    assert_notes(mesh, "no cells for the volumes 2", "surface elements are not faces of any cell", "ignored: 'right'")


@pytest.mark.parametrize("ghosts", [0, 1])
@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)])
def test_a_partitioned_mesh_is_read_whole_but_no_piece_of_it(version, binary, ghosts, tmp_path):
    form = FORMS["2d-partitioned"].saved(MshFileVersion=version, Binary=binary, PartitionCreateGhostCells=ghosts)
    assert_measures(read_mesh(form.write(tmp_path)), form.volume, form.boundary, form.regions, form.parts)
    form.saved(PartitionSplitMeshFiles=1).write(tmp_path, "split")
    for piece in 1, 2, 3:
        with pytest.raises(InputError, match=f"one piece of a mesh .* partition {piece}"):
            read_mesh(tmp_path / f"split_{piece}.msh")


def overlapping_boxes(dimension):
    add_box(dimension, 0)
    add_box(dimension, 0.6, 0.1)
    gmsh.model.occ.synchronize()


@pytest.mark.parametrize(
    ("form", "message"),
    [
        (without_groups(FORMS["3d-4.1-text"], (3, 1), (3, 2)), "no volume cells.*every volume into a physical group"),
        (without_groups(FORMS["2d-4.1-text"], (2, 1), (2, 2)), "only points and lines.*physical group"),
        (replace(FORMS["2d-4.1-text"], build=lambda: overlapping_boxes(2)), r"overlap: element \d+ at \("),
        (replace(FORMS["3d-4.1-text"], build=lambda: overlapping_boxes(3)), r"overlap: element \d+ at \("),
        (FORMS["2d-4.1-text"].saved(MshFileVersion=3), "format 3 is not supported"),
        (FORMS["2d-2.2-text"].saved(SaveParametric=1), "SaveParametric"),
    ],
)
def test_refused(form, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_mesh(form.write(tmp_path))
