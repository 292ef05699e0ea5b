"""Abaqus input as Abaqus/CAE and people write it."""

import numpy as np
import pytest
from mesh_measures import assert_measures, assert_notes, measures

from dynbc_petsc.mesh.files import read_mesh
from dynbc_petsc.parallel.errors import InputError

PLATE = """\
*Heading
 a plate, 2 by 1
*node, nset=Bottom
10, 0., 0.
20, 1., 0.
** a comment among the data
30, 2.D0, 0., 0.
*NODE
40, 0., 1.
50, 1., 1.
60, 2., 1.,
*Element, type=DC2D4,
  elset=steel
1, 10, 20,
   50, 40
*Element, type=DC2D3
2, 20, 30, 60
4, 20, 60, 50
*Elset, elset="soft, red copper", generate
2, 4, 2
*Elset, elset=all
STEEL, 2
*Elset, elset=ALL
4,
*Surface, name=left
steel, S4
*Surface, type=ELEMENT, name=skin
"soft, red copper",
*Nset, nset=right
30, 60
*Surface, type=NODE, name=ends
right, 1.
10
40
*Nset, nset=steel, elset=steel
*Step
*Node Output
NT
*End Step
"""

ASSEMBLY = """\
*Part, name=Brick
*Node
1, 0, 0, 0
2, 1, 0, 0
3, 1, 2, 0
4, 0, 2, 0
5, 0, 0, 3
6, 1, 0, 3
7, 1, 2, 3
8, 0, 2, 3
*Element, type=C3D8R
1, 1, 2, 3, 4, 5, 6, 7, 8
*Elset, elset=clay
1
*End Part
*Assembly, name=Assembly
*Instance, name=Brick-1, part=Brick
*End Instance
*Instance, name=Brick-2, part=Brick
 5., 0., 0.
 0., 0., 0., 0., 0., 1., 90.
*End Instance
*Elset, elset=_side_S4, internal, instance=Brick-2
1
*Surface, type=ELEMENT, name=side
_side_S4, S4
*Surface, name=lids
Brick-1.clay, S1
Brick-2.1, S2
*End Assembly
"""


def read(folder, text):
    (folder / "job.inp").write_text(text)
    return read_mesh(folder / "job.inp")


def assert_plate(mesh):
    regions = {"steel": 1, "soft, red copper": 1, "all": 2}
    assert_measures(mesh, 2, 6, regions, {"left": 1, "skin": 3, "Bottom": 2, "right": 1, "ends": 2})
    assert_notes(mesh, "1 quadrilaterals are split")


def test_sets_and_surfaces(tmp_path):
    assert_plate(read(tmp_path, PLATE))


def test_shortened_words(tmp_path):
    text = PLATE
    for word, short in {"*Elset": "*EL S", "generate": "gen", "*Surface": "*surf", "*Element": "*Elem", "*Nset": "*nse",
                        "type=NODE": "ty=No", "type=ELEMENT": "t y=el", "elset=": "els=", "name=": "na=",
                        "*NODE\n": "*NOD\n"}.items():  # fmt: skip
        text = text.replace(word, short)
    assert_plate(read(tmp_path, text))


@pytest.mark.parametrize(("operation", "length"), [("UNION", 3), ("INTER", 1), ("difference", 1)])
def test_combined_surfaces(operation, length, tmp_path):
    surfaces = f"*Surface, name=a\n1, S4\n1, S1\n*Surface, name=b\n1, S1\n2, S1\n*Surface, name=c, combine={operation}"
    mesh = read(tmp_path, PLATE.replace("*Step", f"{surfaces}\na, b\n*Step"))
    assert measures(mesh)[3]["c"] == pytest.approx(length)


def test_spherical_coordinates(tmp_path):
    nodes = "*Node, system=S\n1, 0, 0, 0\n2, 1, 0, 0\n3, 2, 90, 0\n4, 6, 45, 30\n"
    assert measures(read(tmp_path, nodes + "*Element, type=DC3D4\n1, 1, 2, 3, 4"))[0] == pytest.approx(1)


def test_springs_beams_and_analytical_surfaces_get_notes(tmp_path):
    extras = """*Element, type=SPRING2, elset=springs\n1, Brick-1.1, Brick-2.3\n*Element, type=CONN3D2\n2, , Brick-1.2
        *Element, type=B31\n3, Brick-1.1, Brick-2.1, Brick-1.2\n*Surface, type=SEGMENTS, name=die\nSTART, 0, 0\n"""
    mesh = read(tmp_path, ASSEMBLY.replace("*End Assembly", extras))
    assert_measures(mesh, 12, 44, {"clay": 12}, {"side": 6, "lids": 4})
    assert_notes(mesh, "3 elements that are neither", "ignored: 'springs', 'die'", "are split", "2 separate bodies")


def test_included_files(tmp_path):
    nodes, triangles = "40, 0., 1.\n50, 1., 1.\n", "2, 20, 30, 60\n4, 20, 60, 50\n"
    (tmp_path / "nodes.txt").write_text(nodes)
    (tmp_path / "triangles.txt").write_text(triangles)
    text = PLATE.replace(nodes, "*Include, input=nodes.txt\n").replace("\n" + triangles, ", input=triangles.txt\n")
    assert_plate(read(tmp_path, text))


def test_instances_are_put_in_their_places(tmp_path):
    mesh = read(tmp_path, ASSEMBLY)
    assert_measures(mesh, 12, 44, {"clay": 12}, {"side": 6, "lids": 4})
    side = mesh.points[mesh.parts[0].members].reshape(-1, 3)
    np.testing.assert_allclose([side.min(axis=0), side.max(axis=0)], [[-2, 6, 0], [0, 6, 3]], atol=1e-14)


def test_parts_with_no_assembly(tmp_path):
    assert_measures(read(tmp_path, ASSEMBLY.partition("*Assembly")[0]), 6, 22, {"clay": 6}, {})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("DC2D3", "COH2D4", "line 16 of job.inp: the element type COH2D4 is not supported"),
        ("4, 20, 60, 50", "4, 20, 60", "line 16 of job.inp: each element needs a number and 3 nodes"),
        ("4, 20, 60, 50", "4, 20, 60, 70", "element 4 uses a node that"),
        ("4, 20, 60, 50", "2, 20, 60, 50", "element 2 is defined twice"),
        ("50, 1., 1.", "50, 1.", "line 10 is not a node's number"),
        ("50, 1., 1.", "50, 1., l.", "line 10: 'l.' is not a number"),
        ("50, 1., 1.", "50, , 1., 0.", "left blank"),
        ("steel, S4", "iron, S4", "no ELSET named 'iron'"),
        ("steel, S4", "steel, S6", "face S6, which quadrilaterals lack"),
        ("2, 4, 2", "2, 4000000000", "at most"),
        ("*Step", "*Elg\n1, 4", "ELGEN .* not supported"),
        ("*Step", "*El, elset=a\n1", "'El' is ambiguous; it may mean ELEMENT, ELSET"),
        ("generate", "in", "'in' is ambiguous; it may mean INSTANCE, INTERNAL"),
        ("generate", "genrate", "line 19 of job.inp: 'genrate' is not supported"),
        ("DC2D3", "DC2D3, offset=100", "'offset' is not supported"),
        ("name=left", "name=left, crop", "'crop' is not supported"),
        ("*Step", "*Elgen\n1, 4", "ELGEN .* not supported"),
        ("*Step", "*Include, input=job.inp", "includes itself"),
        ("*Step", "*Include, input=other.inp", "there is no file .*other.inp"),
        ("*Step", "*Part, name=cut", "truncated"),
    ],
)
def test_refused(old, new, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, PLATE.replace(old, new))
