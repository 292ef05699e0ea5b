"""Compares a synthetic run's series, as VTK's own reader sees them, with the known values."""

import numpy as np
import pytest
from synthetic import STEP_SIZE, exact, frame


def check_with_vtk(directory, steps, times=None, dim=2, degree=2, **shape):
    reading = pytest.importorskip("vtkmodules.vtkIOHDF")
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonCore import reference
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline

    for name, field in ("bulk", "u"), ("surface", "p"), ("multiplier", "lambda"):
        reader = reading.vtkHDFReader()
        reader.SetFileName(str(directory / f"{name}.vtkhdf"))
        reader.UpdateInformation()
        stored_times = reader.GetOutputInformation(0).Get(Pipeline.TIME_STEPS())
        assert list(stored_times) == (times or [step * STEP_SIZE for step in steps])
        for step, time in zip(steps, stored_times, strict=True):
            reader.UpdateTimeStep(time)
            grid, expected = reader.GetOutputDataObject(0), frame(step, dim, degree, **shape)[name]
            assert grid.GetNumberOfCells() == len(expected.cells)
            values = vtk_to_numpy(grid.GetPointData().GetArray(field))
            np.testing.assert_array_equal(values, expected.point_data[field])
            for key, data in expected.cell_data.items():
                np.testing.assert_array_equal(vtk_to_numpy(grid.GetCellData().GetArray(key)), data)
            # VTK's own shape functions give the straight cell and the polynomial only if the nodes are in its order.
            inside = [0.17, 0.29, 0.11][: expected.dim]
            for number in 0, len(expected.cells) - 1:
                cell, place, weights = grid.GetCell(number), [0.0] * 3, [0.0] * len(expected.nodes)
                cell.EvaluateLocation(reference(0), (inside + [0, 0])[:3], place, weights)
                corners = expected.points[expected.cells[number, : expected.dim + 1]]
                if name == "bulk" and np.linalg.det(corners[1:] - corners[0]) < 0:
                    corners[:2] = corners[1::-1]
                np.testing.assert_allclose(place[:dim], [1 - sum(inside), *inside] @ corners, atol=1e-12)
                found = weights @ values[[cell.GetPointId(j) for j in range(len(weights))]]
                assert found == pytest.approx(exact(np.array([place]), step * STEP_SIZE, expected.degree)[0], abs=1e-11)
