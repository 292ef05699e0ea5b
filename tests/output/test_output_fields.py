import os

import h5py
import numpy as np
import pytest
from synthetic import box, check_fields, piece, play
from vtk_check import check_with_vtk

from dynbc_petsc import InputError
from dynbc_petsc.output import read_fields
from dynbc_petsc.output.lagrange import linear_cells


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("degree", range(1, 7))
def test_vtk_finds_the_values_inside_the_cells_of_changing_meshes(tmp_path, dim, degree):
    play(tmp_path, 4, dim=dim, degree=degree, size=1)
    check_fields(tmp_path, range(5), dim=dim, degree=degree, size=1)
    check_with_vtk(tmp_path, range(5), dim=dim, degree=degree, size=1)


def test_the_level_is_the_time_of_a_stationary_series(tmp_path):
    play(tmp_path, 3, stationary=True)
    check_with_vtk(tmp_path, range(4), times=[0, 1, 2, 3])


def test_every_nth_and_the_final_report_have_frames(tmp_path):
    play(tmp_path, 7, output={"every": 3})
    check_fields(tmp_path, [0, 3, 6, 7])
    assert read_fields(tmp_path)["bulk"].cell_data["indicator"].min() > 0.7
    with pytest.raises(InputError, match="step 4 has no fields.*0, 3, 6, 7"):
        read_fields(tmp_path, 4)


def test_every_zero_writes_no_fields(tmp_path):
    play(tmp_path, 2, output={"every": 0})
    assert sorted(os.listdir(tmp_path)) == [".lock", "history.csv", "run.json"]
    with pytest.raises(InputError, match="no fields"):
        read_fields(tmp_path)


def test_what_has_not_changed_is_not_written_again(tmp_path):
    play(tmp_path, 5)
    with h5py.File(tmp_path / "bulk.vtkhdf") as file:
        assert file["VTKHDF/NumberOfCells"][:].tolist() == [8, 18]
        assert len(file["VTKHDF/CellData/region"]) == 8 + 18
        assert len(file["VTKHDF/CellData/indicator"]) == 3 * (8 + 18)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("degree", [1, 2, 5])
def test_linear_cells_tile_a_cell_and_keep_its_orientation(dim, degree):
    cell = piece(box(dim, 1)[:1], degree, "u", 0, None)
    corners = cell.points[linear_cells(cell)]
    np.testing.assert_allclose(np.linalg.det(corners[:, 1:] - corners[:, :1]), [degree**-dim] * degree**dim)
    assert len(np.unique(corners.mean(axis=1).round(9), axis=0)) == degree**dim
