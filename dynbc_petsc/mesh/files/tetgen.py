"""The files of TetGen and Triangle: `.node` and `.ele`, and the markers in `.face`, `.edge` or `.poly` beside them.

meshio cannot serve here: it rejects Triangle's files, and does not read the markers of facets.
"""

import re
from pathlib import Path

import numpy as np

from ...parallel.errors import InputError
from ..importing.raw import FACE_SHAPES, TETRAHEDRON, TRIANGLE, Numbering, RawMesh
from .tags import add_tagged_sets, tags_from_cell_data
from .text import parse_numbers, read_bytes, unix_lines, whole


def read(path: Path) -> RawMesh:
    (_, dimension, _, has_markers), rows = _table(path, ".node")
    if dimension not in (2, 3) or rows.shape[1] <= dimension:
        raise InputError("the .node file does not hold points with 2 or 3 coordinates")
    mesh, nodes = RawMesh(rows[:, 1 : 1 + dimension]), Numbering(whole(rows[:, 0], "the .node file"), "node")
    (_, node_count, _, _), rows = _table(path, ".ele")
    numbers = whole(rows[:, : 1 + max(node_count, 0)], "the .ele file")
    mesh.add(TRIANGLE if dimension == 2 else TETRAHEDRON, nodes.find(numbers[:, 1:]), numbers[:, 0])
    attributes = {"region": rows[:, -1]} if rows.shape[1] > numbers.shape[1] else {}
    tags, _ = tags_from_cell_data(attributes, len(rows), mesh.notes)

    suffixes = [end for end in ((".edge", ".poly"), (".face",))[dimension - 2] if _beside(path, end).is_file()]
    header, rows = _table(path, suffixes[0]) if suffixes else ([0, 0], rows)
    if header[0] and header[1]:
        column = 7 if node_count == 10 and rows.shape[1] > 7 else 1 + dimension  # past the nodes on the edges
        if rows.shape[1] <= column:
            raise InputError(f"the {suffixes[0]} file announces markers but has none")
        marked = whole(rows[rows[:, column] != 0], f"the {suffixes[0]} file")
        mesh.add(FACE_SHAPES[dimension], nodes.find(marked[:, 1 : 1 + dimension]), marked[:, 0])
        tags = np.concatenate([tags, marked[:, column]])
    elif has_markers:
        mesh.notes.append("the markers of nodes are ignored; boundary parts come from a .face, .edge or .poly file")
    add_tagged_sets(mesh, tags)
    return mesh


def _beside(path: Path, suffix: str) -> Path:
    alike = (other for other in (path, path.with_suffix(suffix.upper())) if other.suffix.lower() == suffix)
    return next(filter(Path.is_file, alike), path.with_suffix(suffix))


def _table(path: Path, suffix: str) -> tuple[list[int], np.ndarray]:
    """The header, padded to four numbers, and the rows that it announces. Of a `.poly` file, those of the segments."""
    if not (path := _beside(path, suffix)).is_file():
        raise InputError(f"there is no file {path.name} beside it")
    lines = re.sub(rb"#.*", b"", unix_lines(read_bytes(path))).split(b"\n")
    values = parse_numbers(b"\n".join(lines), np.float64, 1, commas=True)
    widths = [width for line in lines if (width := len(line.replace(b",", b" ").split()))]
    if suffix == ".poly" and widths:
        skipped = 1 + int(whole(values[:1], path.name)[0])
        values, widths = values[sum(widths[:skipped]) :], widths[skipped:]
    header = [*whole(values[: sum(widths[:1])], path.name).tolist(), 0, 0, 0, 0][:4]
    own = widths[1 : 1 + header[0]] if suffix == ".poly" else widths[1:]
    if not widths or len(own) != header[0] or len(set(own)) > 1:
        raise InputError(f"{path.name} does not hold {header[0]} rows of equal length; it is truncated or damaged")
    return header, values[widths[0] :][: sum(own)].reshape(len(own), max(own, default=1))
