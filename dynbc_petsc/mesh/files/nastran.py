"""Nastran bulk data: the elements of each property are a group.

meshio cannot serve here: it drops elements in large fields or lower case, and ignores coordinate systems and INCLUDE.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...parallel.errors import InputError
from ..importing.arrays import join
from ..importing.raw import HEXAHEDRON, PRISM, PYRAMID, QUADRILATERAL, TETRAHEDRON, TRIANGLE, Numbering, RawMesh, listed
from .tags import add_tagged_sets
from .text import decode, read_bytes, unix_lines

_CARDS = {TETRAHEDRON: "CTETRA", PYRAMID: "CPYRAM CPYRA", PRISM: "CPENTA", HEXAHEDRON: "CHEXA",
          TRIANGLE: "CTRIA3 CTRIAR CTRIA6 CTRAX3 CTRAX6 CPLSTN3 CPLSTS3",
          QUADRILATERAL: "CQUAD CQUAD4 CQUADR CQUAD8 CQUAD9 CSHEAR CQUADX4 CQUADX8 CPLSTN4 CPLSTS4"}  # fmt: skip
_SHAPES = {card: shape for shape, cards in _CARDS.items() for card in cards.split()}
_OTHER_CELLS = re.compile(r"C(TET|PYR|PENT|I?HEX|TRI|TRAX|QUAD|PLST)|GRID\W|[=(]")  # the last two replicate cards
_NOTED = re.compile(r"C(?!ORD)|RB[AE]|SET|MPC|BSURF|[^A-Z]")
# The comments in which HyperMesh, Femap and ANSA name a property.
_NAME = re.compile(
    r'(?m)^\$(?:HMNAME PROP\w* +|.*Femap.* Property |ANSA_NAME_COMMENT;(?=\d+;P))(\d{1,9})(?: *"| : |;\w+;)([^";\n]+)'
)


def read(path: Path) -> RawMesh:
    text = _text(path, ())
    nodes, points, rows, ignored = [], [], defaultdict(list), {}
    for line, (card, *fields) in _cards(text):
        fields += [""] * 11
        try:
            if card in ("GRID", "GRDSET") and int(fields[1] or 0):
                raise ValueError(f"it uses the coordinate system {fields[1]}; export the nodes in the basic system")
            if card == "GRID":
                nodes.append(np.int32(fields[0]))
                points.append([float(re.sub(r"(?<=[\d.])D?([-+])|D", r"E\1", word) or 0) for word in fields[2:5]])
            elif shape := _SHAPES.get(card):
                has_more_nodes = card[-1] not in "34R" and any(fields[2 + shape.corners :])
                numbers = [fields[0], fields[1] or 0, *fields[2 : 2 + shape.corners], *[0] * has_more_nodes]
                rows[shape, has_more_nodes].append([np.int32(number) for number in numbers])
            elif _OTHER_CELLS.match(card):
                raise ValueError("this card is not supported")
            elif _NOTED.match(card):
                ignored[card] = True
        except (ValueError, OverflowError) as error:
            raise InputError(f"line {line}: {card!r} cannot be read: {error}") from None
    mesh, numbering = RawMesh(np.reshape(points, (-1, 3))), Numbering(np.array(nodes, np.int64), "GRID")
    tables = [(shape, np.array(table, np.int64)) for (shape, _), table in rows.items()]
    for shape, table in tables:
        mesh.add(shape, numbering.find(table[:, 2:]), table[:, 0])
    names = {(dimension, int(number)): name.strip() for number, name in _NAME.findall(text) for dimension in (2, 3)}
    add_tagged_sets(mesh, join([table[:, 1] for _, table in tables]), names)
    others = list(ignored)
    if "\n$HMMOVE" in text:
        others.append("$HMMOVE")
    if others:
        mesh.notes.append(f"only solids, shells and their properties are read; {listed(others, str)} are ignored")
    if not re.search(r"(?im)^\s*ENDDATA", text):
        mesh.notes.append("there is no ENDDATA, so the file may be truncated")
    return mesh


def _text(path: Path, including: tuple[Path, ...]) -> str:
    """The file with those that it includes in their places."""
    if not path.is_file() or path.resolve() in including:
        raise InputError(f"the included file {path} {'includes itself' if path.is_file() else 'does not exist'}")
    text = "\n".join(map(decode, unix_lines(read_bytes(path)).split(b"\n"))).replace("\xa0", " ").replace("\0", " ")
    pieces = re.split(r"""(?im)^ *INCLUDE +['"]?([^'"\n]+).*""", text)
    included = [path.parent / name.strip().replace("\\", "/") for name in pieces[1::2]]
    pieces[1::2] = [_text(other, (*including, path.resolve())) for other in included]
    return "".join(pieces)


def _cards(text: str) -> Iterator[tuple[int, list[str]]]:
    """The line and the fields of each card of the bulk data, whether these are small, large or free."""
    start = match.end() if (match := re.search(r"(?im)^ *BEGIN +BULK.*", text)) else 0
    card: tuple[int, list[str]] | None = None
    for number, full in enumerate([*text[start:].upper().split("\n"), "ENDDATA"], text.count("\n", 0, start) + 1):
        if not (line := full.partition("$")[0].expandtabs().rstrip()):
            continue
        head = line.partition(",")[0][:8].strip()
        width = 16 if "*" in head else 8
        fields = line.split(",")[1:] if "," in line else [line[at : at + width] for at in range(8, 72, width)]
        fields = [field.strip() for field in fields]
        # The last field of a free line may only mark that it is continued. Such a line may also hold a whole card.
        if fields and (len(fields) == 64 // width + 1 or re.fullmatch(r"[+*]([A-Z].*)?", fields[-1])):
            fields.pop()
        fields += [""] * (64 // width - len(fields))
        if card and head[:1] in "+*":
            card[1].extend(fields)
            continue
        yield from [card] if card else []
        if line.lstrip().startswith("ENDDATA"):
            return
        card = number, [head.rstrip("* "), *fields]
