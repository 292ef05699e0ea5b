"""Salome's MED through meshio. Each node and element is of one family, and each family lies in some named groups."""

from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np

from ..importing.arrays import join
from ..importing.raw import ElementSet, RawMesh
from .tags import add_tagged_sets
from .text import decode, read_bytes
from .through_meshio import read_with_meshio, untagged_mesh

_MORE_TYPES = {"TR7": "triangle7", "QU9": "quad9", "H27": "hexahedron27", "P18": "wedge18"}
Families = dict[str, dict[str, list[int]]]  # of elements (ELEME) and of nodes (NOEUD), the numbers in each group


def read(path: Path) -> RawMesh:
    from unittest.mock import patch  # slow to import, and needed for this format alone

    families: Families = {"ELEME": defaultdict(list), "NOEUD": defaultdict(list)}
    with patch.dict("meshio.med._med.med_to_meshio_type", _MORE_TYPES):
        source = read_with_meshio("med", read_bytes(path), ".med", partial(_prepare, families))
    mesh, tags = untagged_mesh(source), join(source.cell_data.get("cell_tags", []))
    for name, numbers in sorted(families["ELEME"].items()):
        mesh.sets.append(ElementSet(name, None, np.flatnonzero(np.isin(tags, numbers))))
    if not mesh.sets:
        add_tagged_sets(mesh, tags)
    for name, numbers in sorted(families["NOEUD"].items()):
        mesh.add_node_set(name, np.flatnonzero(np.isin(source.point_data["point_tags"], numbers)))
    return mesh


def _prepare(families: Families, copy: Path) -> None:
    """Write the copy anew without what meshio fails on: results, cells of no family, and names beyond ASCII."""
    import h5py

    with h5py.File(copy.rename(copy.with_stem("original")), "r") as original, h5py.File(copy, "w") as file:
        # A damaged group raises an error in this order, whereas HDF5 1.10 crashes when it sorts one by name.
        h5py.h5o.visit(original.id, lambda name: None, order=h5py.h5.ITER_NATIVE)
        for name, mesh in original["ENS_MAA"].items():
            step = mesh if "NOE" in mesh else next(iter(mesh.values()))
            plain = file.create_group(f"ENS_MAA/{name}")
            plain.attrs["ESP"] = mesh.attrs["ESP"]
            plain.create_group("FAS")
            for place, key in [("NOE", "COO"), *((f"MAI/{kind}", "NOD") for kind in step["MAI"])]:
                count = step[place][key].attrs["NBR"]
                plain.create_dataset(f"{place}/{key}", data=step[place][key][()]).attrs["NBR"] = count
                plain[f"{place}/FAM"] = step[place]["FAM"][()] if "FAM" in step[place] else np.zeros(count, int)
            table = step["FAS"] if "FAS" in step else original.get(f"FAS/{name}", {})
            for kind in families.keys() & table.keys():
                for family in table[kind].values():
                    for row in family["GRO/NOM"][()] if "GRO" in family else ():
                        families[kind][decode(row.tobytes().partition(b"\0")[0]).strip()].append(family.attrs["NUM"])
