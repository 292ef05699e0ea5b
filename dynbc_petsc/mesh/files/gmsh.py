"""Gmsh's formats 1, 2, 4.0 and 4.1, text and binary.

meshio cannot serve here: it keeps one physical group per entity, and rejects format 4.0 and `Mesh.SaveAll`.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...parallel.errors import InputError
from ..importing.arrays import Layout, by_value, join, ranges, records
from ..importing.raw import PERIODIC, PIECE, ElementSet, Numbering, RawMesh, listed
from .gmsh_sections import Cursor, GmshFile
from .gmsh_types import shape_and_node_count
from .tags import Names, add_tagged_sets, tags_from_cell_data
from .text import decode, read_bytes

Tag = tuple[int, int]  # dimension and number, since each dimension counts its entities and groups by itself
Members = dict[Tag, list[np.ndarray]]

# Format 2.0 gives no dimension, and libMesh puts a word after the name.
_NAME = re.compile(r'\s*(?:([0-3]|-1)\s+)?(-?\d{1,10})\s*"(.*)"[\w\s]*')
_SCALAR_DATA = re.compile(rb'\s*1\s+"(.*)"\s+1\s+\S+\s+3\s+\d+\s+1\s+(\d{1,10})[ \r]*\n')  # its name and its length


def read(path: Path) -> RawMesh:
    file = GmshFile(read_bytes(path))
    if file.sections["ParametricNodes"]:
        raise InputError("format 2.2 with parametric nodes is not supported; use format 4.1 or Mesh.SaveParametric = 0")
    for name in ("Nodes", "Elements"):
        if not file.sections[name]:
            raise InputError(f"there is no ${name} section; the file is truncated, or was saved before meshing")
    batches = [batch for cursor in file.cursors("Nodes") for batch in _nodes(cursor, file.version)]
    nodes = Numbering(join([labels for labels, _ in batches]), "node")
    mesh = RawMesh(np.concatenate([np.empty((0, 3)), *(points for _, points in batches)]), has_outline=True)

    groups = _elements_4(file, mesh, nodes) if file.version >= 4 else _elements_2(file, mesh, nodes, path)
    names = dict(_physical_names(file))
    for tag in sorted(groups):
        mesh.sets.append(ElementSet(names.get(tag, names.get((-1, tag[1]))), tag[1], join(groups[tag])))
    if not groups:
        try:
            _add_element_data(file, mesh, names)
        except InputError as error:  # such data are mostly results, and no reason to refuse a mesh
            mesh.notes.append(f"$ElementData is ignored: {error}")
    if empty := [name for name in names.values() if name not in {own.name for own in mesh.sets}]:
        hint = "" if groups or file.version >= 4 else " (Mesh.SaveAll erases the groups in format 2.2; use 4.1)"
        mesh.notes.append(f"no element belongs to the physical groups {listed(empty)}{hint}")
    mesh.notes += [PERIODIC] if file.sections["Periodic"] else []
    return mesh


def _add_element_data(file: GmshFile, mesh: RawMesh, names: Names) -> None:
    """Without physical groups, tags may be data with one value per element, as meshio writes them."""
    data = {}
    for body, line in file.sections["ElementData"]:
        if (header := _SCALAR_DATA.match(body)) and int(header[2]) == mesh.element_count:
            cursor = file.cursor("ElementData", body[header.end() :], line + header[0].count(b"\n"), np.float64)
            labels, values = cursor.numbered_points(mesh.element_count, 1)
            ranks = np.argsort(np.argsort(join([block.labels for block in mesh.blocks])))
            data[decode(header[1])] = values[np.argsort(labels)][ranks]
    tags, _ = tags_from_cell_data(data, mesh.element_count, mesh.notes)
    add_tagged_sets(mesh, tags, names)


def _physical_names(file: GmshFile) -> Iterator[tuple[Tag, str]]:
    for body, first_line in file.sections["PhysicalNames"]:
        for number, line in [line for line in enumerate(body.split(b"\n"), first_line) if line[1].strip()][1:]:
            if not (match := _NAME.fullmatch(decode(line))):
                raise InputError(f'line {number}: expected a dimension, a number and a "name"')
            if match[3].strip():
                yield (int(match[1] or -1), abs(int(match[2]))), match[3].strip()


def _nodes(cursor: Cursor, version: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    if version < 4:
        yield cursor.numbered_points(cursor.count_line(), 3)
    for _ in range(cursor.sizes(2 if version == 4 else 4)[0] if version >= 4 else 0):
        header, count = cursor.ints(3).tolist(), cursor.size()
        if not 0 <= (dimension := header[1 if version == 4 else 0]) <= 3:
            raise InputError(f"{cursor.place} has a block of dimension {dimension}")
        width = 3 + (dimension if header[2] else 0)  # with the parameters on its curve or surface
        if version == 4:
            yield cursor.numbered_points(count, width)
        else:
            yield cursor.sizes(count), cursor.reals(count * width).reshape(count, width)[:, :3]
    cursor.finish()


def _elements_4(file: GmshFile, mesh: RawMesh, nodes: Numbering) -> Members:
    is_old = file.version == 4
    physical = {tag: numbers for cursor in file.cursors("Entities") for tag, numbers, _ in _entities(cursor, is_old)}
    unmeshed, partitions, partition_count = set(physical), {}, 0
    for cursor in file.cursors("PartitionedEntities"):
        unmeshed, partition_count = set(), cursor.size()
        cursor.ints(2 * cursor.size())  # ghost entities
        for tag, numbers, own in _entities(cursor, is_old, partitioned=True):
            physical[tag], partitions[tag] = numbers, own

    groups: Members = defaultdict(list)
    present: dict[int, set[int]] = defaultdict(set)  # the partitions with elements, by dimension
    for cursor in file.cursors("Elements", np.int64):
        for _ in range(cursor.sizes(2 if is_old else 4)[0]):
            header, count = cursor.ints(3).tolist(), cursor.size()
            shape, node_count = shape_and_node_count(header[2])
            rows = (cursor.ints if is_old else cursor.sizes)(count * (1 + node_count)).reshape(count, 1 + node_count)
            elements = mesh.add(shape, nodes.find(rows[:, 1:]), rows[:, 0])
            entity = shape.dimension, header[0 if is_old else 1]
            unmeshed.discard(entity)
            present[shape.dimension].update(partitions.get(entity, ()))
            for number in physical.get(entity, ()):
                groups[shape.dimension, number].append(elements)
        cursor.finish()
    if len(present[mesh.dimension]) == 1 < partition_count:
        raise InputError(f"{PIECE} (it is partition {min(present[mesh.dimension])} of {partition_count})")
    for dimension, noun in ((2, "surfaces"), (3, "volumes")):
        if missing := [number for d, number in sorted(unmeshed) if d == dimension >= mesh.dimension]:
            cause = "once there are physical groups, Gmsh saves only their elements"
            mesh.notes.append(f"the file has no cells for the {noun} {listed(missing)} of the geometry ({cause})")
    return groups


def _entities(cursor: Cursor, is_old: bool, partitioned: bool = False) -> Iterator[tuple[Tag, set[int], list[int]]]:
    """Each entity with its physical groups and its partitions."""
    for dimension, count in enumerate(cursor.sizes(4).tolist()):
        for _ in range(count):
            entity, parent_dimension, partitions = int(cursor.ints(1)[0]), dimension, []
            if partitioned:
                parent_dimension, partitions = int(cursor.ints(2)[0]), cursor.ints(cursor.size()).tolist()
            cursor.reals(6 if dimension or is_old else 3)  # bounding box
            numbers = np.abs(cursor.ints(cursor.size()))  # the sign is an orientation
            cursor.ints(cursor.size() if dimension else 0)  # bounding entities
            # A cut between partitions carries the groups of the body that it cuts.
            yield (dimension, entity), set(numbers.tolist()) if parent_dimension == dimension else set(), partitions
    cursor.finish()


def _elements_2(file: GmshFile, mesh: RawMesh, nodes: Numbering, path: Path) -> Members:
    """Text has `label type tag_count tags nodes` for each element, and in format 1 `label type` and three tags.
    Binary has `type count tag_count`, and then `label tags nodes` as often as `count` says."""

    def layout(head: list[int]) -> Layout:
        kind, count = (head[0], head[1]) if file.byte_order else (head[1], 1)
        tag_count = 3 if file.version < 2 else head[2]
        width = 1 + tag_count + shape_and_node_count(kind)[1]
        length = 3 + count * width if file.byte_order else width + (1 if file.version < 2 else 2)
        columns = [0, 1, 2] if file.byte_order else [1] if file.version < 2 else [1, 2]
        return (kind, tag_count, width), length if tag_count >= 0 and count > 0 else 0, columns

    groups, partitions = defaultdict(list), []
    for cursor in file.cursors("Elements", np.int64):
        announced, values, before = cursor.count_line(), cursor.remaining_ints(), mesh.element_count
        for (kind, tag_count, width), starts in records(values, layout, cursor.place).items():
            shape, node_count = shape_and_node_count(kind)
            if file.byte_order:
                starts = np.repeat(starts + 3, values[starts + 1]) + width * ranges(0 * starts, values[starts + 1])
            tags = starts + (1 if file.byte_order else 2 if file.version < 2 else 3)
            own_nodes = values[tags[:, None] + tag_count + np.arange(node_count)]
            elements = mesh.add(shape, nodes.find(own_nodes), values[starts])
            partitions += [values[tags + 3]] if tag_count > 3 else []
            for number, positions in by_value(np.abs(values[tags])) if tag_count else ():
                groups[shape.dimension, number].append(elements[positions])
        if mesh.element_count - before != announced:
            raise InputError(f"{cursor.place} announces {announced} elements but holds {mesh.element_count - before}")
        cursor.finish()
    # This format does not count its partitions, but Gmsh ends the name of each piece with its number.
    if len(own := np.unique(join(partitions))) == 1:
        named = re.fullmatch(r"(.*_0*)1", path.stem)
        if own[0] > 1 or (named and path.with_stem(f"{named[1]}2").is_file()):
            raise InputError(f"{PIECE} (it is partition {own[0]})")
        mesh.notes += ["the file holds only partition 1; if the mesh was split, this is a piece of it"] if named else []
    return {tag: members for tag, members in groups.items() if tag[1]}
