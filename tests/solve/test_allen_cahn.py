"""The worked application in apps/allen_cahn."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from cases import FIXED, solve
from launch import ROOT, mpirun

import dynbc_petsc as dynbc
from apps.allen_cahn.model import AllenCahn, EnergyLog


def test_the_energy_of_a_linear_function():
    model = AllenCahn(width=0.1)
    result = solve(solution={"initial": "x"}, time={"end": 1e-14, "step": 1e-14}, adapt=FIXED)
    exact = 0.1**2 / 2 + 2 / 15 + 0.1**3 - model.wetting * (2 * 5 / 12 + 2 / 3)
    assert model.energy(result.fields()) == pytest.approx(exact, rel=1e-9)


@pytest.mark.parallel
def test_the_energy_falls_while_meshes_and_steps_follow_the_interface(comm):
    model, tolerance = AllenCahn(width=0.04), 0.04
    log = EnergyLog(model, comm)
    result = dynbc.solve(model.problem(16, tolerance, 1e-3, None), observers=[log])
    assert log.changes.max() < 0
    assert result.column("estimator").max() <= tolerance and result.column("dofs")[-1] < result.column("dofs").max() / 2
    assert result.column("step_size").max() > 5 * result.column("step_size").min()
    flower, drop = result.u([[0.62, 0.68], [0.4, 0.02]])
    assert flower < -0.9 and drop > 0.5


def test_the_example_is_the_same_problem():
    example = dynbc.load_case("allen-cahn")
    brief = {
        "time": dynbc.Time(end=1, step=1),
        "accuracy": None,
        "mesh": dynbc.Mesh(shape="square", refine=1),
        "adapt": dynbc.Adapt(max_dofs=500),
        "output": dynbc.Output(directory=None),
    }
    ours, theirs = (dynbc.solve(replace(each, **brief)) for each in (AllenCahn().problem(1, 1, 1, None), example))
    assert ours.column("integral_p") == pytest.approx(theirs.column("integral_p"), rel=1e-6)


def test_the_command_records_the_energy(tmp_path):
    options = "--width", 0.06, "--end", 1, "--tolerance", 0.06, "--time-tolerance", 1e-2, "--output", tmp_path / "run"
    job = mpirun(1, [sys.executable, "-m", "apps.allen_cahn", *options], cwd=ROOT)
    assert job.returncode == 0, job.stdout + job.stderr
    _, times, energies = np.loadtxt(tmp_path / "run/energy.csv", delimiter=",", skiprows=1).T
    assert times[-1] == 1 and (np.diff(energies) < 0).all()
