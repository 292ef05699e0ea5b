"""The syntax of Abaqus input: keyword lines with their data, included files, and the names of element types."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...parallel.errors import InputError
from ..importing.raw import HEXAHEDRON, LINE, POINT, PRISM, PYRAMID, QUADRILATERAL, TETRAHEDRON, TRIANGLE, Shape
from .text import decode, parse_numbers, read_bytes, unix_lines

_COMMENT = re.compile(rb"\n[ \t]*\*\*[^\n]*")
# A final comma continues a keyword line, unless numbers or another keyword follow.
_KEYWORD_LINE = re.compile(rb"\n[ \t]*\*((?:[^\n]*,[ \t]*\n(?=[ \t]*[A-Za-z][^\n]*=))*[^\n]*)")
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')

_SOLIDS = {4: TETRAHEDRON, 10: TETRAHEDRON, 5: PYRAMID, 13: PYRAMID, 6: PRISM, 15: PRISM, 8: HEXAHEDRON,
           20: HEXAHEDRON, 27: HEXAHEDRON}  # fmt: skip
_SHEETS = {3: TRIANGLE, 6: TRIANGLE, 4: QUADRILATERAL, 8: QUADRILATERAL, 9: QUADRILATERAL}
_FAMILIES = [
    (r"(?:D|DC|A|EM)?C3D(\d\d?)", _SOLIDS),
    (r"(?:CPS|CPEG?|(?:D|DC|A)C2D|(?:D|DC|A)?CAX|D?S|STRI|(?:M|R|SFM)3D)(\d)", _SHEETS),
    (r"(?:T[23]D|DC1D|R2D|RB[23]D)(\d)", {2: LINE, 3: LINE}),
]
_CONNECTORS = re.compile(r"MASS|HEATCAP|ROTARYI|SPRING|DASHPOT|D?GAP|CONN|JOINT|DCOUP|IT[ST]|PIPE|ELBOW|FRAME|DCC1D|D$")
GENERATORS = ["NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM", "IMPORT", "SYMMETRIC MODEL GENERATION"]
# The cards that define a mesh, with the parameters that are either followed or do not bear on it.
_PARAMETERS = {
    "NODE": "NSET,SYSTEM,INPUT", "ELEMENT": "TYPE,ELSET,INPUT", "INCLUDE": "INPUT", "INSTANCE": "NAME,PART",
    "NSET": "NSET,ELSET,GENERATE,INSTANCE,INTERNAL,UNSORTED", "ELSET": "ELSET,GENERATE,INSTANCE,INTERNAL,UNSORTED",
    "SURFACE": "NAME,TYPE,COMBINE,INTERNAL,TRIM,PROPERTY,FILLET RADIUS,MAX RATIO,NO OFFSET,NO THICK,SCALE THICK",
    "PART": "NAME",
}  # fmt: skip
_KEYWORDS = [*_PARAMETERS, *GENERATORS, "END PART", "END INSTANCE", "TIE", "EQUATION", "MPC"]


@dataclass(frozen=True)
class Card:
    """A keyword and its options, both in upper case, and the data lines below it."""

    keyword: str
    options: dict[str, str]
    data: bytes
    line: int
    file: str

    def error(self, cause: str) -> InputError:
        return InputError(f"*{self.keyword} on line {self.line} of {self.file}: {cause}")

    def required(self, option: str) -> str:
        if not self.options.get(option):
            raise self.error(f"{option}= is missing")
        return self.options[option]

    def spelled_out(self, word: str, choices: list[str]) -> str:
        """Abaqus ignores blanks and letter case, and takes any beginning of a word that is not ambiguous."""
        start = "".join(word.upper().split())
        found = [choice for choice in choices if choice.replace(" ", "").startswith(start)]
        if len(found) != 1:
            cause = "is ambiguous; it may mean" if found else "is not supported; known are"
            raise self.error(f"{word.strip()!r} {cause} {', '.join(found or choices)}")
        return found[0]

    def numbers(self, dtype: type) -> np.ndarray:
        try:
            return parse_numbers(self.data, dtype, self.line, commas=True)
        except InputError as error:
            raise self.error(str(error)) from None

    def rows(self) -> list[list[str]]:
        rows = ([_unquote(field) for field in _FIELD.findall(line)] for line in decode(self.data).split("\n"))
        return [[field for field in row if field] for row in rows if any(row)]


def read_cards(path: Path) -> list[Card]:
    """The cards of a file, with those of included files in their place."""
    cards: list[Card] = []
    for card in _pieces(path, ()):
        if card.keyword:
            cards.append(card)
        elif cards and card.data.strip():
            cards[-1] = replace(cards[-1], data=cards[-1].data + card.data)
    return cards


def element_type(card: Card) -> tuple[Shape, int]:
    """The shape and the number of nodes of the elements of an *ELEMENT card."""
    name = card.required("TYPE").upper()
    for pattern, shapes in _FAMILIES:
        if (match := re.match(pattern, name)) and int(match[1]) in shapes:
            return shapes[int(match[1])], int(match[1])
    if beam := re.match(r"B[23]([123])", name):
        return LINE, 3 if beam[1] == "2" else 2
    if _CONNECTORS.match(name):
        return POINT, 0  # they are ignored, so their nodes, however many, are not read
    raise card.error(f"the element type {name} is not supported")


def _pieces(path: Path, including: tuple[Path, ...]) -> Iterator[Card]:
    """The cards of a file. One without a keyword holds data that continues the card before it."""
    text = _COMMENT.sub(b"\n", b"\n" + unix_lines(read_bytes(path)))
    leading_data, *pieces = _KEYWORD_LINE.split(text)
    yield Card("", {}, leading_data, 0, path.name)
    line = leading_data.count(b"\n") + 1
    for header, data in zip(pieces[::2], pieces[1::2], strict=True):
        card = _card(decode(header), data, line, path.name)
        line += 1 + header.count(b"\n") + data.count(b"\n")
        if card.keyword != "INCLUDE":
            yield card
        if card.keyword == "INCLUDE" or (card.keyword in ("NODE", "ELEMENT") and "INPUT" in card.options):
            included = path.parent / card.required("INPUT").replace("\\", "/")
            if not included.is_file():
                raise card.error(f"there is no file {included}")
            if included.resolve() in including:
                raise card.error(f"{included.name} includes itself")
            yield from _pieces(included, (*including, included.resolve()))
        if card.keyword == "INCLUDE":
            yield replace(card, keyword="")


def _card(header: str, data: bytes, line: int, file: str) -> Card:
    keyword, _, rest = header.partition(",")
    card = Card("".join(keyword.upper().split()), {}, data, line, file)
    if card.keyword not in ("", "END") and any(known.replace(" ", "").startswith(card.keyword) for known in _KEYWORDS):
        card = replace(card, keyword=card.spelled_out(keyword, _KEYWORDS))
    for key, _, value in (field.partition("=") for field in _FIELD.findall(rest) if field.strip()):
        known = _PARAMETERS.get(card.keyword)
        card.options[card.spelled_out(key, known.split(",")) if known else key.strip().upper()] = _unquote(value)
    return card


def _unquote(field: str) -> str:
    return field.strip().strip('"').strip()
