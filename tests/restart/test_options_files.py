"""The solvers of jobscripts/*.options against the one that needs no options."""

from pathlib import Path

import cases
import numpy as np
import pytest

from dynbc_petsc.parallel import runtime

pytestmark = pytest.mark.parallel

JOBSCRIPTS = Path(__file__).parents[2] / "jobscripts"
PROBLEMS = {
    "stationary-2d": cases.LSHAPE | {"mesh": "lshape", "refine": 4, "adapt": {"max_levels": 1}},
    "transient-3d": cases.LSHAPE
    | {"mesh": "cube", "refine": 2, "elements": "P2/P2/P1", "adapt": cases.FIXED, "time": {"end": 0.2, "step": 0.1}},
}


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("name", ["direct", "default", "large-scale"])
def test_an_options_file_solves_the_problem(comm, name, problem):
    runtime.start()
    from petsc4py import PETSc

    from dynbc_petsc.parallel.database import unused_options
    from dynbc_petsc.parallel.options import default_options

    lines = (JOBSCRIPTS / f"{name}.options").read_text().splitlines()
    options = dict(line[1:].split() for line in lines if line.startswith("-"))
    if "mumps" in options.values() and not PETSc.Sys.hasExternalPackage("mumps"):
        pytest.skip("this PETSc has no MUMPS")
    with default_options({"solver_inner": "multigrid"}):
        expected = cases.solve(**PROBLEMS[problem], comm=comm)
    with default_options(options):
        result = cases.solve(**PROBLEMS[problem], comm=comm)
        assert not {f"-{option}" for option in options} & set(unused_options())
    np.testing.assert_allclose(cases.heat(result), cases.heat(expected), rtol=1e-7)
    iterations, plain = result.column("iterations"), expected.column("iterations")
    holds = {"direct": iterations <= 2, "default": iterations == plain, "large-scale": iterations <= plain + 2}
    assert holds[name].all(), (iterations, plain)
