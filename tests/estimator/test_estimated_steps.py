"""Which steps get an estimator, and what a run remembers of it."""

import numpy as np
import pytest
from cases import FIXED, solve

import dynbc_petsc as dynbc

COOLING = {"surface": {"reaction": 1}, "solution": {"initial": "x*y"}}


@pytest.mark.parametrize(("every", "steps"), [(3, [1, 3, 6, 8]), (4, [1, 4, 8]), (0, [1, 8])])
def test_the_first_the_last_and_every_nth_step_are_estimated(every, steps):
    time = {"end": 0.8, "step": 0.1}
    expected = solve(**COOLING, time=time, adapt=FIXED).column("estimator")
    found = solve(**COOLING, time=time, adapt=FIXED | {"estimate_every": every}).column("estimator")
    estimated = np.isfinite(found)
    assert list(np.flatnonzero(estimated) + 1) == steps
    assert found[estimated] == pytest.approx(expected[estimated], rel=1e-6)


@pytest.mark.parametrize(
    "tables",
    [{"adapt": dynbc.Adapt(strategy="none", tolerance=1e-2)}, {"accuracy": dynbc.Accuracy(error=1e-4)}],
    ids=["estimator", "accuracy"],
)
def test_a_tolerance_that_was_missed_before_a_restart_still_fails_the_run(tmp_path, tables):
    """A source dies away, so that the steps after the restart all meet the tolerance."""

    def run(end):
        problem = dynbc.Problem(
            **{"adapt": dynbc.Adapt(strategy="none")} | tables,
            mesh=dynbc.Mesh(shape="square"),
            bulk=dynbc.Bulk(source=dynbc.expression("9*sin(9*x)*exp(-3*t)")),
            time=dynbc.Time(end=end, step=0.5),
            output=dynbc.Output(directory=tmp_path),
        )
        with pytest.raises(dynbc.SolverError, match="first at") as failure:
            dynbc.solve(problem, restart=True)
        return str(failure.value)

    assert run(end=4) == run(end=5)
    assert dynbc.read_history(tmp_path)["time"][-1] == 5


@pytest.mark.parametrize("method", ["radau2a-2", "radau1a-2", "gauss-3"])
def test_the_stages_count_with_the_weights_of_their_quadrature(method):
    """With no capacity the estimator follows the source t·f, so its square has the mean of t² over the step."""
    data = {"capacity": 0, "reaction": 1}
    steady = solve(bulk=data | {"source": "x^2"}, surface=data, adapt=FIXED).column("estimator")
    time = {"end": 1, "step": 1, "method": method}
    found = solve(bulk=data | {"source": "t*x^2"}, surface=data, time=time, adapt=FIXED).column("estimator")
    assert found**2 == pytest.approx(steady**2 / 3, rel=1e-6)
