"""`[accuracy]` is met, or the run says that it is not."""

import signal
from dataclasses import replace

import cases
import numpy as np
import pytest

import dynbc_petsc as dynbc
from apps.accuracy.measuring import measure
from apps.accuracy.stationary import STATIONARY
from apps.accuracy.transient import TRANSIENT
from dynbc_petsc.api import describe
from dynbc_petsc.parallel.errors import Stopped
from dynbc_petsc.run import reporter

CASES = {case.name: case for case in STATIONARY + TRANSIENT}


def probe_errors(case, problem, result):
    point = np.array([*problem.output.probes[0], 0, 0])[:3, None]
    return result.column("probe_1") - np.ravel([case.exact()(point, t) for t in result.column("time")])


@pytest.mark.parametrize("name", CASES)
def test_the_true_error_is_within_the_request(name):
    case = CASES[name]
    run = measure(case, case.problem(case.errors[0]))
    assert run.status == 0 and run.error <= case.errors[0]


def test_the_measuring_sees_an_error():
    case = CASES["heated disk"]
    shifted = replace(case, answer=lambda x, t: case.exact()(x, t) + 0.1 * (np.hypot(x[0], x[1]) > 0.5))
    assert measure(shifted, case.problem(1e-3)).error == pytest.approx(0.1, abs=1e-3)


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["heated disk", "swinging end, SI"])
def test_it_is_met_on_any_ranks(comm, name):
    case = CASES[name]
    result = dynbc.solve(problem := case.problem(error := case.errors[1]), comm=comm)
    assert abs(probe_errors(case, problem, result)[-1]) < error and 0 < result.column("error_estimate")[-1] <= error


@pytest.mark.parametrize(
    ("elements", "method", "degree"),
    [({"u": "P1"}, None, 1), ({"u": "P4", "p": "P4"}, "gauss-2", 4), ({}, "radau1a-3", 3), ({}, "sdirk-2", 2)],
)
def test_what_the_case_sets_wins(elements, method, degree):
    case = CASES["cooling coated square"]
    problem = replace(case.problem(3e-3), elements=dynbc.Elements(**elements))
    if method:
        problem = replace(problem, time=replace(problem.time, method=method))
        assert f"and {method}, checked against" in describe(problem)
    result = dynbc.solve(problem)
    assert result.fields()["bulk"].degree == degree and np.abs(probe_errors(case, problem, result)).max() < 3e-3


def test_a_relative_accuracy_goes_by_the_range():
    case = CASES["convecting plate, SI"]
    absolute, share = case.problem(0.01), dynbc.Accuracy(relative=1e-4)  # The range is 99.5 K.
    expected, result = dynbc.solve(absolute), dynbc.solve(replace(absolute, accuracy=share))
    assert abs(probe_errors(case, absolute, result)[-1]) < 0.01 and result.column("error_estimate")[-1] <= 1e-4
    assert result.column("dofs")[-1] == pytest.approx(expected.column("dofs")[-1], rel=0.3)


@pytest.mark.parametrize("name", ["re-entrant corner", "cooling coated square"])
def test_a_limit_that_prevents_it_gives_status_3(name):
    problem = replace(CASES[name].problem(1e-6), adapt=dynbc.Adapt(max_dofs=300))
    with pytest.raises(dynbc.SolverError, match="above accuracy.error = 1e-06: adapt.max_dofs = 300 is reached"):
        dynbc.solve(problem)


def scaled_run(offset=0.0, size=1.0, time=1.0, length=1.0):
    """A spot heats the coating of a square that has one cold wall."""
    spot = f"exp(-((x/{length} - 0.3 - 0.4*t/{time})^2 + (y/{length})^2)/0.01)"
    problem = cases.problem(
        bulk={"diffusion": 0.1 * length**2 / time},
        surface={"capacity": 0.1 * length, "diffusion": 0.01 * length**3 / time},
        parts={"bottom": {"source": f"{size * length / time}*{spot}"}, "top": {"type": "dirichlet", "value": offset}},
        solution={"initial": offset},
        time={"end": time, "step": time / 100},
        output={"probes": [[0.5 * length, 0.02 * length]]},
    )
    mesh, accuracy = dynbc.Mesh(shape="square", scale=length), dynbc.Accuracy(error=3e-3 * size)
    result = dynbc.solve(replace(problem, mesh=mesh, elements=dynbc.Elements(), accuracy=accuracy))
    return len(result.history), result.column("dofs").mean(), (result.column("probe_1")[-1] - offset) / size


@pytest.fixture(scope="module")
def unscaled():
    return scaled_run()


@pytest.mark.parametrize("change", [{"offset": 1000}, {"size": 1e6}, {"time": 1e6}, {"length": 1e6}, {"length": 1e-6}])
def test_offsets_and_units_change_nothing(unscaled, change):
    *work, value = scaled_run(**change)
    assert work == pytest.approx(unscaled[:2], rel=0.2) and value == pytest.approx(unscaled[2], abs=3e-3)


class Interrupter(cases.Notes):
    """Asks the run to stop at the report `index`."""

    def __init__(self, index):
        self.index = index

    def report(self, report):
        if report.index == self.index:
            signal.raise_signal(signal.SIGUSR1)


def writing_to(folder, problem):
    return replace(problem, output=replace(problem.output, directory=folder))


@pytest.mark.parallel
def test_it_is_met_across_a_restart(comm, shared_path):
    case = CASES["swinging end, SI"]
    problem = writing_to(shared_path, case.problem(0.1))
    with pytest.raises(Stopped, match="after step 4"):
        dynbc.solve(problem, comm=comm, observers=[Interrupter(4)], restart=True)
    result = dynbc.solve(problem, comm=comm, restart=True)
    assert result.column("step").tolist() == list(range(1, len(result.history) + 1))
    assert np.abs(probe_errors(case, problem, result)).max() < 0.1 and result.column("time")[-1] == 32


def test_a_stationary_run_goes_on_to_a_tighter_accuracy(tmp_path):
    case = CASES["re-entrant corner"]
    first = dynbc.solve(writing_to(tmp_path, case.problem(1e-2)), restart=True)
    result = dynbc.solve(problem := writing_to(tmp_path, case.problem(1e-5)), restart=True)
    assert len(result.history) > len(first.history) and abs(probe_errors(case, problem, result)[-1]) < 1e-5


def test_a_run_that_begins_anew_leaves_one_history(tmp_path):
    problem = writing_to(tmp_path, CASES["growth from 10⁻⁹"].problem(1e-2))
    result = dynbc.solve(problem, observers=[notes := cases.Notes()])
    assert any("begins again" in note for note in notes)
    assert dynbc.read_history(tmp_path)["time"] == pytest.approx(result.column("time"))
    assert (np.diff(result.column("time")) > 0).all() and result.column("error_estimate").max() <= 1e-2


def test_a_long_step_shows_life_and_can_be_stopped(tmp_path, monkeypatch):
    class Impatient(cases.Notes):
        def working(self, message):
            self.append(message)
            signal.raise_signal(signal.SIGUSR1)

    monkeypatch.setattr(reporter, "SILENCE", 0.0)
    problem = writing_to(tmp_path, CASES["sudden hot wall"].problem(1e-3))
    with pytest.raises(Stopped, match="after step 0"):
        dynbc.solve(problem, observers=[signs := Impatient()])
    assert len(signs) == 1 and "the step from t = 0" in signs[0]


def test_a_listed_time_is_no_excuse():
    """Only the start and the data's jumps get time to settle."""
    case = CASES["travelling spot"]
    problem = case.problem(0.005)
    problem = replace(problem, time=replace(problem.time, step=0.05, hit=np.arange(1, 25) / 25))
    result = dynbc.solve(problem)
    assert result.column("error_estimate")[result.column("time") >= 0.05].max() <= 0.005
    assert len(result.history) < 60


@pytest.mark.parametrize(("adapt", "is_tied"), [({}, True), ({"surface": "separate"}, False)])
def test_in_3d_the_surface_is_the_bulks_trace_unless_the_case_says_otherwise(adapt, is_tied):
    spot = {"source": "exp(-((x - 0.4)^2 + (y - 0.5)^2 + z^2)/0.1^2)", "reaction": 1}
    stated = cases.problem("cube", surface=spot, adapt=adapt)
    result = dynbc.solve(replace(stated, elements=dynbc.Elements(), accuracy=dynbc.Accuracy(relative=0.01)))
    assert (result.column("mesh_ratio") == 1).all() == is_tied


@pytest.mark.parametrize(("example", "result"), [("turing", "P2 for u"), ("binding", "P3 for A")])
def test_several_bulk_fields_in_a_curved_body_get_lower_degrees(example, result):
    assert f"for the accuracy: {result}" in describe(dynbc.load_case(example))
