"""The universal file of I-DEAS, as Salome and NX write it.

meshio has no reader for it, and Gmsh's module drops Salome's groups.
"""

import re
from itertools import islice
from pathlib import Path

import numpy as np

from ...parallel.errors import InputError
from ..importing.arrays import Layout, by_value, join, records
from ..importing.raw import ElementSet, Numbering, RawMesh, shape_named
from .text import decode, parse_numbers, read_bytes, unix_lines, whole

# By dimension and number of nodes: the shape, and in a quadratic element the places of the corners.
_SHAPES = {(1, 2): ("line", []), (1, 3): ("line", [0, 2]), (2, 3): ("triangle", []), (2, 6): ("triangle", [0, 2, 4]),
           (2, 4): ("quad", []), (2, 8): ("quad", [0, 2, 4, 6]), (2, 9): ("quad", [0, 2, 4, 6]),
           (3, 4): ("tetra", []), (3, 10): ("tetra", [0, 2, 4, 9]), (3, 5): ("pyramid", []),
           (3, 13): ("pyramid", [0, 2, 4, 6, 12]), (3, 6): ("prism", []), (3, 15): ("prism", [0, 2, 4, 9, 11, 13]),
           (3, 8): ("hexahedron", []), (3, 20): ("hexahedron", [0, 2, 4, 6, 12, 14, 16, 18])}  # fmt: skip
_NUMBERS_PER_MEMBER = {2417: 2, 2429: 2, 2430: 2, 2432: 2, 2435: 4, 2452: 4, 2467: 4, 2477: 4}  # by dataset of groups
_NODE, _ELEMENT = 7, 8
_DATASET = re.compile(rb"\s*-1[ \t]*\n\s*(\d{1,6}).*((?:\n.*)*?)\n[ \t]*-1[ \t]*(?=\n|\Z)")
_GROUP = re.compile(rb"\s*(\d{1,10})(?:[ \t]+-?\d+){4,6}[ \t]+(\d{1,10})[ \t]*\n(.*)")


def read(path: Path) -> RawMesh:
    text, position, datasets = unix_lines(read_bytes(path)).rstrip(), 0, []
    while position < len(text):
        line = 1 + text.count(b"\n", 0, position)
        if not (match := _DATASET.match(text, position)):
            raise InputError(f"no dataset between two lines `-1` follows line {line}; the file is truncated or damaged")
        datasets.append((int(match[1]), match[2], line + text.count(b"\n", position, match.start(2))))
        position = match.end()

    values = join([parse_numbers(body, np.float64, line) for kind, body, line in datasets if kind in (781, 2411)])
    if len(values) % 7 or not len(values):
        raise InputError("there is no dataset 2411 with seven numbers for each node")
    mesh, nodes = RawMesh(values.reshape(-1, 7)[:, 4:]), Numbering(whole(values[::7], "dataset 2411"), "node")
    values = join([parse_numbers(body, np.int64, line) for kind, body, line in datasets if kind == 2412])
    starts = records(values, _layout, "dataset 2412")
    for (shape, columns), own in starts.items():
        mesh.add(shape_named(shape), nodes.find(values[own[:, None] + columns]), values[own])
    elements = Numbering(join([block.labels for block in mesh.blocks]), "element")
    for kind, body, line in (dataset for dataset in datasets if dataset[0] in _NUMBERS_PER_MEMBER):
        _add_groups(mesh, body, line, _NUMBERS_PER_MEMBER[kind], nodes, elements)
    # Where no group holds a cell, the tables of physical properties tell the regions apart.
    cells = join([block.elements for block in mesh.blocks_of(mesh.dimension)])
    if not any(np.isin(own.elements, cells).any() for own in mesh.sets):
        properties = values[join(list(starts.values())) + 2]
        mesh.sets += [ElementSet(None, tag, cells[positions]) for tag, positions in by_value(properties[cells])]
    return mesh


def _layout(head: list[int]) -> Layout:
    label, kind, _, _, _, count = head
    dimension = 1 if kind < 40 else 2 if kind < 100 or kind == 300 else 0 if 120 < kind < 200 else 3  # 0: springs
    if count < 1 or (dimension and (dimension, count) not in _SHAPES):
        raise InputError(f"element {label} is of the type {kind} with {count} nodes, which is not supported")
    shape, corners = _SHAPES.get((dimension, count), ("vertex", [0]))
    first = 9 if dimension == 1 else 6  # a beam has three numbers for its cross-section
    return (shape, tuple(first + node for node in ([*corners, 0] if corners else range(count)))), first + count, [1, 5]


def _add_groups(mesh: RawMesh, body: bytes, line: int, width: int, nodes: Numbering, elements: Numbering) -> None:
    rest = iter(body.split(b"\n"))
    for header in filter(bytes.strip, rest):
        if not (match := _GROUP.match(header + b"\n" + next(rest, b""))):
            raise InputError(f"in the groups from line {line} on, {decode(header[:80])!r} is not a group's header")
        name, size = decode(match[3]).strip() or match[1].decode(), width * int(match[2])
        values = parse_numbers(b"\n".join(islice(rest, -(-size // 8))), np.int64, line)  # eight numbers to a line
        kinds, labels = values[: len(values) - 1 : width], values[1::width]
        if len(values) != size or (found := elements.find(labels[kinds == _ELEMENT])).min(initial=0) < 0:
            raise InputError(f"the group '{name}' lacks members, or lists elements that the file does not define")
        if len(found) or _NODE not in kinds:
            mesh.sets.append(ElementSet(name, int(match[1]), found))
        else:
            mesh.add_node_set(name, nodes.find(labels[kinds == _NODE]))
