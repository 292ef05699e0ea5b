"""Gmsh's element types."""

from ...parallel.errors import InputError
from ..importing.raw import HEXAHEDRON, LINE, POINT, PRISM, PYRAMID, QUADRILATERAL, TETRAHEDRON, TRIANGLE, Shape

# For each shape, type: number of nodes.
_NODE_COUNTS = {
    POINT: {15: 1},
    LINE: {1: 2, 8: 3, 26: 4, 27: 5, 28: 6, 62: 7, 63: 8, 64: 9, 65: 10, 66: 11},
    TRIANGLE: {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21, 42: 28, 43: 36, 44: 45, 45: 55, 46: 66,
               52: 18, 53: 21, 54: 24, 55: 27, 56: 30},
    QUADRILATERAL: {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20, 47: 49, 48: 64, 49: 81,
                    50: 100, 51: 121, 57: 24, 58: 28, 59: 32, 60: 36, 61: 40},
    TETRAHEDRON: {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 32: 22, 33: 28, 71: 84, 72: 120, 73: 165, 74: 220, 75: 286,
                  79: 34, 80: 40, 81: 46, 82: 52, 83: 58, 137: 16},
    HEXAHEDRON: {5: 8, 12: 27, 17: 20, 92: 64, 93: 125, 94: 216, 99: 32, 100: 44, 101: 56},
    PRISM: {6: 6, 13: 18, 18: 15, 90: 40, 91: 75, 106: 126, 111: 24, 112: 33, 113: 42},
    PYRAMID: {7: 5, 14: 14, 19: 13, 118: 30, 119: 55, 120: 91, 125: 21, 126: 29, 127: 37},
}  # fmt: skip
TYPES = {kind: (shape, nodes) for shape, kinds in _NODE_COUNTS.items() for kind, nodes in kinds.items()}


def shape_and_node_count(kind: int) -> tuple[Shape, int]:
    if kind not in TYPES:
        raise InputError(f"section $Elements has elements of Gmsh's type {kind}, which is not supported")
    return TYPES[kind]
