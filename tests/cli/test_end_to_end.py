"""The dynbc command with the real solver. Each process start serves as many checks as it can."""

import csv
import re
import signal
import sys
import tomllib

import numpy as np
import pytest
from launch import ROOT, mpirun, start
from mpi4py import MPI

from dynbc_petsc import read_history
from dynbc_petsc.case.examples import example_names

DYNBC = [sys.executable, "-m", "dynbc_petsc"]
COLUMNS = "step time level dofs_u dofs_p dofs_lambda estimator iterations seconds integral_u integral_p"
STAGES = "Meshes", "Assembly", "Solver set-up", "Solve", "Estimate", "Mark", "Transfer", "Output"
TIMES = [0, 0.25, 0.5, 0.75, 1]
# u = (1 + t) sin(πx) sin(πy) + x + 2y is linear in t, so Euler's method adds no error. The bottom is dynamic.
CASE = """
[constants]
bump = "sin(pi*x)*sin(pi*y)"
solution = "(1 + t)*bump + x + 2*y"
[mesh]
shape = "square"
refine = 2
[bulk]
source = "(1 + 2*pi^2*(1 + t))*bump"
[surface]
type = "dirichlet"
value = "solution"
[surface.parts.bottom]
type = "dynamic"
source = "-pi*(1 + t)*sin(pi*x) - 2"
[solution]
initial = "solution"
exact = "solution"
[elements]
u = "P2"
p = "P2"
lambda = "DG0"
[time]
end = 1
step = 0.25
[adapt]
tolerance = 0.02
[output]
probes = [[0.5, 0.5], [0.25, 0.5]]
"""


def exact(x, y, t):
    return (1 + t) * np.sin(np.pi * x) * np.sin(np.pi * y) + x + 2 * y


def dynbc(directory, ranks, *arguments, program=DYNBC):
    (directory / "case.toml").write_text(CASE)
    no_lingering = {"OMPI_MCA_odls_base_sigkill_timeout": "0"}  # mpirun waits for seconds after a failure
    return mpirun(ranks, [*program, *arguments], timeout=120, cwd=directory, env=no_lingering)


def messages(job):
    assert "Traceback" not in job.stderr and "PETSC ERROR" not in job.stderr, job.stderr
    return [line for line in job.stderr.splitlines() if line.startswith("dynbc:")]


@pytest.fixture(scope="module", params=[1, 2], ids=["1 rank", "2 ranks"])
def plain_run(request, tmp_path_factory):
    directory = tmp_path_factory.mktemp("plain")
    job = dynbc(directory, request.param, "run", "case.toml")
    assert job.returncode == 0, job.stderr
    return job, directory / "results"


def test_a_plain_run_prints_one_table_and_warns_of_nothing(plain_run):
    job, results = plain_run
    assert job.stderr == "" and "warning" not in job.stdout.lower()
    unindented = [line.split()[0] for line in job.stdout.splitlines() if not re.match(r"  [^ \d]", line)]
    assert unindented == ["step", "1", "2", "3", "4", "At", "As", "Done"]
    files = {path.name for path in results.glob("[!.]*")}
    assert files == {"history.csv", "run.json", "bulk.vtkhdf", "surface.vtkhdf", "multiplier.vtkhdf"}


def test_the_history_has_the_promised_columns(plain_run):
    with (plain_run[1] / "history.csv").open() as file:
        header, *rows = csv.reader(file)
    assert re.match(rf"{COLUMNS}( eta2_\w+)+ error_u error_p probe_1 probe_2\b", " ".join(header))
    history = dict(zip(header, np.array(rows, dtype=float).T, strict=True))
    times = np.array(TIMES[1:])
    assert history["step"].tolist() == [1, 2, 3, 4] and history["time"].tolist() == TIMES[1:]
    assert history["estimator"].max() <= 0.02 and history["error_u"].max() < 0.02
    terms = [values for name, values in history.items() if name.startswith("eta2_")]
    np.testing.assert_allclose(sum(terms), history["estimator"] ** 2, rtol=1e-13)
    np.testing.assert_allclose(history["integral_u"], (1 + times) * 4 / np.pi**2 + 1.5, atol=1e-4)
    np.testing.assert_allclose(history["integral_p"], 0.5, atol=1e-4)
    np.testing.assert_allclose(history["probe_2"], exact(0.25, 0.5, times), atol=2e-4)


@pytest.mark.parametrize(("piece", "field"), [("bulk", "u"), ("surface", "p")])
def test_vtk_finds_the_exact_solution_inside_the_cells(plain_run, piece, field):
    reader = pytest.importorskip("vtkmodules.vtkIOHDF").vtkHDFReader()
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonCore import reference
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline

    reader.SetFileName(str(plain_run[1] / f"{piece}.vtkhdf"))
    reader.UpdateInformation()
    assert list(reader.GetOutputInformation(0).Get(Pipeline.TIME_STEPS())) == TIMES
    sizes = set()
    for time in TIMES:
        reader.UpdateTimeStep(time)
        grid = reader.GetOutputDataObject(0)
        sizes.add(grid.GetNumberOfCells())
        values = vtk_to_numpy(grid.GetPointData().GetArray(field))
        for number in range(0, grid.GetNumberOfCells(), 7):
            cell = grid.GetCell(number)
            assert cell.GetNumberOfPoints() == {"bulk": 6, "surface": 3}[piece]
            place, weights = [0.0] * 3, [0.0] * cell.GetNumberOfPoints()
            cell.EvaluateLocation(reference(0), [0.17, 0.29, 0], place, weights)
            found = weights @ values[[cell.GetPointId(j) for j in range(len(weights))]]
            assert found == pytest.approx(exact(*place[:2], time), abs=1e-3)
    assert len(sizes) > 1


def test_petsc_shows_our_stages_and_solver_and_an_unused_option_warns(tmp_path):
    job = dynbc(tmp_path, 2, "run", "case.toml", "-dynbc_time_end", "0.25", "-log_view", "-ksp_view", "-ksp_rtlo", "1")
    assert job.returncode == 0, job.stderr
    assert messages(job) == ["dynbc: warning: nothing used the option -ksp_rtlo"]
    assert set(STAGES) <= set(re.findall(r"--- Event Stage \d+: (.*\S)", job.stdout))
    for text in "type: nest", "type: fieldsplit", "FieldSplit with Schur preconditioner":
        assert text in job.stdout


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        (["-dynbc_bulk_diffusion", "x + y - 0.1"], 2, "bulk.diffusion"),  # negative on one rank's cells only
        (["-ksp_max_it", "1", "-ksp_rtol", "1e-12"], 3, "DIVERGED_"),
    ],
)
def test_a_failure_on_two_ranks_gives_one_message(tmp_path, options, status, cause):
    job = dynbc(tmp_path, 2, "run", "case.toml", *options)
    [message] = messages(job)
    assert job.returncode == status and cause in message


def test_a_missed_tolerance_keeps_the_results(tmp_path):
    job = dynbc(tmp_path, 2, "run", "lshape", "-dynbc_adapt_tolerance", "1e-9", "-dynbc_adapt_max_levels", "2")
    [message] = messages(job)
    assert job.returncode == 3 and "tolerance" in message
    assert read_history(tmp_path / "results")["level"].tolist() == [0, 1, 2]


def test_an_exception_on_one_rank_ends_all(tmp_path):
    program = [sys.executable, ROOT / "tests/restart/failing_rank.py"]
    job = dynbc(tmp_path, 2, "run", "case.toml", "--quiet", program=program)
    [message] = messages(job)
    assert job.returncode == 1 and "rank 1" in message and "ZeroDivisionError: a defect" in message
    assert read_history(tmp_path / "results")["step"].tolist()[:2] == [1, 2]


def test_a_defect_in_one_ranks_observer_is_reported_with_its_place(tmp_path):
    job = dynbc(tmp_path, 2, "run", "square", program=[sys.executable, ROOT / "tests/cli/failing_progress.py"])
    [message] = messages(job)
    assert job.returncode == 1
    assert "rank 1: internal error: ZeroDivisionError: a defect (at failing_progress.py:10;" in message


@pytest.mark.skipif(not MPI.Get_library_version().startswith("Open MPI v4"), reason="each launcher has its own way")
def test_ctrl_c_under_mpirun_gives_status_1_and_keeps_the_history(tmp_path):
    """Whether a checkpoint is done before the launcher kills the ranks is a race, but the message must be true."""
    (tmp_path / "case.toml").write_text('mesh.shape = "square"\ntime = {end = 1e6, step = 1}\nadapt.strategy = "none"')
    with start(2, [*DYNBC, "run", "case.toml"], cwd=tmp_path) as job:
        assert "estimator" in job.stdout.readline()
        job.send_signal(signal.SIGINT)
        errors = job.communicate(timeout=60)[1]
    assert job.returncode == 1 and "Traceback" not in errors
    steps = read_history(tmp_path / "results")["step"].tolist()
    assert steps and steps == list(range(1, len(steps) + 1))
    assert "with a checkpoint" not in errors or (tmp_path / "results/checkpoint.h5").exists()


def test_check_accepts_every_example(tmp_path):
    script = "import sys; from dynbc_petsc.cli import main; [print('status', main(['check', n])) for n in sys.argv[1:]]"
    job = dynbc(tmp_path, 1, *example_names(), program=[sys.executable, "-c", script])
    outputs = job.stdout.split("status 0\n")[:-1]
    assert job.stderr == "" and len(outputs) == len(example_names()) > 0
    for output in outputs:
        assert re.search(r"^# .*\d (triangles|tetrahedra)", output, re.MULTILINE) and "mesh" in tomllib.loads(output)


@pytest.mark.parametrize(
    "options, status, cause",
    [
        (["-fieldsplit_up_pc_type", "fieldsplit"], 2, "check -fieldsplit_up_pc_type fieldsplit"),
        (["-ksp_error_if_not_converged", "-ksp_max_it", "2"], 3, "not converged"),
    ],
)
def test_an_error_inside_a_solve_gives_one_message(tmp_path, options, status, cause):
    job = dynbc(tmp_path, 1, "run", "square", *options)
    (message,) = messages(job)
    assert job.returncode == status and cause in message
