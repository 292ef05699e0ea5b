"""Mesh files for whole runs: the public ones, and those that Gmsh makes on the first rank."""

from pathlib import Path

import pytest

SHARED = Path(__file__).parents[3] / "shared" / "meshes"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the public meshes are not here")


def written(form, comm, folder):
    """The file of one of `gmsh_forms.FORMS`, for all ranks."""
    return comm.bcast(form.write(folder) if comm.rank == 0 else None)
