"""Automatic steps, listed times, and the end of a run."""

import numpy as np
import pytest
from cases import FIXED, heat, solve

import dynbc_petsc as dynbc
from apps.time_studies import pulse

DECAY = {"bulk": {"reaction": 3}, "surface": {"reaction": 3}, "solution": {"initial": 1}, "adapt": FIXED}


def test_the_error_follows_the_tolerance_and_a_pulse_takes_few_steps():
    (steps, error), (_, smaller) = (pulse.run(tolerance=tolerance) for tolerance in (1e-3, 1e-5))
    assert 20 * smaller <= error < 1e-3
    assert error <= pulse.run(5 * steps)[1]


@pytest.mark.parametrize(
    ("method", "bound"),
    [("euler", 1e-2), ("radau1a-1", 1e-2), ("gauss-1", 1e-3), ("radau2a-2", 1e-4), ("radau1a-3", 1e-4)],
)
def test_a_first_step_that_is_too_long_is_rejected(method, bound):
    result = solve(**DECAY, time={"end": 1, "step": 1, "method": method, "tolerance": 1e-4})
    assert np.abs(result.column("integral_u") - np.exp(-3 * result.column("time"))).max() < bound
    assert result.column("time_error").max() <= 1e-4


def test_steps_are_kept_rather_than_changed_slightly():
    sizes = solve(**DECAY, time={"end": 2, "step": 1e-3, "tolerance": 1e-4}).column("step_size")
    assert len(np.unique(sizes)) <= len(sizes) / 10


def test_the_tolerance_is_relative_for_large_states():
    time = {"end": 1, "step": 0.01, "method": "radau2a-2", "tolerance": 1e-4}
    large, larger = (solve(**DECAY | {"solution": {"initial": size}}, time=time) for size in (1e3, 1e9))
    assert large.column("time") == pytest.approx(larger.column("time"))


@pytest.mark.parametrize(
    ("time", "times"),
    [
        ({"end": 1, "step": 0.3}, [0.3, 0.6, 0.9, 1]),
        ({"end": 0.3, "step": 0.1}, [0.1, 0.2, 0.3]),
        ({"end": 1, "step": 0.3333}, [0.3333, 0.6666, 1]),
        ({"end": 0.3, "step": 0.1, "hit": [0.0999, 0.2001]}, [0.0999, 0.2001, 0.3]),
        ({"start": -1, "end": 0, "step": 5}, [0]),
        ({"start": 1e6, "end": 1e6 + 0.3, "step": 0.1}, [1e6 + 0.1, 1e6 + 0.2, 1e6 + 0.3]),
        ({"end": 1, "step": 1, "max_step": 0.5}, [0.5, 1]),
        ({"end": 0.4, "step": 0.1, "hit": [7, 0.3, 0.15, 0, 0.15]}, [0.1, 0.15, 0.2, 0.3, 0.4]),
    ],
)
def test_constant_steps_land_on_the_end_and_on_listed_times(time, times):
    reached = solve(**DECAY, time=time).column("time")
    assert reached == pytest.approx(times, rel=1e-15) and reached[-1] == time["end"]


@pytest.mark.parallel
def test_automatic_steps_obey_listed_times_and_the_longest_step():
    time = {"end": 2, "step": 0.01, "method": "radau2a-3", "tolerance": 1e-3, "max_step": 0.3, "hit": [0.123, 1.7]}
    result = solve(**DECAY, time=time)
    assert {0.123, 1.7, 2} <= set(result.column("time")) and result.column("time")[-1] == 2
    assert result.column("step_size").max() == pytest.approx(0.3)


@pytest.mark.parametrize("method", ["euler", "radau2a-2", "radau1a-2"])
@pytest.mark.parametrize("source", ["t < 0.3", "t <= 0.3"])
def test_a_source_may_switch_at_a_listed_time(method, source):
    time = {"end": 1, "step": 0.25, "method": method, "hit": [0.3]}
    assert heat(solve(bulk={"source": source}, time=time, adapt=FIXED))[-1] == pytest.approx(0.3, rel=1e-9)


def test_meshes_are_not_coarsened_for_a_step_that_is_cut_short():
    result = solve(
        solution={"initial": "exp(-30*(x^2 + y^2))"},
        time={"end": 0.202, "step": 0.02, "hit": [0.02 * step + 0.002 for step in range(3, 10)]},
        adapt={"tolerance": 0.05, "max_dofs": 5000, "fraction": 0.5, "weights": "robust"},
    )
    short, changes = result.column("step_size")[1:] < 0.003, np.diff(result.column("dofs"))
    assert short.sum() == 8 and changes.min() < 0 <= changes[short].min()


@pytest.mark.parametrize("method", ["radau2a-2", "gauss-2"])
def test_steps_and_meshes_get_past_a_jump_in_the_initial_data(method):
    result = solve(
        solution={"initial": "hypot(x - 0.5, y - 0.5) < 0.3"},
        time={"end": 0.4, "step": 0.02, "method": method, "tolerance": 1e-3},
        adapt={"tolerance": 0.3, "max_dofs": 20_000, "fraction": 0.5, "weights": "robust"},
    )
    sizes, dofs = result.column("step_size"), result.column("dofs")
    assert 1e-3 < sizes.min() < sizes.max() / 10 and dofs[-1] < dofs.max()
    assert heat(result) == pytest.approx(0.09 * np.pi, rel=1e-3)
    assert heat(result) == pytest.approx(heat(result)[0], rel=1e-9)


def test_steps_and_meshes_follow_a_moving_peak():
    square = "((x - 0.3 - 0.4*t)^2 + (y - 0.5)^2)"
    u = f"exp(-40*{square})"
    result = solve(
        bulk={"source": f"(32*(x - 0.3 - 0.4*t) + 160 - 6400*{square})*{u}"},
        surface={"type": "dirichlet", "value": u},
        solution={"initial": u, "exact": u},
        time={"end": 1, "step": 0.01, "tolerance": 3e-4},
        adapt={"tolerance": 0.15, "fraction": 0.5, "weights": "robust"},
    )
    changes = np.diff(result.column("dofs"))
    assert changes.min() < 0 < changes.max() and result.column("estimator").max() <= 0.15
    assert result.column("error_u").max() < 0.25 and result.column("error_u_l2").max() < 0.01


@pytest.mark.parametrize(
    ("time", "message"),
    [
        ({"tolerance": 3e-3, "method": "gauss-2"}, r"at t = (0\.99|1\.00)\d* the time step has shrunk"),
        ({"tolerance": 0.05}, "the time step has shrunk"),
        ({}, "in the step from t = 0.75, Newton's method"),
        ({"sources": "explicit"}, "grown beyond all bounds"),
    ],
)
def test_a_blow_up_ends_the_run(time, message):
    square = {"source": "u^2"}
    with pytest.raises(dynbc.SolverError, match=message) as failure:
        solve(bulk=square, surface=square, solution={"initial": 1}, time={"end": 3, "step": 0.05} | time, adapt=FIXED)
    assert failure.value.status == 3
