"""The dynbc command as a process: output, exit statuses, and how ranks end."""

import json
import os
import pty
import signal
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import pytest
from launch import environment, mpirun, start

SUBSTITUTE = [sys.executable, Path(__file__).with_name("substitute_solver.py")]


@pytest.fixture
def dynbc(tmp_path):
    def dynbc(*arguments, behaviour="succeed", ranks=1, env=None):
        no_lingering = {"OMPI_MCA_odls_base_sigkill_timeout": "0"}  # mpirun waits for seconds after a failure
        return mpirun(ranks, [*SUBSTITUTE, behaviour, *arguments], cwd=tmp_path, env=no_lingering | (env or {}))

    return dynbc


def messages(job):
    assert "Traceback" not in job.stderr and "PETSC ERROR" not in job.stderr, job.stderr
    return [line for line in job.stderr.splitlines() if line.startswith("dynbc:") and "a remark" not in line]


def test_a_parallel_run_with_options_from_everywhere(dynbc, tmp_path):
    (tmp_path / "solver.opts").write_text("-ksp_type cg\n-from_file 1\n")
    job = dynbc("run", "demo", "-dynbc_bulk_source", "-x * y -t", "--restart", "-log_view", "--wall-time", "1:02:03",
                "-options_file", "solver.opts", "-dynbc_time_stpe", "1", ranks=2,
                env={"PETSC_OPTIONS": "-dynbc_time_start -1e-1"})
    assert job.returncode == 0, job.stderr
    assert json.loads((tmp_path / "received.json").read_text()) == {
        "restart": True, "wall_time": 3723, "start": -0.1, "source": "-x * y -t", "threads": "1"}
    assert messages(job) == ["dynbc: warning: nothing used the options -dynbc_time_stpe "
                             "(did you mean '-dynbc_time_step'?), -from_file"]
    lines = job.stdout.splitlines()
    assert lines[0].split()[:2] == ["step", "time"] and lines[4].split()[:4] == ["4", "1", "0", "1023"]
    assert "on 2 ranks, with 1,023 unknowns" in lines[5]
    assert "WARNING! There are options" not in job.stdout
    assert "Main Stage" in job.stdout and "\x1b" not in job.stdout and job.stderr.count("a remark") == 1


@pytest.mark.parametrize(("behaviour", "arguments", "ranks", "status", "cause"), [
    ("succeed", ["-dynbc_time_step", "-1"], 2, 2, "time.step is -1"),
    ("succeed", ["-dynbc_time_max_step", "1e-12"], 1, 2, "steps; the limit is 1,000,000,000"),
    ("succeed", ["--restrat"], 2, 2, "unrecognized arguments"),
    ("succeed", ["-options_file", "absent"], 1, 2, "'absent' does not exist"),
    ("succeed", ["-ksp_rtol", "1e-3", "-ksp_type", "nonsense"], 2, 2, "(check -ksp_type nonsense)"),
    ("succeed", ["-log_view", ":absent/log"], 1, 2, "'absent' does not exist"),
    ("succeed", ["-prefix_pop"], 1, 2, "More prefixes popped"),
    ("diverge", [], 1, 3, "no convergence"),
    ("stop", [], 1, 75, "stopped at a checkpoint"),
    ("crash-all", [], 2, 1, "ZeroDivisionError: a defect"),
    ("crash-some", [], 3, 1, "ZeroDivisionError: a defect"),
])
def test_a_failure_gives_one_message_and_its_status(dynbc, behaviour, arguments, ranks, status, cause):
    began = time.monotonic()
    job = dynbc("run", "demo", "--quiet", *arguments, behaviour=behaviour, ranks=ranks)
    [message] = messages(job)
    assert cause in message and job.returncode == status
    assert "estimator" not in job.stdout and time.monotonic() - began < 20


def test_an_options_file_that_names_a_missing_one(dynbc, tmp_path):
    (tmp_path / "solver.opts").write_text("-options_file absent.opts\n")
    job = dynbc("run", "demo", "-options_file", "solver.opts")
    assert job.returncode == 2 and "absent.opts" in messages(job)[0]


def test_check_prints_a_case_file(dynbc):
    job = dynbc("check", "mixed", "-dynbc_constants_cooling", "7", "-ksp_view")
    assert job.stdout.startswith("# 16 triangles\n# parts: left\n") and not messages(job)
    assert tomllib.loads(job.stdout)["surface"]["parts"]["right"]["transfer"] == 7


def test_help_opens_with_the_equation_and_lists_the_keys(dynbc):
    text = dynbc("run", "mixed", "-help").stdout
    assert "∂t u" in text[:200]
    for option in "elements_lambda", "time_max_step", "surface_parts_left_value", "constants_ambient":
        assert f"-dynbc_{option} " in text


def test_help_all_adds_the_options_of_petsc(dynbc):
    job = dynbc("run", "demo", "-help", "all")
    assert job.returncode == 0 and "-ksp_rtol" in job.stdout and "Results are in" not in job.stdout


def test_info():
    job = mpirun(1, [sys.executable, "-m", "dynbc_petsc", "info"])
    assert job.returncode == 0 and "float64 numbers" in job.stdout and "1 rank" in job.stdout


def test_a_terminal_gets_a_bar_and_ctrl_c_ends_it_cleanly(tmp_path):
    screen, terminal = pty.openpty()
    with subprocess.Popen([*SUBSTITUTE, "wait", "run", "demo"], cwd=tmp_path, env=environment({"TERM": "xterm"}),
                          stdout=terminal, stderr=subprocess.PIPE, text=True,
                          preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as job:
        assert "a remark" in job.stderr.readline()
        job.send_signal(signal.SIGINT)
        assert job.communicate(timeout=20)[1] == "dynbc: interrupted\n"
    shown = os.read(screen, 4096).decode()
    os.close(screen)
    os.close(terminal)
    assert job.returncode == 130 and "#] 100%" in shown and "iterations" not in shown


def test_a_closed_pipe_does_not_end_the_run(tmp_path):
    with start(1, [*SUBSTITUTE, "succeed", "run", "demo", "-log_view"], cwd=tmp_path) as job:
        job.stdout.close()
        assert job.stderr.read() == "dynbc: note: a remark\n"
    assert job.returncode == 0


def test_unconnected_copies_are_refused(dynbc):
    job = dynbc("run", "demo", env={"PMI_SIZE": "4", "PMI_RANK": "0"})
    assert job.returncode == 2 and "4 unconnected copies" in messages(job)[0]


def test_simple_commands_start_no_mpi_and_blas_gets_one_thread():
    script = ("import os, sys; from dynbc_petsc.cli import main; early = 'numpy' in sys.modules; main(['example']); "
              "print(early, 'mpi4py' in sys.modules, 'petsc4py' in sys.modules, os.environ['OPENBLAS_NUM_THREADS'])")
    env = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    output = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, text=True, timeout=60).stdout
    assert output.splitlines()[-1] == "False False False 1"
