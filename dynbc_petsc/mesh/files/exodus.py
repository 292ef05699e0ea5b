"""Exodus II, as Cubit writes it: blocks become regions, and side sets and node sets become boundary parts.

meshio cannot serve here: it drops the side sets, and the names and numbers of the blocks.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...parallel.errors import InputError
from ..importing.arrays import join
from ..importing.raw import PIECE, TRIANGLE, Block, ElementSet, RawMesh, shape_named
from .text import decode, read_bytes
from .through_meshio import explained

_FIRST_SIDE = {"tetrahedra": 1, "pyramids": 1, "prisms": 2, "hexahedra": 2}  # Exodus's side 1 among a shape's faces


def read(path: Path) -> RawMesh:
    with explained("Exodus"):
        import netCDF4

        # From a file, the library would read what is cut off as zeros.
        with netCDF4.Dataset(path.name, memory=read_bytes(path)) as file:
            file.set_auto_mask(False)
            file.set_auto_chartostring(False)
            if len(file.dimensions.get("num_elems_global", ())) > len(file.dimensions["num_elem"]):
                raise InputError(PIECE)
            return _mesh(file.variables)


def _mesh(arrays: Any) -> RawMesh:
    axes = arrays["coord"][:] if "coord" in arrays else [arrays[f"coord{x}"][:] for x in "xyz" if f"coord{x}" in arrays]
    mesh, kinds = RawMesh(np.column_stack(axes)), []
    for name, number, cells in _entities(arrays, "eb", "connect"):
        kinds.append(cells.elem_type.upper())
        shape = TRIANGLE if "SHELL" in kinds[-1] and cells.shape[1] in (3, 6) else shape_named(kinds[-1])
        mesh.sets.append(ElementSet(name, number, mesh.add(shape, cells[:] - 1)))
    blocks, count = list(mesh.blocks), mesh.element_count
    for index, (block, own) in enumerate(zip(blocks, mesh.sets, strict=True)):
        if block.shape.dimension < mesh.dimension:  # its number may be that of a side set too
            mesh.sets[index] = ElementSet(own.name or f"block_{own.number}", None, own.elements)

    side_sets = list(_entities(arrays, "ss", "elem_ss", "side_ss"))
    # A shell has its two faces as the sides 1 and 2. Writers differ on whether other plane cells in space are shells.
    used_sides = join([sides[:] for *_, sides in side_sets])
    may_be_shells = mesh.dimension < len(axes) and (used_sides > 2).all()
    for name, number, elements, sides in side_sets:
        if not 1 <= elements[:].min() <= elements[:].max() <= count:
            raise InputError(f"the side set {name or number} uses an element that the file does not define")
        faces = []
        for block, kind in zip(blocks, kinds, strict=True):
            is_shell = "SHELL" in kind or (may_be_shells and (kind.startswith("TRI") or used_sides.max() > 4))
            faces += _sides(mesh, block, elements[:] - 1 - block.elements[0], sides[:] - 1 - 2 * is_shell)
        mesh.sets.append(ElementSet(name, number, join(faces)))
    for name, number, nodes in _entities(arrays, "ns", "node_ns"):
        mesh.add_node_set(name or f"nodeset_{number}", nodes[:] - 1)
    return mesh


def _entities(arrays: Any, kind: str, *contents: str) -> Iterator[tuple[Any, ...]]:
    """The name, the number and the arrays of each block or set that is not empty."""
    for index, number in enumerate(arrays[f"{kind}_prop1"][:].tolist() if f"{kind}_prop1" in arrays else ()):
        name = arrays[f"{kind}_names"][index].tobytes().partition(b"\0")[0] if f"{kind}_names" in arrays else b""
        if len(arrays.get(f"{contents[0]}{index + 1}", ())):
            yield decode(name).strip() or None, number, *(arrays[f"{content}{index + 1}"] for content in contents)


def _sides(mesh: RawMesh, block: Block, rows: np.ndarray, sides: np.ndarray) -> list[np.ndarray]:
    """Add the sides that belong to rows of this block. Elements that are no cells stand for themselves."""
    own = (rows >= 0) & (rows < len(block.elements))
    if block.shape.dimension < max(mesh.dimension, 2):
        return [block.elements[rows[own]]]
    first = _FIRST_SIDE.get(block.shape.plural, 0)
    faces = block.shape.faces[first:] + block.shape.faces[:first]
    if (sides[own] >= len(faces)).any():
        raise InputError(f"a side set names a side that {block.shape.plural} lack")
    return [mesh.add_faces(block, rows[own & (sides == side)], face) for side, face in enumerate(faces)]
