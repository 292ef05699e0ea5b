"""One step of a run in any format that meshio writes."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from ..parallel.errors import InputError
from ..problem.report import Piece
from .lagrange import is_negative, linear_cells
from .reader import read_fields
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
            "another of meshio's extensions"
        )
    file_format = _PREFERRED_FORMATS.get(suffix, meshio.extension_to_filetypes[suffix][0])
    pieces = read_fields(directory, step)
    written = []
    for name in filter(pieces.__contains__, PIECES):
        if file_format in _TRIANGLES_ONLY and pieces[name].dim != 2:
            continue
        path = target if name == "bulk" else target.with_stem(f"{target.stem}_{name}")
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


def _linear_mesh(piece: Piece, merge_points: bool) -> Any:
    import meshio

    points, cells, point_data = piece.points, linear_cells(piece), piece.point_data
    if merge_points:  # join the ranks' shares; points with different values belong to bodies that only touch
        keys = np.nan_to_num(np.column_stack([points, *point_data.values()]), nan=np.inf)  # nan equals nothing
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
