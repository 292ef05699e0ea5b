"""Medit's text format.

meshio cannot serve here: it rejects higher-order cells and a count on the keyword's line, and reads version 1 in
single precision, which ruins a mesh far from the origin.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...parallel.errors import InputError
from .arrays import join
from .raw import HEXAHEDRON, LINE, PRISM, PYRAMID, QUADRILATERAL, TETRAHEDRON, TRIANGLE, RawMesh
from .tags import sets_from_tags
from .text import parse_numbers, read_bytes, unix_lines, whole

_ELEMENTS = {
    "edges": (LINE, 2), "edgesp2": (LINE, 3), "edgesp3": (LINE, 4), "edgesp4": (LINE, 5),
    "triangles": (TRIANGLE, 3), "trianglesp2": (TRIANGLE, 6), "trianglesp3": (TRIANGLE, 10),
    "trianglesp4": (TRIANGLE, 15),
    "quadrilaterals": (QUADRILATERAL, 4), "quadrilateralsq2": (QUADRILATERAL, 9),
    "tetrahedra": (TETRAHEDRON, 4), "tetrahedrap2": (TETRAHEDRON, 10), "tetrahedrap3": (TETRAHEDRON, 20),
    "tetrahedrap4": (TETRAHEDRON, 35),
    "pyramids": (PYRAMID, 5), "prisms": (PRISM, 6), "pentahedra": (PRISM, 6),
    "hexahedra": (HEXAHEDRON, 8), "hexaedra": (HEXAHEDRON, 8), "hexahedraq2": (HEXAHEDRON, 27),
}  # fmt: skip
_OTHER_CELLS = re.compile(r"(triangles|quadrilaterals|tetrahedra|pyramids|prisms|hexahedra)[pq]\d|poly(gons|hedra)")
_KEYWORD = re.compile(rb"[A-Za-z]{3}\w*")


def read_medit(path: Path) -> RawMesh:
    text = re.sub(rb'#[^\n]*|"[^"\n]*"', b"", unix_lines(read_bytes(path)))
    if not text.lstrip().lower().startswith(b"meshversionformatted"):
        raise InputError("this is not a Medit file: it does not start with MeshVersionFormatted")
    sections = list(_sections(text))
    mesh = RawMesh(_vertices(sections))
    references = []
    for keyword, body, line in sections:
        if keyword.lower() in _ELEMENTS:
            shape, node_count = _ELEMENTS[keyword.lower()]
            rows = _table(keyword, parse_numbers(body, np.int64, line), node_count + 1, line)
            mesh.add(shape, rows[:, :-1] - 1, np.arange(1, len(rows) + 1))
            references.append(rows[:, -1])
        elif _OTHER_CELLS.fullmatch(keyword.lower()):
            raise InputError(f"line {line}: cells of the kind {keyword} are not supported")
    mesh.sets.extend(sets_from_tags(mesh, join(references), {}))
    return mesh


def _sections(text: bytes) -> Iterator[tuple[str, bytes, int]]:
    """Each keyword before `End`, with the text that follows it and its line."""
    keywords = [match for match in _KEYWORD.finditer(text) if match[0].lower() not in (b"nan", b"inf")]
    ends = [match.start() for match in keywords[1:]] + [len(text)]
    line = 1 + text.count(b"\n", 0, keywords[0].start())
    for keyword, end in zip(keywords, ends, strict=True):
        if keyword[0].lower() == b"end":
            return
        body = text[keyword.end() : end]
        yield keyword[0].decode(), body, line
        line += body.count(b"\n")


def _vertices(sections: list[tuple[str, bytes, int]]) -> np.ndarray:
    dimension = None
    for keyword, body, line in sections:
        if keyword.lower() == "dimension":
            dimension = {b"2": 2, b"3": 3}.get(body.strip())
        elif keyword.lower() == "vertices":
            if dimension is None:
                raise InputError(f"line {line}: `Dimension 2` or `Dimension 3` must come before the vertices")
            return _table(keyword, parse_numbers(body, np.float64, line), dimension + 1, line)[:, :-1]
    raise InputError("there is no Vertices section; the file is truncated or damaged")


def _table(keyword: str, values: np.ndarray, width: int, line: int) -> np.ndarray:
    place = f"line {line}: section {keyword}"
    if len(values) == 0:
        raise InputError(f"{place} is empty; the file is truncated or damaged")
    count = int(whole(values[:1], place)[0])
    if len(values) - 1 != count * width:
        raise InputError(
            f"{place} announces {count} rows of {width} numbers but holds {len(values) - 1} numbers; "
            "the file is truncated or damaged"
        )
    return values[1:].reshape(count, width)
