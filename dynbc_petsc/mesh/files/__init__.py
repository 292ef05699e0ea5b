"""Mesh files. A reader for each format gives a `RawMesh`, and `convert` makes a checked `FirstMesh` of it."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ...parallel.errors import InputError
from ..first import FirstMesh
from ..importing.convert import convert
from ..importing.raw import RawMesh
from . import abaqus, dolfin, exodus, gmsh, med, medit, nastran, netgen, tetgen, unv, vtk, xdmf
from .facet_file import add_facet_tags

__all__ = ["read_mesh"]

_SUFFIXES = {
    gmsh.read: ".msh .msh1 .msh2 .msh4 .gmsh .gmsh2", abaqus.read: ".inp", med.read: ".med .rmed", unv.read: ".unv",
    exodus.read: ".e .exo .ex2 .exd .g .gen", nastran.read: ".bdf .nas .fem", netgen.read: ".vol", dolfin.read: ".xml",
    tetgen.read: ".ele .node", medit.read: ".mesh", medit.read_binary: ".meshb", vtk.read_vtu: ".vtu",
    vtk.read_legacy: ".vtk", xdmf.read: ".xdmf .xmf",
}  # fmt: skip
READERS: dict[str, Callable[[Path], RawMesh]] = {end: read for read, ends in _SUFFIXES.items() for end in ends.split()}
GEOMETRY_SUFFIXES = {".geo", ".step", ".stp", ".iges", ".igs", ".brep", ".stl"}


def read_mesh(path: str | os.PathLike[str], facets: str | os.PathLike[str] | None = None) -> FirstMesh:
    """Read and check a mesh file, and perhaps a second one with the tags of its `facets`.

    Tagged facets on the boundary are in the result's `parts`, and those between cells in its `interfaces`.
    Serial and silent; an `InputError` names the file, the cause and the place.
    """
    with _naming(path):
        read = _reader_for(Path(path))
        mesh = dolfin.read(Path(path), own_facets=facets is None) if read is dolfin.read else read(Path(path))
    if facets is not None and mesh.dimension > 1:
        with _naming(facets):
            if (read := _reader_for(Path(facets))) is dolfin.read:
                dolfin.add_mesh_function(mesh, Path(facets), mesh.dimension - 1)
            else:
                add_facet_tags(mesh, read(Path(facets)))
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
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if not path.is_file():
        raise InputError("this is not a file" if path.exists() else "no such file")
    if suffix in GEOMETRY_SUFFIXES:
        raise InputError(f"this is a geometry; mesh it first, as with `gmsh -3 {path.name}` (-2 for a plane model)")
    if suffix not in READERS:
        raise InputError(f"the suffix '{path.suffix}' names no known format; known are {' '.join(READERS)}")
    if path.stat().st_size == 0:
        raise InputError("the file is empty")
    return READERS[suffix]
