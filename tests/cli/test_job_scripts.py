"""jobscripts/launch.sh with stand-ins for the launcher and scontrol. scripts/check-jobscripts uses a real SLURM."""

import sys

import pytest
from launch import ROOT, mpirun

STOPPING = f"{sys.executable} {ROOT}/tests/cli/substitute_solver.py stop"


def job(folder, launcher, **variables):
    for name, body in ("launcher", f"shift 3\n{launcher}"), ("scontrol", 'echo "$@" >requests'):
        (folder / name).write_text(f"#!/bin/sh\n{body}\n")
        (folder / name).chmod(0o755)
    variables |= {"DYNBC_JOBSCRIPTS": f"{ROOT}/jobscripts", "DYNBC_LAUNCHER": "launcher", "SLURM_JOB_ID": "7"}
    script = 'PATH=$PWD:$PATH; source "$DYNBC_JOBSCRIPTS/launch.sh"; dynbc_run 1 demo; requeue_if_stopped $?'
    status = mpirun(1, ["bash", "-c", script], cwd=folder, env=variables).returncode
    assert not list(folder.glob(".dynbc-status*"))
    return status, "".join(path.read_text() for path in folder.glob("requests"))


def test_a_stopped_run_is_requeued_though_the_launcher_returns_0(tmp_path):
    assert job(tmp_path, f'{STOPPING} "$@"; exit 0') == (75, "requeue 7\n")


def test_an_arrays_last_task_requeues_itself_alone(tmp_path):
    assert job(tmp_path, "exit 75", SLURM_ARRAY_JOB_ID="7", SLURM_ARRAY_TASK_ID="3") == (75, "requeue 7_3\n")


@pytest.mark.parametrize("launcher", ["exit 0", 'echo 0 >"$4"; exit 1'])
def test_success_needs_both_the_run_and_the_launcher(tmp_path, launcher):
    assert job(tmp_path, launcher) == (1, "")
