#!/usr/bin/env python3
"""Kills an adaptive run with SIGKILL at seeded moments, and checks that nothing is lost.

After each kill, all output must open, and a restart from a copy of it must finish with each row and frame once and with
the uninterrupted run's solution. The next kill then strikes a restart from the same files.
"""

from __future__ import annotations

import argparse
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np

from dynbc_petsc import read_history
from dynbc_petsc.output import checkpoint, reader, vtkhdf
from dynbc_petsc.output.disk import draft_of

STEPS, TOLERANCE, PATIENCE = 12, 0.1, 180
CASE = f"""
mesh = {{ shape = "square", refine = 2 }}
bulk = {{ diffusion = 0.1 }}
surface = {{ diffusion = 0.02, source = "10*exp(-((x - 0.2 - t)^2 + y^2)/0.01)" }}
time = {{ step = 0.05, end = {STEPS * 0.05:g} }}
adapt = {{ tolerance = {TOLERANCE}, fraction = 0.7 }}
output = {{ checkpoint_every = 2, probes = [[0.7, 0], [0.5, 0.1]] }}
"""
MOMENTS = "in a checkpoint", "in a frame", "between rows", "at any time"


class Failure(Exception):
    pass


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise Failure(complaint)


def launch(results: Path, ranks: int, route: str) -> subprocess.Popen[str]:
    folder = str(results.parent)  # Killed ranks cannot remove MPI's own files, so those go here too.
    environment = {"DYNBC_HDF5": route, "TMPDIR": folder, "OMPI_MCA_btl_vader_backing_directory": folder}
    command = [sys.executable, "-m", "dynbc_petsc", "run", "case.toml", "--restart", "--quiet"]
    return subprocess.Popen(
        ["mpirun", "-n", str(ranks)] * (ranks > 1) + [*command, "-dynbc_output_directory", results.name],
        cwd=folder,
        env=os.environ | environment,
        stdin=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def processes_of(job: subprocess.Popen[str]) -> list[int]:
    """The job's session, launcher last. Open MPI gives each rank a process group of its own."""
    found = []
    for process in map(int, filter(str.isdecimal, os.listdir("/proc"))):
        with suppress(ProcessLookupError):
            if os.getsid(process) == job.pid:
                found.append(process)
    return sorted(found, key=lambda process: process == job.pid)


def kill(processes: list[int]) -> None:
    for process in processes:
        with suppress(ProcessLookupError):
            os.kill(process, signal.SIGKILL)


def finish(results: Path, ranks: int, route: str) -> None:
    with launch(results, ranks, route) as job:
        try:
            messages = job.communicate(timeout=PATIENCE)[1]
        finally:
            kill(processes_of(job))
    require(job.returncode == 0 and "warning" not in messages, f"the run ended with {job.returncode}: {messages}")


def wait_until(job: subprocess.Popen[str], happened: Callable[[], bool]) -> None:
    deadline = time.monotonic() + PATIENCE
    while job.poll() is None and not happened():
        require(time.monotonic() < deadline, "the run makes no progress")
        time.sleep(1e-4)


def changes(path: Path) -> Callable[[], bool]:
    def stamp() -> int | None:
        with suppress(FileNotFoundError):
            return path.stat().st_mtime_ns
        return None

    before = stamp()
    return lambda: stamp() not in (before, None)


def strike(job: subprocess.Popen[str], results: Path, moment: str, generator: random.Random, duration: float) -> None:
    """Kill the job at a random moment of this kind, unless it ends first. A whole run takes `duration`."""
    share, rows = generator.random(), generator.randint(1, STEPS // 3)
    if moment == "at any time":
        deadline = time.monotonic() + share * duration
        wait_until(job, lambda: time.monotonic() > deadline)
        return
    for _ in range(rows):
        wait_until(job, changes(results / "history.csv"))
    processes = processes_of(job)  # looked up beforehand: a write is over in milliseconds
    if moment == "in a checkpoint":
        wait_until(job, changes(draft_of(results / checkpoint.NEWEST)))
    elif moment == "in a frame":
        wait_until(job, changes(vtkhdf.series_path(results, "bulk")))
    time.sleep(share * (0.2 * duration if moment == "between rows" else 0.002))
    if job.poll() is None:
        kill(processes)


def read_everything(results: Path) -> dict[str, list[int]]:
    """Reads all that the files hold, and gives the steps in the history and in each series."""
    steps = {}
    if (results / "history.csv").exists():
        steps["history"] = read_history(results)["step"].tolist()
    for path in results.glob("*.vtkhdf"):
        with h5py.File(path, "r") as file:
            steps[path.stem] = vtkhdf.stored_steps(file)
            for frame in range(len(steps[path.stem])):
                piece = reader.read_piece(file, frame)
                require(piece.cells.max() < len(piece.points), f"{path} has a cell without its points")
                require(all(np.isfinite(each).all() for each in piece.point_data.values()), f"{path} is not finite")
    for path in results.glob("checkpoint*.h5"):
        with h5py.File(path, "r") as file:
            require(all([len(array[:]) for array in file["arrays"].values()]), f"{path} has an empty array")
    return steps


def check_finished(results: Path, reference: Path) -> None:
    whole = {"history": list(range(1, STEPS + 1))} | dict.fromkeys(vtkhdf.PIECES, list(range(STEPS + 1)))
    require((steps := read_everything(results)) == whole, f"rows or frames are lost or doubled: {steps}")
    found, expected = read_history(results), read_history(reference)
    heat = [history["integral_u"] + history["integral_p"] for history in (found, expected)]
    require(np.allclose(heat[0], heat[1], rtol=1e-3, atol=0), "the total heat is not the uninterrupted run's")
    for probe in "probe_1", "probe_2":
        require(np.abs(found[probe] - expected[probe]).max() < TOLERANCE, f"{probe} is not the uninterrupted run's")


def what_was_cut(results: Path, steps: dict[str, list[int]], since: float) -> str:
    draft = draft_of(results / checkpoint.NEWEST)
    if draft.exists() and draft.stat().st_mtime > since:
        return "a checkpoint"
    return "a frame" if len({some[-1] for some in steps.values() if some}) > 1 else "no write"


def campaign(folder: Path, kills: int, ranks: list[int], routes: list[str], seed: int) -> Counter[str]:
    generator, tally = random.Random(seed), Counter[str]()
    reference, victim, copy = (folder / name for name in ("reference", "victim", "copy"))
    (folder / "case.toml").write_text(CASE)
    began = time.monotonic()
    finish(reference, 1, "auto")
    duration = time.monotonic() - began
    while tally.total() < kills:
        moment, before, after = MOMENTS[tally.total() % len(MOMENTS)], *generator.choices(ranks, k=2)
        since = time.time()
        with launch(victim, before, generator.choice(routes)) as job:
            try:
                strike(job, victim, moment, generator, duration)
            finally:
                kill(processes_of(job))
                messages = job.communicate()[1]
        steps = read_everything(victim)
        if job.returncode == 0:  # It finished first, which is no kill.
            check_finished(victim, reference)
            shutil.rmtree(victim)
            continue
        require(job.returncode in (-signal.SIGKILL, 128 + signal.SIGKILL), f"the run failed by itself: {messages}")
        tally[cut := what_was_cut(victim, steps, since)] += 1
        shutil.rmtree(copy, ignore_errors=True)
        if victim.exists():
            shutil.copytree(victim, copy)
        finish(copy, after, generator.choice(routes))
        check_finished(copy, reference)
        rows = len(steps.get("history", ()))
        print(f"kill {tally.total()} {moment}, at {rows} rows, cut {cut}; ranks {before} to {after}: whole", flush=True)
        if rows >= STEPS - 1:
            shutil.rmtree(victim)
    return tally


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2, 3], help="each run takes one of these counts")
    parser.add_argument("--routes", nargs="+", default=["auto"], help="each run takes one of these as DYNBC_HDF5")
    arguments = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="kills-"))
    try:
        tally = campaign(folder, arguments.kills, arguments.ranks, arguments.routes, arguments.seed)
    except Exception as error:
        error.add_note(f"The files are kept in {folder}")
        raise
    shutil.rmtree(folder, ignore_errors=True)
    print(f"{tally.total()} kills survived; {tally['a checkpoint']} cut a checkpoint, {tally['a frame']} a frame")


if __name__ == "__main__":
    main()
