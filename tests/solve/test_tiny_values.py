"""Values whose squares come close to underflow, as on the tail of a pulse or after a long decay."""

from dataclasses import replace

import numpy as np
import pytest
from cases import heat, problem, solve

import dynbc_petsc as dynbc
from dynbc_petsc.parallel.options import default_options

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
PULSE = "exp(-((t - 0.5)/0.015)^2)"


@pytest.mark.parallel
def test_the_mesh_waits_for_a_pulse_whose_tail_underflows():
    time, adapt = {"end": 0.6, "step": 0.002}, {"max_dofs": 100, "max_levels": 1000}
    result = solve(bulk={"source": f"{PULSE}*cos(2*x)"}, time=time, adapt=adapt)
    assert result.column("level").max() < 20
    assert heat(result)[-1] == pytest.approx(0.015 * np.sqrt(np.pi) * np.sin(2) / 2, rel=1e-6)


@pytest.mark.parametrize("accuracy", [dynbc.Accuracy(error=0.01), dynbc.Accuracy(relative=0.01)])
def test_an_accuracy_does_not_take_such_a_tail_for_a_seed(accuracy):
    wall = {"left": {"type": "dirichlet", "value": f"{PULSE}*cos(2*y)"}}
    stated = problem(bulk={"source": "0.1*u^2"}, parts=wall, time={"end": 1, "step": 0.01, "hit": [0.5]})
    result = dynbc.solve(replace(stated, accuracy=accuracy, elements=dynbc.Elements()))
    assert result.column("max_u").max() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("inner", ["factors", "multigrid"])
@pytest.mark.parametrize("time", [None, {"end": 0.1, "step": 0.05}])
def test_a_solution_scales_with_its_data(inner, time):
    def largest(size):
        bulk = {"reaction": 1, "source": f"{size}*cos(3*x)"}
        return solve(bulk=bulk, time=time, adapt={"max_dofs": 200}).history[-1]["max_u"] / size

    with default_options({"solver_inner": inner}):
        assert largest(2.0**-350) == pytest.approx(largest(1.0), rel=1e-6)


@pytest.mark.parametrize("inner", ["factors", "multigrid"])
def test_a_solution_may_decay_to_nothing(inner):
    data = {"bulk": {"reaction": 1e6}, "surface": {"reaction": 1e6}, "solution": {"initial": "cos(3*x)"}}
    with default_options({"solver_inner": inner}):
        result = solve(**data, time={"end": 1, "step": 0.01}, adapt={"max_dofs": 100})
    assert abs(result.history[-1]["max_u"]) < 1e-130
