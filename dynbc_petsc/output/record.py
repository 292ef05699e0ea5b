"""run.json: the settings, versions and rank count of a run and of each of its restarts."""

from __future__ import annotations

import json
import os
import platform
import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from .disk import damaged_of, replace_text

RECORD = "run.json"
FORMAT = 1


def plain(value: Any) -> Any:
    """What JSON gets in place of a NumPy value or a path."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise TypeError(f"a {type(value).__name__} cannot be written as JSON")


def read_runs(path: Path) -> list[dict[str, Any]]:
    """Empty if the record is missing or damaged."""
    try:
        return [dict(run) for run in json.loads(path.read_text(encoding="utf-8"))["runs"]]
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return []


def append_record(path: Path, settings: dict[str, Any], ranks: int, restarted_after: int | None) -> None:
    runs = read_runs(path)
    if not runs and path.exists():
        path.replace(damaged_of(path))
    runs.append(
        {
            "started": datetime.now(UTC).isoformat(timespec="seconds"),
            "restarted_after": restarted_after,
            "ranks": ranks,
            "versions": _versions(),
            "settings": settings,
        }
    )
    replace_text(path, json.dumps({"format": FORMAT, "runs": runs}, indent=2, default=plain) + "\n")


def _versions() -> dict[str, str]:
    """Of the libraries that the run has loaded; importing others only to ask would slow down small runs."""
    from mpi4py import MPI

    versions = {
        "dynbc_petsc": __version__,
        "python": platform.python_version(),
        "mpi": MPI.Get_library_version().strip("\0").splitlines()[0].split(",")[0],
    }
    for name in "numpy", "scipy", "mpi4py", "petsc4py", "h5py", "meshio":
        if name in sys.modules:
            versions[name] = sys.modules[name].__version__
    if petsc := sys.modules.get("petsc4py.PETSc"):
        versions["petsc"] = ".".join(map(str, petsc.Sys.getVersion()))
    return versions
