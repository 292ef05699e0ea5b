"""A mesh as its file holds it: elements of any shape and dimension, not yet checked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...parallel.errors import InputError
from .arrays import join

PIECE = "this is one piece of a mesh that was split into several files; save the whole mesh as one file"
PERIODIC = "periodicity is ignored: the periodic sides are ordinary boundary"


@dataclass(frozen=True)
class Shape:
    """The kind of an element, with its corners listed first. `faces` are in Abaqus's order."""

    plural: str
    dimension: int
    corners: int
    faces: tuple[tuple[int, ...], ...] = ()


POINT = Shape("points", 0, 1)
LINE = Shape("lines", 1, 2)
TRIANGLE = Shape("triangles", 2, 3, ((0, 1), (1, 2), (2, 0)))
QUADRILATERAL = Shape("quadrilaterals", 2, 4, ((0, 1), (1, 2), (2, 3), (3, 0)))
TETRAHEDRON = Shape("tetrahedra", 3, 4, ((0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)))
PYRAMID = Shape("pyramids", 3, 5, ((0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0)))
PRISM = Shape("prisms", 3, 6, ((0, 1, 2), (3, 5, 4), (0, 3, 4, 1), (1, 4, 5, 2), (2, 5, 3, 0)))
HEXAHEDRON = Shape(
    "hexahedra", 3, 8, ((0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0))
)
FACE_SHAPES = {2: LINE, 3: TRIANGLE, 4: QUADRILATERAL}
_PREFIXES = {POINT: "vertex polyvertex sphere circle", LINE: "line polyline curve edge bar beam truss",
             TRIANGLE: "tri", QUADRILATERAL: "quad shell", TETRAHEDRON: "tet", PYRAMID: "pyr",
             PRISM: "wedge prism pentahedr", HEXAHEDRON: "hex"}  # fmt: skip


def shape_named(name: str) -> Shape:
    for shape, prefixes in _PREFIXES.items():
        if name.lower().startswith(tuple(prefixes.split())) and not name.endswith(("_prism", "_strip")):
            return shape
    raise InputError(f"elements of the type {name!r} are not supported; convert the mesh to simplices")


@dataclass(frozen=True)
class Block:
    """Elements of one shape. `elements` counts through all blocks; `labels` are the numbers that the file uses."""

    shape: Shape
    corners: np.ndarray
    elements: np.ndarray
    labels: np.ndarray
    higher_order: bool


@dataclass(frozen=True)
class ElementSet:
    """Elements of any dimensions. An `implied` set lists candidate faces, of which only the boundary ones are meant."""

    name: str | None
    number: int | None
    elements: np.ndarray
    implied: bool = False


@dataclass
class RawMesh:
    """With `has_outline`, points and lines only trace the geometry, and are no springs or beams."""

    points: np.ndarray
    blocks: list[Block] = field(default_factory=list)
    sets: list[ElementSet] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    element_count: int = 0
    has_outline: bool = False
    dimension: int = -1

    def blocks_of(self, dimension: int) -> list[Block]:
        return [block for block in self.blocks if block.shape.dimension == dimension]

    def add(self, shape: Shape, nodes: np.ndarray, labels: np.ndarray | None = None) -> np.ndarray:
        """Append elements, given as rows of indices into `points`, and return their element numbers."""
        elements = self.element_count + np.arange(len(nodes))
        if len(nodes) == 0:
            return elements
        labels = elements + 1 if labels is None else labels
        if nodes.ndim != 2 or nodes.shape[1] < shape.corners:
            raise InputError(f"element {labels[0]} has too few nodes to be one of the {shape.plural}")
        corners = nodes[:, : shape.corners].astype(np.int64)
        missing = ((corners < 0) | (corners >= len(self.points))).any(axis=1)
        if missing.any():
            raise InputError(f"element {labels[missing][0]} uses a node that the file does not define")
        self.blocks.append(Block(shape, corners, elements, labels, nodes.shape[1] > shape.corners))
        self.element_count += len(nodes)
        self.dimension = max(self.dimension, shape.dimension)
        return elements

    def add_faces(self, block: Block, rows: np.ndarray, face: tuple[int, ...]) -> np.ndarray:
        """Append one face of some of a block's cells as elements."""
        return self.add(FACE_SHAPES[len(face)], block.corners[rows][:, face], block.labels[rows])

    def add_node_set(self, name: str, nodes: np.ndarray) -> None:
        """Add the faces with all their corners among the nodes, unless the nodes repeat the set of the same name."""
        chosen = np.isin(np.arange(len(self.points)), nodes)
        for namesake in (own for own in self.sets if (own.name or "").upper() == name.upper()):
            members = [(b.shape, b.corners[np.isin(b.elements, namesake.elements)]) for b in self.blocks]
            is_part = any(len(corners) and shape.dimension == self.dimension - 1 for shape, corners in members)
            if is_part or all(chosen[corners].all() for _, corners in members):
                return
        faces = []
        for block in self.blocks_of(self.dimension):
            is_chosen = chosen[block.corners]
            faces += [self.add_faces(block, is_chosen[:, face].all(axis=1), face) for face in block.shape.faces]
        self.sets.append(ElementSet(name, None, join(faces), implied=True))


class Numbering:
    """Finds nodes or elements by the numbers that a file gives them, which may have gaps and any order."""

    def __init__(self, labels: np.ndarray, noun: str = "node", modulus: int = 2**62) -> None:
        self._order = np.argsort(labels, kind="stable")
        self._sorted = labels[self._order]
        if len(repeated := self._sorted[1:][self._sorted[1:] == self._sorted[:-1]]):
            raise InputError(f"{noun} {np.fmod(repeated[0], modulus)} is defined twice")

    def find(self, labels: np.ndarray) -> np.ndarray:
        """The position of each label, or -1."""
        count = len(self._sorted)
        if count == 0:
            return np.full(labels.shape, -1)
        has_gaps = int(self._sorted[-1]) - int(self._sorted[0]) >= count
        ranks = (np.searchsorted(self._sorted, labels) if has_gaps else labels - self._sorted[0]).clip(0, count - 1)
        return np.where(self._sorted[ranks] == labels, self._order[ranks], -1)


def listed(items: Sequence[object], show: Callable[[object], str] = repr) -> str:
    return ", ".join(map(show, items[:10])) + (f" and {len(items) - 10} more" if len(items) > 10 else "")
