"""The first mesh, as one rank reads or builds it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Group:
    """A region, a boundary part or an interface. It has a name, a number or both, and may overlap other groups.

    `members` holds cell numbers for a region, and otherwise one row of vertex numbers per facet.
    """

    name: str | None
    number: int | None
    members: np.ndarray


@dataclass(frozen=True)
class FirstMesh:
    """Conforming triangles in the plane or tetrahedra, in any orientation, with no unused point.

    `notes` tell the user what was changed or ignored on the way from the file.
    `interfaces` are the tagged facets that lie between two cells, each once per group. A group of the file with facets
    both on the boundary and inside is in `parts` and in `interfaces`, under the same name and number.
    """

    points: np.ndarray
    cells: np.ndarray
    regions: list[Group] = field(default_factory=list)
    parts: list[Group] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    interfaces: list[Group] = field(default_factory=list)


def place(point: np.ndarray) -> str:
    """A point as messages show it."""
    return f"({', '.join(f'{coordinate:.6g}' for coordinate in point)})"
