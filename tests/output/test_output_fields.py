import os

import h5py
import numpy as np
import pytest
from synthetic import box, check_fields, piece, play
from vtk_check import check_with_vtk

from dynbc_petsc import InputError
from dynbc_petsc.output import read_fields
from dynbc_petsc.output.lagrange import is_negative, linear_cells


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("degree", range(1, 7))
def test_vtk_finds_the_values_inside_the_cells_of_changing_meshes(tmp_path, dim, degree):
    play(tmp_path, 4, dim=dim, degree=degree, size=1)
    check_fields(tmp_path, range(5), dim=dim, degree=degree, size=1)
    check_with_vtk(tmp_path, range(5), dim=dim, degree=degree, size=1)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_vtk_integrates_over_cells_of_either_orientation(tmp_path, dim, degree):
    reader = pytest.importorskip("vtkmodules.vtkIOHDF").vtkHDFReader()
    from vtkmodules.vtkFiltersParallel import vtkIntegrateAttributes

    play(tmp_path, 1, dim=dim, degree=degree)  # half of these cells are negative
    reader.SetFileName(str(tmp_path / "bulk.vtkhdf"))
    integrator = vtkIntegrateAttributes()
    integrator.SetInputConnection(reader.GetOutputPort())
    integrator.UpdateTimeStep(0.0)
    integrals = integrator.GetOutput().GetCellData()
    assert integrals.GetArray({2: "Area", 3: "Volume"}[dim]).GetValue(0) == pytest.approx(1, abs=1e-12)
    assert integrals.GetArray("indicator").GetValue(0) == pytest.approx(0.5, abs=1e-12)  # the integral of x
    bulk = read_fields(tmp_path)["bulk"]
    corners = bulk.points[bulk.cells[:, : dim + 1]]
    assert np.linalg.det(corners[:, 1:] - corners[:, :1]).min() > 0
    np.testing.assert_allclose(bulk.points[bulk.cells], bulk.nodes / degree @ corners, atol=1e-14)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_orientation_is_the_sign_of_the_determinant(dim):
    corners = np.random.default_rng(0).random((20_000, dim + 1, dim))
    found = is_negative(corners.reshape(-1, dim), np.arange(corners.size // dim).reshape(-1, dim + 1))
    np.testing.assert_array_equal(found, np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0)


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
