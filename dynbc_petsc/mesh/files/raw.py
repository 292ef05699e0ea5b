"""A mesh as its file holds it: elements of any shape and dimension, not yet checked."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...parallel.errors import InputError


@dataclass(frozen=True)
class Shape:
    """The kind of an element. All formats list its corners first and alike; `faces` are in Abaqus's order."""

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
    points: np.ndarray
    blocks: list[Block] = field(default_factory=list)
    sets: list[ElementSet] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    element_count: int = 0

    @property
    def dimension(self) -> int:
        return max((block.shape.dimension for block in self.blocks), default=-1)

    def add(self, shape: Shape, nodes: np.ndarray, labels: np.ndarray | None = None) -> np.ndarray:
        """Append elements, given as rows of indices into `points`, and return their element numbers."""
        elements = self.element_count + np.arange(len(nodes))
        if len(nodes) == 0:
            return elements
        labels = elements + 1 if labels is None else labels
        corners = nodes[:, : shape.corners].astype(np.int64)
        missing = ((corners < 0) | (corners >= len(self.points))).any(axis=1)
        if missing.any():
            raise InputError(f"element {labels[missing][0]} uses a node that the file does not define")
        self.blocks.append(Block(shape, corners, elements, labels, nodes.shape[1] > shape.corners))
        self.element_count += len(nodes)
        return elements


class Numbering:
    """Finds nodes or elements by the numbers that a file gives them, which may have gaps and any order."""

    def __init__(self, labels: np.ndarray) -> None:
        self._order = np.argsort(labels, kind="stable")
        self._sorted = labels[self._order]
        self.repeated = self._sorted[1:][self._sorted[1:] == self._sorted[:-1]]

    def find(self, labels: np.ndarray) -> np.ndarray:
        """The position of each label, or -1."""
        count = len(self._sorted)
        if count == 0:
            return np.full(labels.shape, -1)
        if not len(self.repeated) and int(self._sorted[-1]) - int(self._sorted[0]) == count - 1:
            ranks = labels - self._sorted[0]
        else:
            ranks = np.searchsorted(self._sorted, labels)
        ranks = ranks.clip(0, count - 1)
        return np.where(self._sorted[ranks] == labels, self._order[ranks], -1)
