"""XDMF, with its arrays in HDF5, in binary files or inline.

meshio cannot serve here: it rejects the further grids in which FEniCS keeps the tags, and does not follow `Seek`.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ...parallel.errors import InputError
from ..importing.arrays import Layout, join, records
from ..importing.raw import RawMesh, listed, shape_named
from .tags import Names, add_tagged_sets, tags_from_cell_data
from .text import parse_numbers, read_xml, whole

# The codes of a mixed topology. The first three are followed by their number of nodes.
_POLY_CODES = {(1, 1): "vertex", (2, 2): "line", (3, 3): "tri", (3, 4): "quad"}
_CODES = {4: ("tri", 3), 5: ("quad", 4), 6: ("tet", 4), 7: ("pyr", 5), 8: ("wedge", 6), 9: ("hex", 8), 34: ("line", 3),
          35: ("quad", 9), 36: ("tri", 6), 37: ("quad", 8), 38: ("tet", 10), 39: ("pyr", 13), 40: ("wedge", 15),
          41: ("wedge", 18), 48: ("hex", 20), 49: ("hex", 24), 50: ("hex", 27)}  # fmt: skip


def read(path: Path) -> RawMesh:
    document = _Document(path)
    grids = [grid for grid in _grids(document.root) if grid.find("Topology") is not None]
    points = [_points(document, geometry) for grid in grids for geometry in grid.findall("Geometry")[:1]]
    if not points:
        raise InputError("there is no <Grid> with a <Topology> and a <Geometry>")
    if not all(np.array_equal(other, points[0]) for other in points[1:]):
        raise InputError("the file holds several grids with different points; save the mesh by itself")
    mesh, tags, names = RawMesh(points[0]), [], Names()
    for grid in grids:
        order = _add_cells(mesh, document, grid.findall("Topology")[0])
        data = {attribute.get("Name", ""): document.array(attribute) for attribute in _cell_data(grid)}
        own_tags, own_names = tags_from_cell_data(data, len(order), mesh.notes)
        tags.append(own_tags[order])
        names.update(own_names)
    add_tagged_sets(mesh, join(tags), names)
    unread = [item for grid in _grids(document.root) if grid not in grids for item in _cell_data(grid)]
    if unread := [*unread, *document.root.iter("Set")]:
        titles = listed([item.get("Name") for item in unread])
        mesh.notes.append(f"sets, and cell data with no <Topology> of its own, are ignored: {titles}")
    return mesh


class _Document:
    def __init__(self, path: Path) -> None:
        self._folder, self.root = path.parent, read_xml(path)

    def array(self, parent: Element) -> np.ndarray:
        try:
            item = parent.find("DataItem")
            if item is not None and "Reference" in item.attrib:
                target = (item.text or "").strip() if item.get("Reference") == "XML" else item.attrib["Reference"]
                item = self.root.find("." + target.removeprefix("/Xdmf"))
            if item is None or item.get("ItemType", "Uniform") != "Uniform":
                raise ValueError("it has no plain <DataItem>; only unstructured meshes are supported")
            shape = [int(word) for word in item.get("Dimensions", "").split()]
            if (values := self._values(item, math.prod(shape) if shape else None)).dtype.kind not in "iuf":
                raise ValueError("it does not hold numbers")
            return values.reshape(shape) if shape else values
        except (InputError, OSError, KeyError, ValueError, TypeError, RuntimeError, SyntaxError) as error:
            raise InputError(f"the data of <{parent.tag}> cannot be read: {error}") from error

    def _values(self, item: Element, count: int | None) -> np.ndarray:
        text, storage = (item.text or "").strip(), item.get("Format", "XML").upper()
        number_type = item.get("NumberType", item.get("DataType", "Float")).lower()
        if storage == "XML":
            return parse_numbers(text.encode(), np.float64 if number_type == "float" else np.int64, 1)
        name, _, dataset = text.rpartition(":") if storage == "HDF" else (text, "", "")
        if not (self._folder / name).is_file():
            raise InputError(f"there is no file {self._folder / name}")
        if storage == "HDF":
            import h5py

            with h5py.File(self._folder / name, "r") as file:
                return np.asarray(file[dataset][()])
        byte_order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
        size = "1" if number_type.endswith("char") else item.get("Precision", "4")
        dtype = np.dtype(byte_order + {"f": "f", "u": "u"}.get(number_type[:1], "i") + size)
        data = (self._folder / name).read_bytes()[int(item.get("Seek", "0")) :]
        return np.frombuffer(data[: count and count * dtype.itemsize], dtype)


def _grids(parent: Element) -> Iterator[Element]:
    """All grids, but of a time series only the first."""
    children = parent.findall("Domain") + parent.findall("Grid")
    for child in children[:1] if parent.get("CollectionType") == "Temporal" else children:
        yield child
        yield from _grids(child)


def _cell_data(grid: Element) -> list[Element]:
    return [item for item in grid.findall("Attribute") if item.get("Center", "").lower() == "cell"]


def _points(document: _Document, geometry: Element) -> np.ndarray:
    layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if layout not in ("XY", "XYZ"):
        raise InputError(f"the geometry type {layout} is not supported, only XY and XYZ")
    values = document.array(geometry)
    if values.size % len(layout) or (values.ndim == 2 and values.shape[1] != len(layout)):
        raise InputError(f"the points of <Geometry> do not have {len(layout)} coordinates each")
    return values.reshape(-1, len(layout)).astype(np.float64)


def _add_cells(mesh: RawMesh, document: _Document, topology: Element) -> np.ndarray:
    """Add the cells of a grid, and return for each its position in the grid."""
    kind = topology.get("TopologyType", topology.get("Type", ""))
    values = whole(document.array(topology), "<Topology>")
    base = 1 if topology.get("BaseOffset") == "1" else 0
    if kind.lower() == "mixed":
        starts = records(values.ravel(), _layout, "the mixed <Topology>")
        for (name, first, end), own in starts.items():
            mesh.add(shape_named(name), values.ravel()[own[:, None] + np.arange(first, end)] - base)
        return np.argsort(np.argsort(join(list(starts.values()))))
    shape, stated = shape_named(kind), re.search(r"_([0-9]{1,4})$", kind)
    width = values.shape[1] if values.ndim == 2 else int(stated[1]) if stated else shape.corners
    if width < shape.corners or values.size % width:
        raise InputError(f"the size of <Topology> does not fit cells of the type {kind}")
    return np.arange(len(mesh.add(shape, values.reshape(-1, width) - base)))


def _layout(head: list[int]) -> Layout:
    code, count = head[:2]
    if (code, count) in _POLY_CODES:
        return (_POLY_CODES[code, count], 2, 2 + count), 2 + count, [0, 1]
    if code not in _CODES:
        raise InputError(f"the mixed <Topology> has the cell type {code}, which is unsupported")
    name, count = _CODES[code]
    return (name, 1, 1 + count), 1 + count, [0]
