"""Checkpoints of each format. If these tests fail, mend the reader and keep the files."""

import shutil
from dataclasses import replace
from pathlib import Path

import cases
import numpy as np
import pytest

import dynbc_petsc as dynbc

# The unknowns, and u at the probes at t = 0.2 and t = 0.5, of uninterrupted runs. Their meshes stay as in step 2.
STATED = {
    "1_disk": (141 + 60 + 20, [0.0595170479, -0.104790579], [0.0293957517, -0.0635413065]),
    "1_cube": (355 + 242 + 166, [0.2309585, 0.122000914], [0.171774768, 0.0789126658]),
    "2_short": (113, [0.0566508399, -0.100535879], [0.0200227821, -0.0572475663]),
    "2_multistep": (57, [0.0613533332, -0.0967302423], [0.0254098762, -0.0442492514]),
    "2_fields": (155, [0.655520533, 0.920168144], [0.535877419, 0.812996288]),
}


@pytest.mark.parametrize("name", STATED)
@pytest.mark.parallel
def test_a_stored_checkpoint_restarts_to_the_stated_values(comm, shared_path, name):
    unknowns, at_checkpoint, at_end = STATED[name]
    if comm.rank == 0:
        shutil.copytree(Path(__file__).parents[1] / f"data/checkpoint_{name}", shared_path, dirs_exist_ok=True)
    comm.Barrier()
    case = dynbc.load_case(shared_path / "case.toml")
    case = replace(case, adapt=dynbc.Adapt(**cases.FIXED), output=replace(case.output, directory=shared_path))

    restored = dynbc.solve(replace(case, time=replace(case.time, end=0.2)), comm=comm, restart=True)
    np.testing.assert_allclose(restored.u(case.output.probes), at_checkpoint, rtol=1e-7)

    result = dynbc.solve(case, comm=comm, observers=[notes := cases.Notes()], restart=True)
    assert all("error in time" in note or "the case gives no" in note for note in notes)  # None is of the restart.
    assert result.column("step").tolist() == [1, 2, 3, 4, 5]
    assert result.column("dofs")[-1] == unknowns
    np.testing.assert_allclose(result.u(case.output.probes), at_end, rtol=1e-6)
