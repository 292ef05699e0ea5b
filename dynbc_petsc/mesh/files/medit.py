"""Medit's format. The binary kind goes through meshio.

For text, meshio cannot serve: it rejects higher-order cells and a count on the keyword's line, and reads version 1 in
single precision, which ruins a mesh far from the origin.
"""

import re
from collections.abc import Iterator
from itertools import zip_longest
from math import comb
from pathlib import Path

import numpy as np

from ...parallel.errors import InputError
from ..importing.arrays import join
from ..importing.raw import RawMesh, shape_named
from .tags import add_tagged_sets
from .text import parse_numbers, read_bytes, unix_lines, whole
from .through_meshio import read_with_meshio, untagged_mesh

_WORD = re.compile(rb"[A-Za-z][A-Za-z]{2}\w*")  # A plain set at its start lets the search skip numbers quickly.
_CELLS = re.compile(r"(edges|triangles|quadrilaterals|(?:tetra|penta|hexa)h?edra|pyramids|prisms|poly\w+)([pq]\d)?")


def read_binary(path: Path) -> RawMesh:
    source = read_with_meshio("medit", read_bytes(path), ".meshb")
    mesh = untagged_mesh(source)
    mesh.has_outline = True
    add_tagged_sets(mesh, join(source.cell_data["medit:ref"]))
    return mesh


def read(path: Path) -> RawMesh:
    text = unix_lines(read_bytes(path))
    if b"#" in text or b'"' in text:
        text = re.sub(rb'#[^\n]*|"[^"\n]*"', b"", text)
    if not text.lstrip().lower().startswith(b"meshversionformatted"):
        raise InputError("this is not a Medit file: it does not start with MeshVersionFormatted")
    sections = list(_sections(text))
    first = {keyword: (body, line) for keyword, body, line in reversed(sections)}
    dimension = first.get("dimension", [b""])[0].strip()
    if "vertices" not in first or dimension not in (b"2", b"3"):
        raise InputError("a mesh needs `Dimension 2` or `Dimension 3` and a Vertices section, but this one lacks them")
    mesh, references = RawMesh(_table(*first["vertices"], np.float64, int(dimension) + 1)[:, :-1], has_outline=True), []
    for keyword, body, line in sections:
        if match := _CELLS.fullmatch(keyword):
            shape, order = shape_named(match[1]), int(match[2][1]) if match[2] else 1
            is_simplex = shape.corners == shape.dimension + 1
            nodes = comb(order + shape.dimension, order) if is_simplex else (order + 1) ** shape.dimension
            rows = _table(body, line, np.int64, 1 + (nodes if order > 1 else shape.corners))
            mesh.add(shape, rows[:, :-1] - 1, np.arange(1, len(rows) + 1))
            references.append(rows[:, -1])
    add_tagged_sets(mesh, join(references))
    return mesh


def _sections(text: bytes) -> Iterator[tuple[str, bytes, int]]:
    """Up to `End`, each keyword with the text that follows it and the number of its line."""
    keywords = [match for match in _WORD.finditer(text) if match[0].lower() not in (b"nan", b"inf")]
    line, counted = 1, 0
    for match, following in zip_longest(keywords, keywords[1:]):
        if (keyword := match[0].decode().lower()) == "end":
            return
        line, counted = line + text.count(b"\n", counted, match.start()), match.start()
        yield keyword, text[match.end() : following.start() if following else None], line


def _table(body: bytes, line: int, dtype: type, width: int) -> np.ndarray:
    values, place = parse_numbers(body, dtype, line), f"the section on line {line}"
    if not len(values) or len(values) - 1 != int(whole(values[:1], place)[0]) * width:
        raise InputError(f"{place} does not hold the rows of {width} numbers it announces; it is truncated or damaged")
    return values[1:].reshape(-1, width)
