"""Against tests/data/uniform.csv: values on uniform meshes from an independent serial SciPy implementation."""

import csv
from pathlib import Path

import numpy as np
import pytest
from cases import PAPER, solve, uniform

from dynbc_petsc.parallel.reductions import total
from dynbc_petsc.solver.stages import evaluate

pytestmark = pytest.mark.parallel
with (Path(__file__).parents[1] / "data" / "uniform.csv").open() as table:
    ROWS = list(csv.DictReader(table))


def energy(result):
    """∫ fu + ∫ gp."""
    state = result._final.state
    return total(state.discretisation.comm, evaluate(0.0, state).load @ state.values)


@pytest.mark.parametrize("expected", ROWS, ids=lambda row: f"{row['case']} {row['elements']} {row['level']}")
def test_reference_row(expected):
    case = expected["case"]
    result = solve(case, expected["elements"], **PAPER[case], adapt=uniform(int(expected["level"])))
    row = result.history[-1] | {"energy": energy(result)}
    for name in expected.keys() - {"case", "elements"}:
        np.testing.assert_allclose(row[name], float(expected[name]), rtol=1e-5, atol=1e-18, err_msg=name)
