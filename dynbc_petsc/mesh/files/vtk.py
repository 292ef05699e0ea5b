"""VTK's unstructured grids through meshio, which is patched where it cannot read what VTK writes."""

import base64
import re
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

from ...parallel.errors import InputError
from ..importing.raw import PIECE, RawMesh
from .text import read_bytes
from .through_meshio import read_with_meshio, tagged_mesh


def read_vtu(path: Path) -> RawMesh:
    data = read_bytes(path)
    if (pieces := len(re.findall(rb"<Piece\s", data))) > 1:  # meshio would keep only the last
        raise InputError(f"the file has {pieces} pieces; merge them, as with ParaView's Clean to Grid filter")
    for index in (*path.parent.glob("*.pvtu"), *path.absolute().parent.parent.glob("*.pvtu")):
        sources = re.findall(r'Source="([^"\0]*)"', index.read_text(errors="replace"))
        if len(sources) > 1 and path.resolve() in [(index.parent / source).resolve() for source in sources]:
            raise InputError(f"as {index.name} shows, {PIECE}")
    # meshio rejects the versions 2.x, which differ only in polyhedra and in inner nodes of higher-order cells.
    data = re.sub(rb'(<VTKFile[^>]*\sversion=")2\.\d', rb"\g<1>1.0", data, count=1)
    data = re.sub(rb"</CellData>\s*<CellData[^>/]*>", b"", data)
    codecs: dict[str, Any] = {"base64": SimpleNamespace(b64decode=_first_base64_block, b64encode=base64.b64encode)}
    if b'"vtkLZ4DataCompressor"' in data[:1000]:
        data = data.replace(b"vtkLZ4Data", b"vtkZLibData", 1)
        codecs["zlib"] = SimpleNamespace(decompress=_lz4_block)
    with patch.multiple("meshio.vtu._vtu", **codecs):
        return _read("vtu", data)


def _read(kind: str, data: bytes) -> RawMesh:
    with (
        patch.dict("meshio._vtk_common.vtk_to_meshio_type", {11: "voxel"}),
        patch.dict("meshio._common.num_nodes_per_cell", pixel=4, voxel=8),
        patch.dict("meshio._mesh.topological_dimension", pixel=2, voxel=3),
    ):
        return tagged_mesh(read_with_meshio(kind, data, f".{kind}"))


def _first_base64_block(text: str | bytes) -> bytes:
    """meshio counts on decoding to stop at the first padding, which newer Pythons' does not."""
    block, padding, _ = (text.encode() if isinstance(text, str) else text).partition(b"=")
    return base64.b64decode(block + 2 * padding)


def _lz4_block(data: bytes) -> bytes:
    import lz4.block

    return lz4.block.decompress(data, uncompressed_size=255 * len(data))  # the format's best ratio


def read_legacy(path: Path) -> RawMesh:
    from meshio.vtk import _vtk_42, _vtk_51

    version, _, body = [*read_bytes(path).split(b"\n", 2), b"", b""][:3]
    body = re.sub(rb"\nNORMALS(?= \S+ (float|double)\s)", b"\nVECTORS", body)
    # meshio's table for version 5.1 lacks the older names of types, and takes `int` for 64 bits.
    types = {**_vtk_51.vtk_to_numpy_dtype_name, **_vtk_42.vtk_to_numpy_dtype_name, "vtkidtype": "int32"}
    node_counts = _vtk_42.vtk_type_to_numnodes.copy()
    node_counts[[8, 11]] = 4, 8  # pixels and voxels
    with (
        patch.multiple(_vtk_42, vtk_to_numpy_dtype_name=types, vtk_type_to_numnodes=node_counts),
        patch.multiple(_vtk_51, vtk_to_numpy_dtype_name=types),
    ):
        # It also needs a title in UTF-8, and the final line feed that Gmsh leaves out of a binary file.
        mesh = _read("vtk", version + b"\ntitle\n" + body + b"\n")
    announced = re.search(rb"CELL_TYPES\s+(\d{1,12})", body)
    if announced and int(announced[1]) != mesh.element_count:
        raise InputError(f"only {mesh.element_count} of {int(announced[1])} cells are there; the file is truncated")
    return mesh
