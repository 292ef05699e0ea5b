"""Predictive marking: fewer levels and fewer changes of the meshes, for the same tolerance."""

import numpy as np
import pytest
from cases import LSHAPE, SQUARE, heat, solve
from mpi4py import MPI

import dynbc_petsc as dynbc

PREDICTIVE = {"marking": "predictive"}
SPOT = "exp(-((x - 0.2 - 0.6*t)^2 + (y - {y})^2)/0.02^2)"
ON_SIDE, INSIDE = SPOT.format(y=0), SPOT.format(y=0.5)
MOVING = {  # Each with the integral of its source.
    "surface": ({"surface": {"source": f"50*{ON_SIDE}"}}, np.sqrt(np.pi)),
    "flux": ({"parts": {"bottom": {"type": "flux", "value": f"50*{ON_SIDE}"}}}, np.sqrt(np.pi)),
    "bulk": ({"bulk": {"source": f"2500*{INSIDE}"}}, np.pi),
}


def changes(result):
    return np.count_nonzero(np.diff(result.column("dofs")))


@pytest.mark.parametrize(
    ("mesh", "data", "elements", "tolerance"),
    [("square", SQUARE, "P4/P4/P4", 1e-4), ("lshape", LSHAPE, "P2/P2/P2", 0.01)],
)
def test_a_tolerance_takes_few_levels_and_not_many_more_unknowns(mesh, data, elements, tolerance):
    plain = solve(mesh, elements, **data, adapt={"tolerance": tolerance, "fraction": 0.6})
    bold = solve(mesh, elements, **data, adapt={"tolerance": tolerance} | PREDICTIVE)
    assert bold.column("estimator")[-1] <= tolerance
    assert len(bold.history) <= len(plain.history) / 2
    assert bold.column("dofs")[-1] <= 2 * plain.column("dofs")[-1]


def test_the_limit_on_the_unknowns_is_passed_by_little():
    dofs = solve("lshape", **LSHAPE, adapt={"max_dofs": 5000} | PREDICTIVE).column("dofs")
    assert dofs[-2] < 5000 <= dofs[-1] < 6500


@pytest.mark.parametrize("kind", MOVING)
def test_a_moving_source_changes_the_meshes_seldom(kind):
    (data, power), time = MOVING[kind], {"end": 1, "step": 0.025}
    result = solve("square", "P3/P3/P3", **data, time=time, adapt={"tolerance": 0.03} | PREDICTIVE)
    assert changes(result) <= 5  # The source moves by 30 radii, and marking by fraction follows it in most steps.
    assert result.column("estimator").max() <= 0.03
    np.testing.assert_allclose(heat(result), power * result.column("time"), rtol=1e-6)


def test_a_moving_source_is_followed_beside_a_nonlinear_loss():
    surface, adapt = {"source": f"50*{ON_SIDE} - u^3"}, {"tolerance": 0.03} | PREDICTIVE
    result = solve("square", "P3/P3/P3", surface=surface, time={"end": 1, "step": 0.025}, adapt=adapt)
    assert changes(result) <= 5


def test_a_source_is_followed_along_a_curved_boundary():
    tables = {"surface": {"source": "50*exp(-((x - cos(2*t))^2 + (y - sin(2*t))^2)/0.04^2)"}}
    result = solve("disk", "P2/P2/P2", **tables, time={"end": 1, "step": 0.025}, adapt={"tolerance": 0.1} | PREDICTIVE)
    assert changes(result) <= 5 and result.column("estimator").max() <= 0.1


@pytest.mark.parallel
def test_looking_ahead_does_not_depend_on_the_ranks():
    def run(comm):
        source = "50*exp(-((x - 0.3 - 0.4*t)^2 + (y - 0.5)^2)/0.1^2)"
        tables = {"surface": {"type": "flux"}, "parts": {"back": {"type": "dynamic", "source": source}}}
        return solve("cube", **tables, time={"end": 0.6, "step": 0.1}, adapt={"tolerance": 1} | PREDICTIVE, comm=comm)

    together, alone = run(MPI.COMM_WORLD), run(MPI.COMM_SELF)
    assert together.column("dofs").tolist() == alone.column("dofs").tolist()
    assert together.column("level")[0] > 0 and changes(together) <= 2


def test_the_meshes_shrink_once_a_bump_has_spread():
    tables = {"solution": {"initial": "exp(-(x^2 + y^2)/0.05^2)"}, "time": {"end": 0.4, "step": 0.02}}
    dofs = solve("square", **tables, adapt={"tolerance": 0.02} | PREDICTIVE).column("dofs")
    assert dofs[-1] < dofs[0] / 3


def test_steps_go_unestimated_only_on_meshes_that_were_made_for_them():
    tables = {"time": {"end": 0.2, "step": 0.025}, "adapt": {"tolerance": 0.1, "estimate_every": 3} | PREDICTIVE}
    moving = solve("square", "P2/P2/P2", **MOVING["surface"][0], **tables)
    assert np.flatnonzero(moving.column("estimator")[:6] <= 0.1).tolist() == [0, 2, 5]
    resting = solve("square", "P2/P2/P2", surface={"source": "x*t"}, **tables)
    assert np.all(resting.column("estimator") <= 0.1)
    with pytest.raises(dynbc.InputError, match="estimate_every"):
        dynbc.Adapt(tolerance=0.1, estimate_every=3)
