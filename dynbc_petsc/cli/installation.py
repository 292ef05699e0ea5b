"""The text of `dynbc info`."""

from __future__ import annotations

import os
import platform
import sys
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .. import __version__
from ..parallel.runtime import mpi_name

if TYPE_CHECKING:
    from mpi4py import MPI

_PETSC_PACKAGES = ("hypre", "mumps", "superlu_dist", "suitesparse", "ptscotch", "parmetis", "hdf5")


def describe_installation(comm: MPI.Intracomm) -> str:
    from petsc4py import PETSc

    present = [name for name in _PETSC_PACKAGES if PETSc.Sys.hasExternalPackage(name)]
    rows = {
        "dynbc": f"{__version__} in {Path(__file__).parents[1]}",
        "Python": f"{platform.python_version()} at {sys.executable}",
        "PETSc": f"{'.'.join(map(str, PETSc.Sys.getVersion()))}, {np.dtype(PETSc.ScalarType)} numbers, "
        f"{8 * np.dtype(PETSc.IntType).itemsize}-bit indices",
        "  with": ", ".join(present) or "no optional package",
        "  without": ", ".join(name for name in _PETSC_PACKAGES if name not in present) or "-",
        "MPI": f"{mpi_name()}, {comm.size} rank{'s' * (comm.size > 1)}",
        "BLAS threads": os.environ.get("OPENBLAS_NUM_THREADS") or os.environ.get("OMP_NUM_THREADS", "not set"),
        **{name: _version(name) for name in ("petsc4py", "mpi4py", "numpy", "scipy", "h5py", "meshio", "matplotlib")},
    }
    return "\n".join(f"{name:<14}{text}" for name, text in rows.items())


def _version(name: str) -> str:
    try:
        module = import_module(name)
    except Exception as error:  # a package built against another NumPy fails in other ways than ImportError
        return f"cannot be imported ({error})"
    if name == "h5py":
        mode = "parallel" if module.get_config().mpi else "serial"
        return f"{module.__version__}, {mode} HDF5 {module.version.hdf5_version}"
    return module.__version__
