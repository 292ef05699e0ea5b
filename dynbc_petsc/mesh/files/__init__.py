"""Mesh files. A reader for each format gives a `RawMesh`, and `convert` makes a checked `FirstMesh` of it."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ...parallel.errors import InputError
from ..first import FirstMesh
from .abaqus import read_abaqus
from .convert import convert
from .facet_file import add_facet_tags
from .gmsh import read_gmsh
from .medit import read_medit
from .raw import RawMesh
from .through_meshio import read_binary_medit, read_vtk, read_vtu
from .xdmf import read_xdmf

__all__ = ["read_mesh"]

READERS: dict[str, Callable[[Path], RawMesh]] = {
    ".msh": read_gmsh,
    ".msh2": read_gmsh,
    ".msh4": read_gmsh,
    ".inp": read_abaqus,
    ".mesh": read_medit,
    ".meshb": read_binary_medit,
    ".vtu": read_vtu,
    ".vtk": read_vtk,
    ".xdmf": read_xdmf,
    ".xmf": read_xdmf,
}
GEOMETRY_SUFFIXES = {".geo", ".step", ".stp", ".iges", ".igs", ".brep", ".stl"}


def read_mesh(path: str | os.PathLike[str], facets: str | os.PathLike[str] | None = None) -> FirstMesh:
    """Read and check a mesh file, and perhaps a second one with the tags of its `facets`.

    Tagged facets on the boundary are in the result's `parts`, and those between cells in its `interfaces`.
    Serial and silent; an `InputError` names the file, the cause and the place.
    """
    with _naming(path):
        mesh = _reader_for(Path(path))(Path(path))
    if facets is not None:
        with _naming(facets):
            add_facet_tags(mesh, _reader_for(Path(facets))(Path(facets)))
    with _naming(path):
        return convert(mesh)


@contextmanager
def _naming(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):  # NaN and overflow in a damaged file get a message, not a warning
            yield
    except InputError as error:
        raise InputError(f"mesh file {path}: {error}") from error
    except OSError as error:
        raise InputError(f"mesh file {path}: cannot be read: {error.strerror or error}") from error


def _reader_for(path: Path) -> Callable[[Path], RawMesh]:
    suffix = path.suffix.lower()
    if not path.is_file():
        raise InputError("this is not a file" if path.exists() else "no such file")
    if suffix in GEOMETRY_SUFFIXES:
        raise InputError(f"this is a geometry; mesh it first, as with `gmsh -3 {path.name}` (-2 for a plane model)")
    if suffix not in READERS:
        raise InputError(f"the suffix '{path.suffix}' names no known format; known are {' '.join(READERS)}")
    if path.stat().st_size == 0:
        raise InputError("the file is empty")
    return READERS[suffix]
