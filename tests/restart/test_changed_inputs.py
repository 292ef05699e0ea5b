"""Restarts whose files or end have changed since the checkpoint."""

import pytest
from restarting import Witness
from thermal.heat_cases import FIXED, run, write_box

import dynbc_petsc as dynbc
from dynbc_petsc.parallel.errors import Stopped


def warming(directory, end):
    output = f'output = {{directory = "{directory}", lines = [[[0, 0], [1, 1]]]}}'
    return FIXED, output, f"bulk.source = 1\nsurface.source = 1\ntime = {{end = {end}, step = 1}}"


def test_the_same_cells_with_a_part_elsewhere_are_another_mesh(comm, shared_path):
    def mesh(axis):
        return write_box(comm, shared_path / "m.msh", [[0, 0.5, 1]] * 2, parts={"side": lambda *x: x[axis] == 0})

    run(mesh(axis=0), *warming(shared_path / "results", 1), restart=True)
    with pytest.raises(dynbc.InputError, match="cannot restart: the first mesh"):
        run(mesh(axis=1), *warming(shared_path / "results", 2), restart=True)


def test_the_lines_of_an_earlier_end_go_once_the_run_passes_it(comm, shared_path):
    mesh, line = 'mesh.shape = "square"', shared_path / "line_1.csv"
    run(mesh, *warming(shared_path, 1), restart=True)
    assert line.exists()
    with pytest.raises(Stopped):
        run(mesh, *warming(shared_path, 3), restart=True, observers=[Witness(comm, stop_at=2)])
    assert not line.exists()
