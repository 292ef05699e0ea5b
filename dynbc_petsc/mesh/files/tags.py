"""Element sets from one number per element, and the choice of the cell data that holds these numbers."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping

import numpy as np

from .arrays import by_value, join
from .raw import ElementSet, RawMesh

Names = Mapping[tuple[int, int], str]  # by dimension and tag

# Names of cell data in lower case and letters only. The first that a file has gives the regions and parts.
_TAG_ARRAYS = ["gmshphysical", "meditref", "cellentityids", "region", "regions", "regionid", "material", "materials",
               "materialid", "materialids", "matid", "subdomain", "subdomains", "celltags", "facettags", "meshtags",
               "tags", "attribute", "nametoread"]  # fmt: skip
_BOOKKEEPING = re.compile(r"vtk|gmsh:|globalid|rank|partition", re.IGNORECASE)


def sets_from_tags(mesh: RawMesh, tags: np.ndarray, names: Names) -> Iterator[ElementSet]:
    """A set for each dimension and tag.

    A negative tag means none. So does 0 where all elements of a dimension have it, and it has no name.
    """
    for dimension in range(4):
        elements = join([block.elements for block in mesh.blocks if block.shape.dimension == dimension])
        for number, positions in by_value(tags[elements]):
            name = names.get((dimension, number))
            if number > 0 or (number == 0 and (name or len(positions) < len(elements))):
                yield ElementSet(name, number, elements[positions])


def tags_from_cell_data(data: Mapping[str, np.ndarray], count: int, notes: list[str]) -> tuple[np.ndarray, Names]:
    """The tags of `count` elements: an array with one of the usual names, or else the only one of integer type."""
    whole = [name for name, values in data.items() if values.size == count and _is_whole(values)]
    own = [name for name in whole if not _BOOKKEEPING.match(name)]
    usual = [name for name in whole if _letters(name) in _TAG_ARRAYS]
    integer = [name for name in own if data[name].dtype.kind in "iu"]
    if not usual and len(integer) != 1:
        if own:
            notes.append(f"the cell data {_listed(own)} is ignored; name the array that holds the regions 'region'")
        return np.full(count, -1), {}

    chosen = min(usual, key=lambda name: _TAG_ARRAYS.index(_letters(name))) if usual else integer[0]
    if others := [name for name in own if name != chosen]:
        notes.append(f"regions and parts come from the cell data '{chosen}', not from {_listed(others)}")
    tags = data[chosen].ravel().astype(np.int64)
    if chosen == "gmsh:physical":
        tags[tags == 0] = -1
    # meshio stores sets as one array that is called `first-second-…` and counts them from 0.
    set_names = chosen.split("-")
    if usual or not len(set_names) == tags.max(initial=0) + 1 > 1:
        return tags, {}
    return tags, {(dimension, number): name for number, name in enumerate(set_names) for dimension in range(4)}


def _is_whole(values: np.ndarray) -> bool:
    return values.dtype.kind in "iuf" and bool(((np.abs(values) < 2.0**53) & (values == np.round(values))).all())


def _letters(name: str) -> str:
    return re.sub(r"[^a-z]", "", name.lower())


def _listed(names: list[str]) -> str:
    return ", ".join(f"'{name}'" for name in names)
