"""XDMF, with its arrays in HDF5, in binary files or inline.

meshio cannot serve here: it rejects the further grids in which FEniCS keeps the tags, and mixed higher-order cells.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ...parallel.errors import InputError
from .arrays import join, run_length
from .raw import HEXAHEDRON, LINE, POINT, PRISM, PYRAMID, QUADRILATERAL, TETRAHEDRON, TRIANGLE, RawMesh, Shape
from .tags import sets_from_tags, tags_from_cell_data
from .text import parse_numbers, read_bytes, whole

_SHAPES = {"polyvertex": POINT, "polyline": LINE, "edge": LINE, "tri": TRIANGLE, "quad": QUADRILATERAL,
           "tet": TETRAHEDRON, "pyramid": PYRAMID, "wedge": PRISM, "hex": HEXAHEDRON}  # fmt: skip
# The codes of a mixed topology. The first three are followed by their number of nodes.
_POLY_CODES = {(1, 1): POINT, (2, 2): LINE, (3, 3): TRIANGLE, (3, 4): QUADRILATERAL}
_CODES = {4: (TRIANGLE, 3), 5: (QUADRILATERAL, 4), 6: (TETRAHEDRON, 4), 7: (PYRAMID, 5), 8: (PRISM, 6),
          9: (HEXAHEDRON, 8), 34: (LINE, 3), 35: (QUADRILATERAL, 9), 36: (TRIANGLE, 6), 37: (QUADRILATERAL, 8),
          38: (TETRAHEDRON, 10), 39: (PYRAMID, 13), 40: (PRISM, 15), 41: (PRISM, 18), 48: (HEXAHEDRON, 20),
          49: (HEXAHEDRON, 24), 50: (HEXAHEDRON, 27)}  # fmt: skip


def read_xdmf(path: Path) -> RawMesh:
    document = _Document(path)
    grids = [grid for grid in _grids(document.root) if grid.find("Topology") is not None]
    geometries = [geometry for grid in grids if (geometry := grid.find("Geometry")) is not None]
    if not geometries:
        raise InputError("there is no <Grid> with a <Topology> and a <Geometry>")
    mesh = RawMesh(_points(document, geometries[0]))
    if not all(np.array_equal(_points(document, other), mesh.points) for other in geometries[1:]):
        raise InputError("the file holds several grids with different points; save the mesh by itself")

    tags = []
    names: dict[tuple[int, int], str] = {}
    for grid in grids:
        first = mesh.element_count
        order = _add_cells(mesh, document, grid.findall("Topology")[0])
        attributes = [item for item in grid.findall("Attribute") if item.get("Center", "").lower() == "cell"]
        data = {attribute.get("Name", ""): document.array(attribute) for attribute in attributes}
        own_tags, own_names = tags_from_cell_data(data, mesh.element_count - first, mesh.notes)
        tags.append(own_tags[order])
        names.update(own_names)
    mesh.sets.extend(sets_from_tags(mesh, join(tags), names))
    return mesh


class _Document:
    def __init__(self, path: Path) -> None:
        self._folder = path.parent
        data = read_bytes(path)
        try:
            # `read_bytes` has turned UTF-16 into UTF-8 already.
            self.root = ElementTree.fromstring(re.sub(rb"(?i)\sencoding=.utf-16\w*.", b"", data, count=1))
        except (ElementTree.ParseError, LookupError, ValueError) as error:
            raise InputError(f"the XML is truncated or damaged: {error}") from error

    def array(self, parent: Element) -> np.ndarray:
        item = parent.find("DataItem")
        if item is not None and "Reference" in item.attrib:
            item = self._referred(item)
        if item is None or item.get("ItemType", "Uniform") != "Uniform":
            raise InputError(f"<{parent.tag}> has no plain <DataItem>; only unstructured meshes are supported")
        try:
            values = self._values(item)
            shape = [int(word) for word in item.get("Dimensions", "").split()]
            if values.dtype.kind not in "iuf":
                raise ValueError("it does not hold numbers")
            return values.reshape(shape) if shape else values
        except (InputError, OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"the data of <{parent.tag}> cannot be read: {error}") from error

    def _referred(self, item: Element) -> Element | None:
        target = (item.text or "").strip() if item.get("Reference") == "XML" else item.attrib["Reference"]
        try:
            return self.root.find("." + target.removeprefix("/Xdmf"))
        except (SyntaxError, KeyError, TypeError):
            return None

    def _values(self, item: Element) -> np.ndarray:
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
        kind = {"f": "f", "u": "u"}.get(number_type[:1], "i")
        return np.fromfile(self._folder / name, byte_order + kind + size, offset=int(item.get("Seek", "0")))


def _grids(parent: Element) -> Iterator[Element]:
    """All grids, but of a time series only the first."""
    children = parent.findall("Domain") + parent.findall("Grid")
    for child in children[:1] if parent.get("CollectionType") == "Temporal" else children:
        yield child
        yield from _grids(child)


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
    if kind.lower() == "mixed":
        return _add_mixed_cells(mesh, values.ravel())
    shape = next((shape for prefix, shape in _SHAPES.items() if kind.lower().startswith(prefix)), None)
    if shape is None:
        raise InputError(f"the topology type {kind!r} is not supported")
    stated = re.search(r"_([0-9]{1,4})$", kind)
    width = values.shape[1] if values.ndim == 2 else int(stated[1]) if stated else shape.corners
    if width < shape.corners or values.size % width:
        raise InputError(f"the size of <Topology> does not fit cells of the type {kind}")
    base = 1 if topology.get("BaseOffset") == "1" else 0
    return np.arange(len(mesh.add(shape, values.reshape(-1, width) - base)))


def _add_mixed_cells(mesh: RawMesh, values: np.ndarray) -> np.ndarray:
    runs: dict[tuple[Shape, int], list[np.ndarray]] = defaultdict(list)  # where the nodes of each cell start
    position = 0
    while position < len(values):
        code = int(values[position])
        stated = int(values[position + 1]) if position + 1 < len(values) else 0
        if code in _CODES:
            header, (shape, width) = 1, _CODES[code]
        elif (code, stated) in _POLY_CODES:
            header, shape, width = 2, _POLY_CODES[code, stated], stated
        else:
            raise InputError(f"entry {position} of the mixed <Topology> is the cell type {code}, which is unsupported")
        stride = header + width
        if position + stride > len(values):
            raise InputError("the mixed <Topology> ends within a cell; it is truncated or damaged")
        repeats = run_length(values[position:], stride, slice(0, header))
        runs[shape, width].append(position + header + stride * np.arange(repeats))
        position += stride * repeats

    starts = {key: join(batches) for key, batches in runs.items()}
    in_file_order = np.sort(join(list(starts.values())))
    order = []
    for (shape, width), own in starts.items():
        order.append(np.searchsorted(in_file_order, own))
        mesh.add(shape, values[own[:, None] + np.arange(width)], order[-1] + 1)
    return join(order)
