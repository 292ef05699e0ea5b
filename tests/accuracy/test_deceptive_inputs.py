"""Small inputs on which error control is easily fooled, each with its right result."""

import math
from dataclasses import replace
from pathlib import Path

import cases
import numpy as np
import pytest

import dynbc_petsc as dynbc
from dynbc_petsc.adapt import forecast


class History(cases.Notes):
    """Keeps the rows and the first frame, also of a run that fails."""

    def __init__(self):
        self.rows, self.first_frame = [], None

    def report(self, report):
        if report.row is None:
            self.first_frame = report.frame()
        else:
            self.rows.append(report.row)


def load(name, options=None, **tables):
    problem = dynbc.load_case(Path(__file__).parent / "inputs" / name / "case.toml", options=options)
    return replace(problem, output=replace(problem.output, directory=None), **tables)


def with_accuracy_alone(name, **accuracy):
    problem = load(name, elements=dynbc.Elements(), adapt=dynbc.Adapt(), accuracy=dynbc.Accuracy(**accuracy))
    return replace(problem, time=dynbc.Time(end=problem.time.end)) if problem.time else problem


def test_a_small_heater_is_seen_on_the_first_mesh():
    with pytest.raises(dynbc.SolverError, match="max_levels = 1 is reached"):
        dynbc.solve(load("heater"), observers=[history := History()])
    assert [row["integral_u"] + row["integral_p"] for row in history.rows] == pytest.approx([1, 1], rel=1e-3)


def test_a_top_hat_laser_brings_its_heat():
    assert cases.heat(dynbc.solve(load("top-hat-laser"))) == pytest.approx([0.02, 0.04], rel=1e-3)


def test_an_insulating_layer_within_cells_is_found():
    last = dynbc.solve(load("insulating-layer")).history[-1]
    # The flow's error is the squared error in energy, which the estimator is about.
    assert 0 <= last["flow_right"] - 3 / 20.98 < 2 * 0.05**2


@pytest.mark.parametrize("step", [0.1, 0.01, 0.001])
def test_short_steps_lose_nothing(step):
    assert dynbc.solve(load("short-steps", {"time.step": step})).column("probe_1")[-1] == pytest.approx(1, abs=0.02)


def test_no_pulse_is_stepped_over():
    result = dynbc.solve(load("pulses"))
    times, probe = result.column("time"), result.column("probe_1")
    assert set(range(5, 60, 10)) | set(range(6, 60, 10)) <= set(times.round(9))
    assert np.interp([56, 60], times, probe) == pytest.approx([316.052, 304.284], abs=0.005)


def test_kelvin_is_as_accurate_as_celsius():
    kelvin, celsius = (dynbc.solve(load("kelvin", {"solution.initial": start})) for start in (293, 0))
    assert kelvin.column("probe_1") == pytest.approx(293 + np.sin(20 * kelvin.column("time")) / 4, abs=2e-4)
    assert len(kelvin.history) == pytest.approx(len(celsius.history), abs=2)


def test_straight_facets_on_a_disk_count_as_an_error():
    last = dynbc.solve(load("heated-disk")).history[-1]
    assert last["probe_1"] == pytest.approx(0.75, abs=0.003)
    assert 0.5 < last["estimator"] / last["error_u"] < 2


def test_a_tolerance_out_of_reach_is_given_up_early(monkeypatch):
    monkeypatch.setattr(forecast, "memory_at_hand", lambda comm: 16e9)
    problem = load("nafems-t4", {"adapt.tolerance": 0.1, "adapt.fraction": 0.5})
    with pytest.raises(dynbc.SolverError, match=r"above adapt.tolerance = 0.1: .* unknowns.* GB.*\[accuracy\]"):
        dynbc.solve(problem, observers=[history := History()])
    assert history.rows[-1]["dofs_u"] < 100_000 and history.rows[-1]["probe_1"] == pytest.approx(291.404, abs=0.005)


def test_a_tenth_of_a_kelvin_takes_few_unknowns():
    last = dynbc.solve(with_accuracy_alone("nafems-t4", error=0.1)).history[-1]
    assert last["probe_1"] == pytest.approx(291.404, abs=0.1) and last["dofs_u"] < 3000


def test_a_sudden_hot_wall_costs_a_bounded_amount():
    result = dynbc.solve(load("quench"))
    assert result.column("dofs").sum() < 500_000
    beyond = np.maximum(-result.column("min_u"), result.column("max_u") - 1)
    # Radau's method rings a little in the steps right after a jump.
    assert beyond.max() < 0.01 and beyond[result.column("time") >= 0.01].max() < 1e-3


def test_a_thermostat_that_slides_is_named():
    with pytest.raises(dynbc.SolverError, match="slide along a switch"):
        dynbc.solve(load("thermostat"), observers=[history := History()])
    assert history.rows[-1]["time"] == pytest.approx(math.log(2), abs=0.01) and len(history.rows) < 50


def test_constant_steps_do_not_pass_over_a_blow_up():
    with pytest.raises(dynbc.SolverError, match=r"blows up near t = (1|1\.00\d|0\.99\d+):"):
        dynbc.solve(load("blow-up"), observers=[history := History()])
    assert history.rows[-1]["time"] < 1 and any("error in time" in note for note in history)


def test_no_accuracy_is_sought_through_a_blow_up():
    with pytest.raises(dynbc.SolverError, match=r"blows up near t = (1|1\.00\d|0\.99\d+)$"):
        dynbc.solve(with_accuracy_alone("blow-up", error=0.01), observers=[history := History()])
    times, values = np.array([[row["time"], row["probe_1"]] for row in history.rows]).T
    assert values == pytest.approx(1 / (1 - times), abs=0.01) and times[-1] > 0.5


def test_a_coated_jump_stops_early():
    by_estimator = dynbc.solve(load("coated-jump", {"adapt.tolerance": 0.3})).history[-1]
    by_accuracy = dynbc.solve(with_accuracy_alone("coated-jump", error=0.01)).history[-1]
    assert by_estimator["dofs_u"] < 2000 and by_accuracy["dofs_u"] < 5000
    assert by_estimator["probe_1"] == pytest.approx(by_accuracy["probe_1"], abs=0.01)


def test_an_undershoot_gets_a_note():
    result = dynbc.solve(load("undershoot", {"time.end": 0.1}), observers=[notes := cases.Notes()])
    assert result.column("min_u").min() < -1e-3 and sum("undershoots" in note for note in notes) == 1


def test_the_first_frame_stays_within_the_data():
    dynbc.solve(load("first-frame", {"adapt.max_dofs": 500}), observers=[history := History()])
    u = history.first_frame["bulk"].point_data["u"]
    assert (u.min(), u.max()) == pytest.approx((20, 800))
