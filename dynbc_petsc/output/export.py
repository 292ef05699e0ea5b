"""One step of a run in any format that meshio writes, or all steps as a ParaView collection."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..parallel.errors import InputError
from ..problem.report import Piece
from .disk import replace_text, writing
from .lagrange import is_negative, linear_cells
from .reader import open_fields, read_fields
from .vtkhdf import PIECES

_CELL_TYPES = {1: "line", 2: "triangle", 3: "tetra"}
_PREFERRED_FORMATS = {".msh": "gmsh22"}  # meshio would choose ANSYS
_TRIANGLES_ONLY = ("stl", "obj", "off", "ply", "wkt")
_TAGS = ("region", "part")


def export_step(
    directory: str | os.PathLike[str], target_file: str | os.PathLike[str], step: int | None = None
) -> list[Path]:
    """Write the bulk to `target_file`, say a.vtu, and beside it a_surface.vtu and a_multiplier.vtu.

    Few formats know cells of high order, so these are cut into linear cells between their nodes.
    """
    import meshio

    target = Path(target_file)
    suffix = target.suffix.lower()
    if suffix not in meshio.extension_to_filetypes:
        raise InputError(
            f"cannot tell a mesh format from the name {target.name}; use .vtu, .vtk, .xdmf, .msh or "
            "another of meshio's extensions, or .pvd for all steps"
        )
    file_format = _PREFERRED_FORMATS.get(suffix, meshio.extension_to_filetypes[suffix][0])
    pieces = read_fields(directory, step)
    written = []
    for name in filter(pieces.__contains__, PIECES):
        if file_format in _TRIANGLES_ONLY and pieces[name].dim != 2:
            continue
        path = _file_of(name, target)
        mesh = _linear_mesh(pieces[name], merge_points=name != "multiplier")
        if file_format == "medit":  # It holds one array of cell data, as the cells' references.
            mesh.cell_data = {key: values for key, values in mesh.cell_data.items() if key in _TAGS}
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            if file_format == "gmsh22":
                _write_gmsh(path, mesh)
            else:
                meshio.write(path, mesh, file_format)
        except Exception as error:  # meshio's writers refuse what they cannot hold with all kinds of exceptions
            raise InputError(f"cannot write the {name} to {path}: {type(error).__name__}: {error}") from error
        written.append(path)
    if not written:
        raise InputError(f"{suffix} files hold triangles only, and this run has none; use .vtu, .xdmf or .msh")
    return written


def export_series(
    directory: str | os.PathLike[str], target_file: str | os.PathLike[str], step: int | None = None
) -> list[Path]:
    """Write the collections a.pvd, a_surface.pvd and a_multiplier.pvd, with their frames in the folder a_frames.

    With `step`, they hold that frame alone.
    """
    target = Path(target_file)
    folder = target.with_name(f"{target.stem}_frames")
    collections: dict[str, ElementTree.Element] = {}
    with open_fields(directory) as fields, writing(target, InputError):
        for number in fields.steps if step is None else [step]:
            for name, piece in fields.read(number).items():
                if not len(piece.cells):
                    continue
                file = f"{name}_{number:06}.vtu"
                folder.mkdir(parents=True, exist_ok=True)
                _linear_mesh(piece, merge_points=name != "multiplier").write(folder / file)
                collection = collections.setdefault(name, ElementTree.Element("Collection"))
                entry = {"timestep": repr(fields.times[number]), "part": "0", "file": f"{folder.name}/{file}"}
                ElementTree.SubElement(collection, "DataSet", entry)
        for name, collection in collections.items():
            root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
            root.append(collection)
            ElementTree.indent(root)
            replace_text(_file_of(name, target), f'<?xml version="1.0"?>\n{ElementTree.tostring(root, "unicode")}\n')
    return [_file_of(name, target) for name in collections]


def _file_of(piece: str, target: Path) -> Path:
    return target if piece == "bulk" else target.with_stem(f"{target.stem}_{piece}")


def _linear_mesh(piece: Piece, merge_points: bool) -> Any:
    import meshio

    points, cells, point_data = piece.points, linear_cells(piece), piece.point_data
    if merge_points:  # join the ranks' shares; points with different values belong to bodies that only touch
        scalars = [values for values in point_data.values() if values.ndim == 1]
        keys = np.nan_to_num(np.column_stack([points, *scalars]), nan=np.inf)  # nan equals nothing
        _, kept, numbers = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        points, cells = points[kept], numbers.ravel()[cells]
        point_data = {name: values[kept] for name, values in point_data.items()}
    if piece.dim == points.shape[1]:  # Other programs take a cell in negative orientation for an inverted one.
        negative = is_negative(points, cells)
        cells[negative, :2] = cells[negative, 1::-1]
    cell_data = {name: [np.repeat(values, piece.degree**piece.dim, axis=0)] for name, values in piece.cell_data.items()}
    return meshio.Mesh(
        np.pad(points, [(0, 0), (0, 3 - points.shape[1])]), [(_CELL_TYPES[piece.dim], cells)], point_data, cell_data
    )


def _write_gmsh(path: Path, mesh: Any) -> None:
    """Regions and boundary parts become physical groups."""
    tags = mesh.cell_data.get("region") or mesh.cell_data.get("part") or [np.ones(len(mesh.cells[0]), dtype=int)]
    mesh.cell_data |= {"gmsh:physical": tags, "gmsh:geometrical": tags}
    mesh.write(path, "gmsh22")
