"""Calling meshio's readers, and other libraries, so that they neither print nor drop cells unseen."""

import io
import re
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from ...parallel.errors import InputError
from ..importing.raw import RawMesh, shape_named
from .tags import add_tagged_sets, tags_from_cell_data

_LOST_CELLS = re.compile(r"cannot handle|know Gmf(Tri|Quad|Tet|Pri|Pyr|Hex|Pol)|End-of-file")
_LATTICE_CELLS = {"pixel": ("quad", [0, 1, 3, 2]), "voxel": ("hex", [0, 1, 3, 2, 4, 5, 7, 6])}


@contextmanager
def explained(kind: str) -> Iterator[None]:
    """Turns what a library raises or prints while it reads a `kind` of file into a message."""
    printed = io.StringIO()
    try:
        with redirect_stdout(printed), redirect_stderr(printed), warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except ModuleNotFoundError as error:
        package = str(error.name).partition(".")[0]
        raise InputError(f"this file needs the package {package}; install it with `pip install {package}`") from error
    except Exception as error:  # on damaged input they raise every kind
        cause: BaseException = error
        while cause.__context__ and not str(cause):  # down to, say, the XML parser's line and column
            cause = cause.__context__
        detail = f"{type(cause).__name__}: {cause}".rstrip(": ")[:300]
        raise InputError(f"the file is truncated, damaged or an unsupported kind of {kind} ({detail})") from error
    if lost := list(filter(_LOST_CELLS.search, " ".join(printed.getvalue().split()).split("Warning:"))):
        raise InputError(f"not all cells can be read: {lost[0].strip()}")


def read_with_meshio(module: str, data: bytes, suffix: str, prepare: Callable[[Path], None] | None = None) -> Any:
    """meshio's readers need a real file, and some look at its suffix. `prepare` may change that copy."""
    with tempfile.TemporaryDirectory() as folder, explained(module):
        import meshio

        (copy := Path(folder) / f"mesh{suffix}").write_bytes(data)
        if prepare:
            prepare(copy)
        return getattr(meshio, module).read(str(copy))  # not meshio.read, which ends the process on an error


def untagged_mesh(source: Any) -> RawMesh:
    if np.shape(source.points)[1:] not in ((2,), (3,)):
        raise InputError("the file holds no points with 2 or 3 coordinates")
    mesh = RawMesh(np.asarray(source.points, np.float64))
    for block in (block for block in source.cells if len(block.data)):
        name = block.type.lower().removeprefix("vtk_lagrange_")
        name = {3: "triangle", 4: "quad"}.get(block.data.shape[1], name) if name == "polygon" else name
        name, order = _LATTICE_CELLS.get(name, (name, slice(None)))
        mesh.add(shape_named(name), block.data[:, order])
    return mesh


def tagged_mesh(source: Any) -> RawMesh:
    mesh = untagged_mesh(source)
    data = {name: np.concatenate(blocks) for name, blocks in source.cell_data.items() if len(blocks)}
    tags, names = tags_from_cell_data(data, mesh.element_count, mesh.notes)
    # As meshio has it, field data `[number, dimension]` gives a tag its name.
    pairs = {name: np.ravel(value) for name, value in source.field_data.items()}
    names |= {(int(p[1]), int(p[0])): name for name, p in pairs.items() if len(p) == 2 and p.dtype.kind in "iu"}
    add_tagged_sets(mesh, tags, names)
    return mesh
