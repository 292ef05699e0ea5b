"""Gmsh's formats 2.2 and 4.1, text and binary.

meshio cannot serve here: it keeps one physical group per entity, and rejects files saved with `Mesh.SaveAll`.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...parallel.errors import InputError
from .arrays import by_value, join, run_length
from .gmsh_sections import Cursor, GmshFile
from .gmsh_types import shape_and_node_count
from .raw import ElementSet, Numbering, RawMesh
from .text import decode, read_bytes

Tag = tuple[int, int]  # dimension and number, since each dimension counts its entities and groups by itself
Members = dict[Tag, list[np.ndarray]]

_NAME = re.compile(r'\s*([0-3])\s+(-?\d{1,10})\s+"(.*)"\s*')


def read_gmsh(path: Path) -> RawMesh:
    file = GmshFile(read_bytes(path))
    if file.sections("ParametricNodes"):
        raise InputError("format 2.2 with parametric nodes is not supported; use format 4.1 or Mesh.SaveParametric = 0")
    for name in ("Nodes", "Elements"):
        if not file.sections(name):
            raise InputError(f"there is no ${name} section; the file is truncated, or was saved before meshing")
    read_nodes, read_elements = (_nodes_4, _elements_4) if file.version == "4.1" else (_nodes_2, _elements_2)

    batches = [batch for cursor in file.cursors("Nodes") for batch in read_nodes(cursor)]
    numbering = Numbering(join([labels for labels, _ in batches]))
    if len(numbering.repeated):
        raise InputError(f"node {numbering.repeated[0]} is defined twice")
    mesh = RawMesh(np.concatenate([np.empty((0, 3)), *(points for _, points in batches)]))

    groups = read_elements(file, mesh, numbering)
    names = _physical_names(file)
    for tag in sorted(groups):
        mesh.sets.append(ElementSet(names.get(tag), tag[1], join(groups[tag])))
    empty = [f"'{name}'" for tag, name in names.items() if tag not in groups and tag[0] >= mesh.dimension - 1]
    if empty:
        hint = "" if groups or file.version == "4.1" else " (Mesh.SaveAll erases the groups in format 2.2; use 4.1)"
        mesh.notes.append(f"no element belongs to the physical groups {', '.join(empty)}{hint}")
    if file.sections("Periodic"):
        mesh.notes.append("periodicity is ignored: the periodic sides are ordinary boundary")
    return mesh


def _physical_names(file: GmshFile) -> dict[Tag, str]:
    names = {}
    for section in file.sections("PhysicalNames"):
        lines = [(number, line) for number, line in enumerate(section.body.split(b"\n")) if line.strip()]
        for number, line in lines[1:]:
            match = _NAME.fullmatch(decode(line))
            if not match:
                raise InputError(f'line {section.first_line + number}: expected a dimension, a number and a "name"')
            if match[3].strip():
                names[int(match[1]), abs(int(match[2]))] = match[3].strip()
    return names


def _nodes_4(cursor: Cursor) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for _ in range(cursor.sizes(4)[0]):
        dimension, _, parametric = cursor.ints(3).tolist()
        if not 0 <= dimension <= 3:
            raise InputError(f"{cursor.place} has a block of dimension {dimension}")
        count = cursor.size()
        width = 3 + (dimension if parametric else 0)
        yield cursor.sizes(count), cursor.reals(count * width).reshape(count, width)[:, :3]
    cursor.finish()


def _elements_4(file: GmshFile, mesh: RawMesh, numbering: Numbering) -> Members:
    physical: dict[Tag, set[int]] = {}
    for cursor in file.cursors("Entities"):
        physical.update(_entities(cursor, partitioned=False))
    unmeshed = set(physical)
    for cursor in file.cursors("PartitionedEntities"):
        physical.update(_entities(cursor, partitioned=True))
        unmeshed.clear()

    groups: Members = defaultdict(list)
    for cursor in file.cursors("Elements", np.int64):
        for _ in range(cursor.sizes(4)[0]):
            _, entity, kind = cursor.ints(3).tolist()
            count = cursor.size()
            shape, node_count = shape_and_node_count(kind)
            rows = cursor.sizes(count * (1 + node_count)).reshape(count, 1 + node_count)
            elements = mesh.add(shape, numbering.find(rows[:, 1:]), rows[:, 0])
            unmeshed.discard((shape.dimension, entity))
            for number in physical.get((shape.dimension, entity), ()):
                groups[shape.dimension, number].append(elements)
        cursor.finish()

    for dimension, noun in ((2, "surfaces"), (3, "volumes")):
        numbers = [str(number) for d, number in sorted(unmeshed) if d == dimension >= mesh.dimension]
        if numbers:
            mesh.notes.append(
                f"the file has no cells for the {noun} {', '.join(numbers[:10])} of the geometry "
                "(once there are physical groups, Gmsh saves only their elements)"
            )
    return groups


def _entities(cursor: Cursor, partitioned: bool) -> Iterator[tuple[Tag, set[int]]]:
    """Each entity with the numbers of its physical groups."""
    if partitioned:
        cursor.size()  # partitions
        cursor.ints(2 * cursor.size())  # ghost entities
    for dimension, count in enumerate(cursor.sizes(4).tolist()):
        for _ in range(count):
            entity, parent_dimension = int(cursor.ints(1)[0]), dimension
            if partitioned:
                parent_dimension = int(cursor.ints(2)[0])
                cursor.ints(cursor.size())  # its partitions
            cursor.reals(6 if dimension else 3)  # bounding box
            numbers = np.abs(cursor.ints(cursor.size()))  # the sign is an orientation
            if dimension:
                cursor.ints(cursor.size())  # bounding entities
            # A cut between partitions carries the groups of the body that it cuts.
            yield (dimension, entity), set(numbers.tolist()) if parent_dimension == dimension else set()
    cursor.finish()


def _nodes_2(cursor: Cursor) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    yield cursor.numbered_points(cursor.count_line())
    cursor.finish()


def _elements_2(file: GmshFile, mesh: RawMesh, numbering: Numbering) -> Members:
    groups: Members = defaultdict(list)
    for cursor in file.cursors("Elements", np.int64):
        announced = cursor.count_line()
        values = cursor.remaining_ints()
        before = mesh.element_count
        for (kind, tag_count), batches in _records_2(values, binary=bool(file.byte_order)).items():
            shape, node_count = shape_and_node_count(kind)
            starts = join(batches)
            first_tag = starts + (1 if file.byte_order else 3)
            nodes = values[first_tag[:, None] + tag_count + np.arange(node_count)]
            elements = mesh.add(shape, numbering.find(nodes), values[starts])
            for number, positions in by_value(np.abs(values[first_tag])) if tag_count else ():
                if number:
                    groups[shape.dimension, number].append(elements[positions])
        if mesh.element_count - before != announced:
            raise InputError(f"{cursor.place} announces {announced} elements but holds {mesh.element_count - before}")
        cursor.finish()
    return groups


def _records_2(values: np.ndarray, binary: bool) -> dict[tuple[int, int], list[np.ndarray]]:
    """Where the elements start in `values`, by their type and their number of tags.

    Text has `label type tag_count tags nodes` for each element. Binary has `type count tag_count`, and then
    `label tags nodes` as often as `count` says.
    """
    records = defaultdict(list)
    position = 0
    while position < len(values):
        damaged = InputError("section $Elements ends within an element; it is truncated or damaged")
        if position + 3 > len(values):
            raise damaged
        first, second, tag_count = values[position : position + 3].tolist()
        kind, count = (first, second) if binary else (second, 1)
        width = 1 + tag_count + shape_and_node_count(kind)[1]
        stride = 3 + count * width if binary else 2 + width
        if tag_count < 0 or count < 1 or position + stride > len(values):
            raise damaged
        repeats = run_length(values[position:], stride, header=slice(0 if binary else 1, 3))
        starts = position + stride * np.arange(repeats)
        records[kind, tag_count].append((starts[:, None] + 3 + width * np.arange(count)).ravel() if binary else starts)
        position += stride * repeats
    return records
