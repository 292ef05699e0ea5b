"""The XML of legacy FEniCS, with tags in the mesh's <domains> or in mesh functions of their own.

meshio cannot serve here: it drops <domains>, and fails on the tags of facets.
"""

import glob
from itertools import combinations
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ...parallel.errors import InputError
from ..importing.arrays import by_value, row_keys
from ..importing.raw import FACE_SHAPES, ElementSet, Numbering, RawMesh, listed, shape_named
from .tags import rank_as_tags
from .text import read_xml, whole


def read(path: Path, own_facets: bool = True) -> RawMesh:
    """The mesh with the tags that `dolfin-convert` or meshio put beside it; those of facets only if `own_facets`."""
    root = read_xml(path)
    if (header := root.find(".//mesh")) is None or header.get("celltype") not in ("triangle", "tetrahedron"):
        raise InputError("there is no DOLFIN <mesh> of triangles or tetrahedra")
    shape = shape_named(header.attrib["celltype"])
    vertices = _table(header.find("vertices"), "index", *"xyz"[: 2 if header.get("dim") == "2" else 3])
    cells = whole(_table(header.find("cells"), "index", *(f"v{n}" for n in range(shape.corners))), "<cells>")
    cells, vertices = cells[np.argsort(cells[:, 0])], vertices[np.argsort(vertices[:, 0])]
    mesh = RawMesh(vertices[:, 1:])
    mesh.add(shape, Numbering(whole(vertices[:, 0], "<vertices>"), "vertex").find(cells[:, 1:]), cells[:, 0])
    for table in root.iter("mesh_value_collection"):
        _add_tags(mesh, table)
    stem, unused = path.name.rpartition(".xml")[0] + "_", []
    for other in sorted(path.parent.glob(glob.escape(stem) + "*.xml*")):
        name = other.name.removeprefix(stem).partition(".xml")[0]
        if name == "physical_region" or rank_as_tags(name) or (name == "facet_region" and own_facets):
            add_mesh_function(mesh, other)
        elif own_facets:
            unused.append(other.name)
    mesh.notes += [f"{listed(unused)} beside it are not read; mesh.facets can name one"] if unused else []
    return mesh


def add_mesh_function(mesh: RawMesh, path: Path, dimension: int | None = None) -> None:
    tables = [table for table in read_xml(path).iter() if table.tag.startswith("mesh") and "size" in table.attrib]
    if not tables or (dimension and tables[0].get("dim") != str(dimension)):
        raise InputError(f"{path.name} holds no mesh function{f' of dimension {dimension}' if dimension else ''}")
    _add_tags(mesh, tables[0])


def _number(text: str) -> float:
    """Under NumPy 2, meshio writes numbers as in np.int32(1)."""
    return float(text.partition("(")[2].removesuffix(")") if text.startswith("np.") else text)


def _table(parent: Element | None, *keys: str) -> np.ndarray:
    """The attributes `keys` of each entry."""
    if parent is None or parent.get("size", "").strip() != str(len(parent)):
        raise InputError(f"a list of {', '.join(keys)} is missing, or is not of the size that it announces")
    try:
        return np.array([[_number(entry.attrib[key]) for key in keys] for entry in parent]).reshape(-1, len(keys))
    except (KeyError, ValueError) as error:
        raise InputError(f"an entry of <{parent.tag}> does not have the numbers {', '.join(keys)}: {error}") from None


def _add_tags(mesh: RawMesh, table: Element) -> None:
    blocks, dimension = mesh.blocks_of(mesh.dimension), mesh.dimension
    on_cells = table.get("dim") == str(dimension)
    if len(blocks) != 1 or blocks[0].shape.corners != dimension + 1:
        raise InputError("DOLFIN's tags need a mesh of only triangles or only tetrahedra")
    if not on_cells and table.get("dim") != str(dimension - 1):
        mesh.notes.append(f"the tags of dimension {table.get('dim')} are ignored")
        return
    # Facet i of a cell lies opposite the i-th lowest of its vertices.
    facets = np.sort(blocks[0].corners)[:, list(combinations(range(dimension + 1), dimension))[::-1]]
    entities = blocks[0].elements[:, None] if on_cells else facets
    by_cell = table.tag == "mesh_value_collection"
    rows = _table(table, "cell_index", "local_entity", "value") if by_cell else _table(table, "index", "value")
    # The largest unsigned number marks what has no tag, and on facets so does 0.
    rows = whole(rows[(rows[:, -1] < 2**63) & (on_cells | (rows[:, -1] != 0))], f"<{table.tag}>")
    if not by_cell:
        entities = blocks[0].elements if on_cells else _numbered_facets(facets.reshape(-1, dimension), rows[:, 0])
    places, is_complete = rows[:, :-1], by_cell or len(table) == len(entities)
    if not is_complete or (places < 0).any() or (places >= entities.shape[: places.shape[1]]).any():
        raise InputError(f"the entries of <{table.tag}> do not fit the mesh")
    elements = entities[tuple(places.T)] if on_cells else mesh.add(FACE_SHAPES[dimension], entities[tuple(places.T)])
    mesh.sets += [ElementSet(None, tag, elements[positions]) for tag, positions in by_value(rows[:, -1])]


def _numbered_facets(facets: np.ndarray, tagged: np.ndarray) -> np.ndarray:
    """DOLFIN sorts the facets by their vertices, while its early releases took them as they came. The file does not
    say which, so take the order that puts more of the `tagged` ones on the boundary."""
    _, first, counts = np.unique(row_keys(facets), return_index=True, return_counts=True)
    orders = np.arange(len(first)), np.argsort(first)
    return facets[first[max(orders, key=lambda order: (counts[order].take(tagged, mode="clip") == 1).sum())]]
