"""The dynbc command on real runs that meet a full disk, a defect, a signal or a kill."""

import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest
from launch import environment, mpirun, start
from restarting import Witness, stored_steps

import dynbc_petsc as dynbc
from dynbc_petsc.parallel.errors import Stopped

HERE = Path(__file__).parent
RUN = "run", "case.toml", "--restart", "--quiet"
DYNBC = sys.executable, "-m", "dynbc_petsc"
HAS_PARALLEL_HDF5 = "import h5py; print(h5py.get_config().mpi)"
TIMING_THE_FIRST_WRITE = """
import sys, time
from dynbc_petsc.cli import main
sys.addaudithook(lambda event, details: event == "open" and str(details[0]).endswith("/.lock") and print(time.time()))
sys.exit(main())
"""
CASE = """
mesh = {{ shape = "square", refine = 4 }}
bulk = {{ source = 1 }}
surface = {{ source = 1 }}
time = {{ step = 1, end = {end} }}
adapt = {{ strategy = "none" }}
output = {{ directory = "{directory}", checkpoint_every = 2 }}
"""


def write_case(folder, end, directory="results"):
    (folder / "case.toml").write_text(CASE.format(end=end, directory=directory))
    return folder / "case.toml"


def only_message(stderr):
    assert "Traceback" not in stderr and "PETSC ERROR" not in stderr and "HDF5-DIAG" not in stderr, stderr
    [message] = [line for line in stderr.splitlines() if line.startswith("dynbc:") and "starting afresh" not in line]
    return message


def assert_restarts(folder, comm, at_least):
    """The newest checkpoint is whole and from step `at_least` or later, and the run goes on from it."""
    history = folder / "results/history.csv"
    end = len(dynbc.read_history(history.parent)["step"]) + 1 if history.exists() else 1
    problem = dynbc.load_case(write_case(folder, end, folder / "results"))
    result = dynbc.solve(problem, comm=comm, observers=[witness := Witness(comm)], restart=True)
    assert not witness and min(witness.snapshots) > at_least
    assert result.column("step").tolist() == list(range(1, end + 1))
    assert stored_steps(folder / "results") == list(range(end + 1))


def with_own_mounts(folder, script, program=DYNBC):
    """Run a shell script whose mounts no other process sees, and give its standard output and error."""
    unshare = ["unshare", "--map-root-user", "--mount", "sh", "-ec"]
    if not shutil.which("unshare") or mpirun(1, [*unshare, f"mount -t tmpfs none {folder}"]).returncode:
        pytest.skip("cannot mount a file system here")
    job = mpirun(1, [*unshare, script, "sh", *program, *RUN], cwd=folder, timeout=120)
    assert job.returncode == 0, job.stderr
    return job.stdout, job.stderr


@pytest.mark.parametrize("route", ["serial", "parallel"])
def test_a_full_disk(tmp_path, comm, route):
    if route == "parallel" and "True" not in mpirun(2, [sys.executable, "-c", HAS_PARALLEL_HDF5]).stdout:
        pytest.skip("this h5py has no parallel HDF5")
    write_case(tmp_path, 10**6, "disk/results")
    stdout, stderr = with_own_mounts(
        tmp_path,
        f"""mkdir disk; mount -t tmpfs -o size=3m none disk
        DYNBC_HDF5={route} mpirun -n 2 "$@" || echo $? $(date +%s.%N) $(date -r disk/results/history.csv +%s.%N)
        cp -r disk/results .""",
    )
    status, ended, last_row = map(float, stdout.split())
    assert status == 1 and ended - last_row < 10
    assert "cannot write" in only_message(stderr) and "No space left on device" in stderr
    assert_restarts(tmp_path, comm, at_least=max(2, len(dynbc.read_history(tmp_path / "results")["step"]) - 2))


def test_an_unwritable_directory(tmp_path, comm):
    dynbc.solve(dynbc.load_case(write_case(tmp_path, 2, tmp_path / "results")), comm=comm)
    write_case(tmp_path, 4)
    script = 'mount --bind -o ro results results; mpirun -n 2 "$@" || echo $?'
    stdout, stderr = with_own_mounts(tmp_path, script, (sys.executable, "-c", TIMING_THE_FIRST_WRITE))
    refused, status = map(float, stdout.split())
    assert status == 2 and time.time() - refused < 10
    assert "cannot write" in only_message(stderr) and "Read-only file system" in stderr
    assert_restarts(tmp_path, comm, at_least=2)


def test_an_exception_on_one_rank(tmp_path, comm):
    write_case(tmp_path, 10)
    job = mpirun(3, [sys.executable, HERE / "failing_rank.py", *RUN], cwd=tmp_path)
    assert job.returncode == 1 and time.time() - float(job.stdout) < 10
    assert "rank 1: internal error: ZeroDivisionError: a defect" in only_message(job.stderr)
    assert_restarts(tmp_path, comm, at_least=2)


def holds_sigusr1_back(process):
    blocked = Path(f"/proc/{process}/status").read_text().partition("SigBlk:")[2].split()[0]
    return int(blocked, 16) == 1 << signal.SIGUSR1 - 1


@pytest.mark.parametrize(
    ("ranks", "number", "while_starting"),
    [(2, signal.SIGUSR1, False), (1, signal.SIGTERM, False), (1, signal.SIGUSR1, True)],
)
def test_a_signal_gives_a_checkpoint_and_status_75(tmp_path, comm, ranks, number, while_starting):
    write_case(tmp_path, 10**6)
    with start(ranks, [*DYNBC, *RUN], cwd=tmp_path, env={"OMPI_MCA_odls_base_sigkill_timeout": "0"}) as job:
        try:
            deadline = time.monotonic() + 60
            while not (holds_sigusr1_back(job.pid) if while_starting else (tmp_path / "results/history.csv").exists()):
                assert job.poll() is None and time.monotonic() < deadline
                time.sleep(0.005)
            job.send_signal(number)
            stderr = job.communicate(timeout=60)[1]
        finally:
            job.kill()
    assert job.returncode == 75 and f"stopped by {number.name} after step" in only_message(stderr)
    assert_restarts(tmp_path, comm, at_least=int(stderr.partition("after step ")[2].partition(",")[0]))


def test_a_wall_time_gives_a_checkpoint(tmp_path, comm):
    problem = dynbc.load_case(write_case(tmp_path, 10**6, tmp_path / "results"))
    with pytest.raises(Stopped, match="the wall-time limit after step 0"):
        dynbc.solve(replace(problem, output=replace(problem.output, wall_time=1e-3)), comm=comm)
    assert_restarts(tmp_path, comm, at_least=0)


def test_some_kills():
    script = HERE.parents[1] / "scripts/kill_and_restart.py"
    command = [sys.executable, script, "--kills", "3", "--ranks", "1", "2"]
    job = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=600)
    assert job.returncode == 0 and "3 kills survived" in job.stdout, job.stderr
