"""Netgen's `.vol` through meshio, which is handed only the sections that it knows."""

import re
from collections import defaultdict
from pathlib import Path

from ...parallel.errors import InputError
from ..importing.arrays import by_value, join
from ..importing.raw import PERIODIC, ElementSet, RawMesh
from .text import decode, read_bytes, unix_lines
from .through_meshio import read_with_meshio, untagged_mesh

_NAME = re.compile(r"(?m)^(\d{1,9}) (?!default$|cd\d_\d+$)(.+)")  # but not what Netgen or meshio put for none


def read(path: Path) -> RawMesh:
    text, end, _ = decode(unix_lines(read_bytes(path))).partition("endmesh")
    if not end or "mesh3d" not in text:
        raise InputError("there is no `mesh3d` or no `endmesh`; the file is truncated, or not Netgen's")
    text = "\n".join(" ".join(words) for line in text.split("\n") if (words := line.split()) and words[0][0] != "#")
    pieces = re.split(r"(?m)^([a-z]\w*)\n", text + "\n")
    sections = dict(zip(pieces[1::2], pieces[2::2], strict=True))
    if edges := sections.pop("edgesegmentsgi3", ""):  # the newer layout, which counts the edges' tags from 0
        row = r"(?m)^(\d+ \d+) .* (\d{1,9})$"
        sections["edgesegments"] = re.sub(row, lambda match: f"{int(match[2]) + 1} 0 {match[1]}", edges)
    known = [key + "\n" + body for key, body in sections.items() if re.match("dim|points$|edgeseg|surfaceel|vol", key)]
    source = read_with_meshio("netgen", "".join(["mesh3d\n", *known]).encode(), ".vol")
    mesh, tags = untagged_mesh(source), join(source.cell_data["netgen:index"])
    mesh.has_outline = True
    mesh.notes += [PERIODIC] if sections.get("identifications", "0")[:1] != "0" else []

    # Every face and edge of the geometry has a tag, and those of one name are one group. meshio keeps only the last.
    for codimension, key in enumerate(["materials", "bcnames", "cd2names"]):
        names = {int(tag): name for tag, name in _NAME.findall(sections.get(key, ""))}
        elements = join([block.elements for block in mesh.blocks_of(mesh.dimension - codimension)])
        groups = defaultdict(list)
        for tag, positions in by_value(tags[elements]):
            if tag in names or codimension < 2:
                groups[names.get(tag, tag)].append((tag, elements[positions]))
        for (tag, first), *others in groups.values():
            members = join([first, *(more for _, more in others)])
            mesh.sets.append(ElementSet(names.get(tag), None if others else tag, members))
    return mesh
