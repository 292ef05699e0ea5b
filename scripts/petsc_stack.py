"""Inspects and links the compiled packages that must match PETSc. Acts on the interpreter that runs it.

    check              fail, with the reason, unless petsc4py is usable
    folders            print the folders that hold the packages
    borrow FOLDER...   make this virtual environment see packages in other folders
    protect            keep pip from replacing the packages in this virtual environment
"""

from __future__ import annotations

import ctypes
import sys
import sysconfig
from importlib import import_module, metadata, util
from pathlib import Path

PACKAGES = ("petsc4py", "petsc", "mpi4py", "numpy", "scipy", "h5py")
SITE_PACKAGES = Path(sysconfig.get_path("purelib"))


def check() -> None:
    """Loads PETSc but does not start MPI, which a cluster's login node may forbid."""
    try:
        petsc4py = import_module("petsc4py")
        petsc = import_module("petsc4py.lib").ImportPETSc()
    except Exception as error:
        sys.exit(f"petsc4py does not import: {error}")
    if tuple(map(int, petsc4py.__version__.split(".")[:2])) < (3, 18):
        sys.exit(f"petsc4py is {petsc4py.__version__}, older than 3.18")
    if petsc.ScalarType.__name__ != "float64":
        sys.exit(f"PETSc's scalars are {petsc.ScalarType.__name__}, not float64")
    if not hasattr(ctypes.CDLL(petsc.__file__), "MPI_Init"):
        sys.exit("PETSc was built without MPI")


def folders() -> None:
    specs = filter(None, map(util.find_spec, PACKAGES))
    homes = {Path(spec.origin).parent.parent for spec in specs if spec.origin}
    print(*dict.fromkeys(entry for entry in sys.path if Path(entry) in homes), sep="\n")


def borrow(*homes: str) -> None:
    (SITE_PACKAGES / "petsc-stack.pth").write_text("".join(f"{home}\n" for home in homes))


def protect() -> None:
    """Writes constraints.txt: a newer NumPy would break a petsc4py that was compiled against this one."""
    declare_debian_h5py()
    pins = [f"{name}=={version}\n" for name in PACKAGES if (version := installed_version(name))]
    Path(sys.prefix, "constraints.txt").write_text("".join(pins))


def declare_debian_h5py() -> None:
    """Debian registers h5py under other names, so pip would miss it and shadow it with a serial wheel."""
    version = installed_version("h5py._debian_h5py_mpi")
    if version and not installed_version("h5py"):
        entry = SITE_PACKAGES / f"h5py-{version}.dist-info"
        entry.mkdir()
        (entry / "METADATA").write_text(f"Metadata-Version: 2.1\nName: h5py\nVersion: {version}\n")
        (entry / "RECORD").write_text(f"{entry.name}/METADATA,,\n{entry.name}/RECORD,,\n")


def installed_version(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None


if __name__ == "__main__":
    {"check": check, "folders": folders, "borrow": borrow, "protect": protect}[sys.argv[1]](*sys.argv[2:])
