"""Limits hold to the last unit, and observed rates are taken between the documented levels."""

import numpy as np
import pytest
from cases import FIXED, LSHAPE, solve, uniform


def test_a_mesh_with_exactly_the_most_unknowns_is_the_last():
    counts = solve("lshape", **LSHAPE, adapt=uniform(2)).column("dofs").tolist()
    adapt = {"strategy": "uniform", "max_dofs": counts[1]}
    assert solve("lshape", **LSHAPE, adapt=adapt).column("dofs").tolist() == counts[:2]


def test_automatic_steps_stay_below_the_longest_far_from_the_end_too():
    time = {"end": 1, "step": 0.01, "tolerance": 0.1, "max_step": 0.04}
    steps = solve(bulk={"source": 1}, surface={"source": 1}, time=time, adapt=FIXED).column("step_size")
    assert steps.max() == pytest.approx(0.04)


def test_a_rate_looks_back_to_the_last_level_with_at_most_half_the_unknowns():
    result = solve("lshape", **LSHAPE, adapt={"max_dofs": 120})
    dofs, estimators, rates = map(result.column, ["dofs", "estimator", "rate"])
    coarse = np.flatnonzero(2 * dofs <= dofs[-1])[-1]
    assert coarse < len(dofs) - 2 and np.isnan(rates[dofs < 2 * dofs[0]]).all()
    assert rates[-1] == pytest.approx(np.log(estimators[coarse] / estimators[-1]) / np.log(dofs[-1] / dofs[coarse]))
