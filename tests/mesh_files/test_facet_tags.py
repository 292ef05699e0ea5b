"""Tags of facets: in a second file, and between cells."""

import meshio
import numpy as np
import pytest
from mesh_measures import assert_measures, measure, write_msh

from dynbc_petsc import Mesh
from dynbc_petsc.mesh.files import read_mesh
from dynbc_petsc.parallel.errors import InputError

SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)], float)
HALVES = [(0, 1, 2), (0, 2, 3)]


def write_facets(folder, points, lines, tags):
    meshio.write(folder / "facets.xdmf", meshio.Mesh(points, [("line", lines)], cell_data={"markers": [tags]}))
    return folder / "facets.xdmf"


def test_a_group_on_the_boundary_and_inside_is_a_part_and_an_interface(tmp_path):
    mesh = read_mesh(write_msh(tmp_path, SQUARE, triangles=HALVES, lines=[(0, 1), (0, 2), (2, 0)]))
    assert_measures(mesh, 1, 4, {1: 1}, {1: 1})
    assert [(group.name, group.number, group.members.tolist()) for group in mesh.interfaces] == [(None, 1, [[0, 2]])]


def test_a_second_file_with_points_of_its_own(tmp_path):
    facets = write_facets(tmp_path, SQUARE[[2, 0, 1]], [(1, 2), (2, 0), (0, 1)], [7, 7, 8])
    mesh = read_mesh(write_msh(tmp_path, SQUARE, triangles=HALVES), facets)
    assert_measures(mesh, 1, 4, {1: 1}, {7: 2})
    assert measure(mesh.points, mesh.interfaces[0].members) == pytest.approx(np.sqrt(2))


def test_a_second_file_is_not_matched_with_unused_points(tmp_path):
    facets = write_facets(tmp_path, SQUARE[:2], [(0, 1)], [7])
    path = write_msh(tmp_path, [*SQUARE, *SQUARE], triangles=np.add(HALVES, 4))
    assert_measures(read_mesh(path, facets), 1, 4, {1: 1}, {7: 1})


def test_a_second_file_of_another_mesh(tmp_path):
    facets = write_facets(tmp_path, 2 * SQUARE, [(0, 1)], [7])
    with pytest.raises(InputError, match=r"facets.xdmf: the point \(2, 0\) is no vertex"):
        read_mesh(write_msh(tmp_path, SQUARE, triangles=HALVES), facets)


def test_a_second_file_without_facets(tmp_path):
    path = write_msh(tmp_path, SQUARE, triangles=HALVES)
    with pytest.raises(InputError, match="tagged elements of dimension 1"):
        read_mesh(path, path)


def test_a_built_in_shape_has_no_second_file():
    with pytest.raises(InputError, match="mesh.facets goes with mesh.file"):
        Mesh(shape="square", facets="facets.xdmf")
