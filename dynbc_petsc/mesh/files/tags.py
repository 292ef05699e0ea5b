"""Element sets from one number per element, and the choice of the cell data that holds these numbers."""

import re
from collections.abc import Mapping

import numpy as np

from ...parallel.errors import InputError
from ..importing.arrays import by_value, join
from ..importing.raw import PIECE, ElementSet, RawMesh, listed
from .text import is_whole

Names = dict[tuple[int, int], str]  # by dimension and tag
NO_TAG = -(2**62)

# Names of cell data in lower case and letters only. The first that a file has gives the regions and parts.
_TAG_ARRAYS = ["gmshphysical", "meditref", "cellentityids", "region", "regions", "regionid", "material", "materials",
               "materialid", "materialids", "matid", "subdomain", "subdomains", "celltags", "facettags", "meshtags",
               "tags", "attribute", "nametoread", "netgenindex", "nastranref", "tetgenref"]  # fmt: skip
_BOOKKEEPING = re.compile(r"vtk|gmsh:|globalid|rank|partition", re.IGNORECASE)


def add_tagged_sets(mesh: RawMesh, tags: np.ndarray, names: Names | None = None) -> None:
    """Add a set for each dimension and tag. An unnamed 0 is no set if it is its dimension's only tag, or if all
    others are negative, as Salome's are."""
    for dimension in range(4):
        elements = join([block.elements for block in mesh.blocks_of(dimension)])
        own = tags[elements]
        zero_counts = (own > 0).any() or set(np.unique(own).tolist()) == {0, NO_TAG}
        for number, positions in by_value(own):
            name = (names or {}).get((dimension, number))
            if number != NO_TAG and (number or name or zero_counts):
                mesh.sets.append(ElementSet(name, number, elements[positions]))


def tags_from_cell_data(data: Mapping[str, np.ndarray], count: int, notes: list[str]) -> tuple[np.ndarray, Names]:
    """The tags of `count` elements: an array with one of the usual names, or else the only one of integer type."""
    if np.any(data.get("vtkGhostType", 0)):
        raise InputError(f"it has ghost cells, so {PIECE}")
    whole = [name for name, values in data.items() if values.size == count and is_whole(values).all()]
    own = [name for name in data if (name in whole or rank_as_tags(name)) and not _BOOKKEEPING.match(name)]
    usual = sorted(filter(rank_as_tags, whole), key=rank_as_tags)
    integer = [name for name in own if name in whole and data[name].dtype.kind in "iu"]
    if not usual and len(integer) != 1:
        if own:
            notes.append(f"the cell data {listed(own)} is ignored; regions need whole numbers in an array 'region'")
        return np.full(count, NO_TAG), {}

    chosen = (usual or integer)[0]
    tags = data[chosen].ravel().astype(np.int64)
    remarks = [f"not from {listed(others)}"] if (others := [name for name in own if name != chosen]) else []
    if chosen == "gmsh:physical":
        tags[tags == 0] = NO_TAG
    elif tags.min(initial=0) == -1 and chosen != "cell_tags":  # meshio's name for Salome's families
        tags[tags == -1] = NO_TAG
        remarks.append("and the tag -1 means no group")
    if remarks:
        notes.append(f"regions and parts come from the cell data '{chosen}', {', '.join(remarks)}")
    # meshio stores sets as one array that is called `first-second-…` and counts them from 0.
    set_names = chosen.split("-")
    if usual or not len(set_names) == tags.max(initial=0) + 1 > 1:
        return tags, {}
    return tags, {(dimension, number): name for number, name in enumerate(set_names) for dimension in range(4)}


def rank_as_tags(name: str) -> int:
    """The place of an array's name among the usual names of tags, counted from 1; else 0."""
    letters = re.sub(r"[^a-z]", "", name.lower())
    return _TAG_ARRAYS.index(letters) + 1 if letters in _TAG_ARRAYS else 0
