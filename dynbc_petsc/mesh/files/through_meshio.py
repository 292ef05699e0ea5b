"""The formats that meshio reads for us: VTU, legacy VTK and binary Medit."""

from __future__ import annotations

import base64
import contextlib
import io
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...parallel.errors import InputError
from .raw import HEXAHEDRON, LINE, POINT, PRISM, PYRAMID, QUADRILATERAL, TETRAHEDRON, TRIANGLE, RawMesh, Shape
from .tags import sets_from_tags, tags_from_cell_data
from .text import read_bytes

_SHAPES = {
    "vertex": POINT, "line": LINE, "curve": LINE, "triangle": TRIANGLE, "quad": QUADRILATERAL,
    "quadrilateral": QUADRILATERAL, "tetra": TETRAHEDRON, "tetrahedron": TETRAHEDRON, "pyramid": PYRAMID,
    "wedge": PRISM, "hexahedron": HEXAHEDRON,
}  # fmt: skip
_LOST_CELLS = re.compile(r"cannot handle|know Gmf(Tri|Quad|Tet|Pri|Pyr|Hex|Pol)|End-of-file")


def read_vtu(path: Path) -> RawMesh:
    data = path.read_bytes()
    pieces = len(re.findall(rb"<Piece\s", data))
    if pieces > 1:  # meshio would keep only the last
        raise InputError(f"the file has {pieces} pieces; merge them, as with ParaView's Clean to Grid filter")
    # meshio rejects the versions 2.x, which differ only in polyhedra and in inner nodes of higher-order cells.
    data = re.sub(rb'(<VTKFile[^>]*\sversion=")2\.\d', rb"\g<1>1.0", data, count=1)
    with _decoding_one_block():
        return _raw_mesh(_read_copy("vtu", data, ".vtu"))


@contextlib.contextmanager
def _decoding_one_block() -> Iterator[None]:
    """meshio counts on base64 decoding to stop at the first padding, which newer Pythons' does not."""
    from meshio.vtu import _vtu

    def decode(text: str | bytes) -> bytes:
        block, padding, _ = (text.encode() if isinstance(text, str) else text).partition(b"=")
        return base64.b64decode(block + 2 * padding)

    original, _vtu.base64 = _vtu.base64, SimpleNamespace(b64decode=decode, b64encode=base64.b64encode)
    try:
        yield
    finally:
        _vtu.base64 = original


def read_vtk(path: Path) -> RawMesh:
    version, _, rest = read_bytes(path).partition(b"\n")
    _, _, body = rest.partition(b"\n")
    # meshio needs a title in UTF-8, and the final line feed that Gmsh leaves out of a binary file.
    mesh = _raw_mesh(_read_copy("vtk", version + b"\ntitle\n" + body + b"\n", ".vtk"))
    announced = re.search(rb"CELL_TYPES\s+(\d{1,12})", body)
    if announced and int(announced[1]) != mesh.element_count:
        raise InputError(f"only {mesh.element_count} of {int(announced[1])} cells are there; the file is truncated")
    return mesh


def read_binary_medit(path: Path) -> RawMesh:
    return _raw_mesh(_read_copy("medit", path.read_bytes(), ".meshb"))


def _read_copy(module: str, data: bytes, suffix: str) -> Any:
    """meshio's readers need a real file, and some look at its suffix."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / f"mesh{suffix}"
        copy.write_bytes(data)
        return _read_quietly(module, copy)


def _read_quietly(module: str, path: Path) -> Any:
    import meshio

    printed = io.StringIO()
    try:
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Not meshio.read, which ends the process on an error.
            mesh = getattr(meshio, module).read(str(path))
    except Exception as error:  # on damaged input meshio raises every kind
        cause: BaseException = error
        while cause.__context__ and not str(cause):  # down to, say, the XML parser's line and column
            cause = cause.__context__
        detail = f"{type(cause).__name__}: {cause}".rstrip(": ")[:300]
        raise InputError(f"the file is truncated, damaged or an unsupported kind of {module} ({detail})") from error
    for warning in " ".join(printed.getvalue().split()).split("Warning:"):
        if _LOST_CELLS.search(warning):
            raise InputError(f"not all cells can be read: {warning.strip()}")
    return mesh


def _raw_mesh(source: Any) -> RawMesh:
    points = np.asarray(source.points)
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise InputError("the file holds no points with 2 or 3 coordinates")
    mesh = RawMesh(points.astype(np.float64))
    for block in source.cells:
        if len(block.data):
            mesh.add(*_shape_and_nodes(block.type, block.data, first=mesh.element_count + 1))
    data = {name: np.concatenate(blocks) for name, blocks in source.cell_data.items() if len(blocks)}
    tags, names = tags_from_cell_data(data, mesh.element_count, mesh.notes)
    # As meshio has it, field data `[number, dimension]` gives a tag its name.
    pairs = {name: np.ravel(value) for name, value in source.field_data.items()}
    given = {(int(p[1]), int(p[0])): name for name, p in pairs.items() if len(p) == 2 and p.dtype.kind in "iu"}
    mesh.sets.extend(sets_from_tags(mesh, tags, {**names, **given}))
    return mesh


def _shape_and_nodes(kind: str, nodes: Any, first: int) -> tuple[Shape, np.ndarray]:
    name = kind.lower().removeprefix("vtk_lagrange_").rstrip("0123456789")
    if name == "polygon":
        name = {3: "triangle", 4: "quad"}.get(nodes.shape[1], name)
    if name not in _SHAPES:
        raise InputError(f"element {first} is a {name}, which is not supported; convert the mesh to simplices")
    if nodes.ndim != 2 or nodes.shape[1] < _SHAPES[name].corners:
        raise InputError(f"element {first} has too few nodes for a {name}")
    return _SHAPES[name], nodes
