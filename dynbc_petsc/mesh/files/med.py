"""Salome's MED through meshio. Each node and element is of one family, and each family lies in some named groups."""

from collections import defaultdict
from pathlib import Path
from unittest.mock import patch

import numpy as np

from .arrays import join
from .raw import ElementSet, RawMesh
from .tags import add_tagged_sets
from .text import decode, read_bytes
from .through_meshio import read_with_meshio, untagged_mesh

_MORE_TYPES = {"TR7": "triangle7", "QU9": "quad9", "H27": "hexahedron27", "P18": "wedge18"}


def read(path: Path) -> RawMesh:
    import h5py

    families: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))  # by kind and group

    def prepare(copy: Path) -> None:
        """Take out what meshio fails on: results, names beyond ASCII, families in no group and cells of no family."""
        with h5py.File(copy, "r+") as file:
            file.pop("CHA", None)
            file.visit((places := list[str]()).append)
            for place in (Path(place) for place in reversed(places)):
                if place.name == "GRO":
                    for row in file[f"{place}/NOM"][()]:
                        name = decode(row.tobytes().partition(b"\0")[0]).strip()
                        families[place.parts[-3]][name].insert(0, file[str(place.parent)].attrs["NUM"])
                elif place.name in ("ELEME", "NOEUD"):
                    del file[str(place)]
                elif place.parts[0] == "ENS_MAA" and place.name == "NOD" and f"{place.parent}/FAM" not in file:
                    file[f"{place.parent}/FAM"] = np.zeros(file[str(place)].attrs["NBR"], int)

    with patch.dict("meshio.med._med.med_to_meshio_type", _MORE_TYPES):
        source = read_with_meshio("med", read_bytes(path), ".med", prepare)
    mesh, tags = untagged_mesh(source), join(source.cell_data.get("cell_tags", []))
    for name, numbers in sorted(families["ELEME"].items()):
        mesh.sets.append(ElementSet(name, None, np.flatnonzero(np.isin(tags, numbers))))
    for name, numbers in sorted(families["NOEUD"].items()):
        mesh.add_node_set(name, np.flatnonzero(np.isin(source.point_data.get("point_tags", []), numbers)))
    if not mesh.sets:
        add_tagged_sets(mesh, tags)
    return mesh
