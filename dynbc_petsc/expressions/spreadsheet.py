"""Finds two columns of numbers in a CSV file, as spreadsheets and loggers of any country save it."""

from __future__ import annotations

import codecs
import csv
import re
import unicodedata
from typing import NamedTuple

from ..parallel.errors import InputError

_SEPARATORS = (";", "\t", "|", " ", ",")  # The comma comes last, as it may be a decimal mark.
_TIDY = str.maketrans({"−": "-", "–": "-", "’": "'", "\0": "", "\x1a": "", "\ufeff": "", "\u200b": "",
                       "\u200e": "", "\u200f": ""})
_COMMENT = re.compile(r"\s*(%|//|#(?![A-Z/0]+[!?]|N/?[AV]\b|#+[,;\t]))")  # but not a cell's error, such as #N/A
_SUMMARY = re.compile(r"total|sum|mean|average|min|max|count", re.IGNORECASE)
_DIGITS = r"(?:[0-9]+|[1-9][0-9]{0,2}(?:[ '%s][0-9]{3})+)"
_NUMBER = {
    mark: re.compile(rf"[-+]?(?:{_DIGITS % other}(?:[{mark}][0-9]{'*' if mark == '.' else '+'})?|[{mark}][0-9]+)"
                     r"(?:[eEdD][-+]?[0-9]+)?")
    for mark, other in (".,", ",.")
}
"""By decimal mark. The other mark, a space or an apostrophe may group thousands."""


class Columns(NamedTuple):
    first: list[float]
    second: list[float]
    lines: list[int]


class _Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def is_data(self) -> bool:
        return len(self.cells) > 1 and all(map(_decimal_marks, self.cells[:2]))


def read_columns(content: bytes) -> Columns:
    lines = [(number, line) for number, line in enumerate(re.split(r"\r*\n|\r", _decode(content)), 1)
             if line.strip() and not _COMMENT.match(line)]
    sample = lines[:: len(lines) // 200 + 1]
    separator = max(_SEPARATORS, key=lambda each: sum(row.is_data for row in _rows(sample, each)))
    rows = _rows(lines, separator)
    places = [place for place, row in enumerate(rows) if row.is_data]
    if not places:
        last = f"; line {lines[-1][0]} is {lines[-1][1].strip()[:60]!r}" if lines else ""
        raise InputError(f"no row starts with two plain numbers, without units, dates or times of day{last}")
    above, data, below = rows[: places[0]], rows[places[0] : places[-1] + 1], rows[places[-1] + 1 :]
    # Titles, names and units may stand above the numbers, and remarks below. A damaged row is none of these.
    for row in [*filter(_is_damaged, above[-1:]), *data, *filter(_is_damaged, below)]:
        if not row.is_data:
            raise _not_numbers(row)
    if separator == ",":
        _check_widths(above, data)
    mark = _decimal_mark(data, separator)
    plain = str.maketrans({",": "", ".": "", " ": "", "'": "", "d": "e", "D": "e"} | {mark: "."})
    first, second = ([float(row.cells[column].translate(plain)) for row in data] for column in (0, 1))
    return Columns(first, second, [row.line for row in data])


def _decode(content: bytes) -> str:
    """Only the numbers matter, so any code page will do. Without its zero bytes, unmarked UTF-16 is one too."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is a workbook or an archive; save the sheet as CSV")
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = content.decode("utf-32", errors="replace")
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", errors="replace")
    else:
        try:
            text = content.decode()
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
    # A raised digit must not become a plain one, or 10³ would be 103.
    return re.sub(r"[\xa0\u2000-\u200a\u202f\u3000\uff01-\uff5e]",
                  lambda match: unicodedata.normalize("NFKC", match[0]), text).translate(_TIDY)


def _rows(lines: list[tuple[int, str]], separator: str) -> list[_Row]:
    """Without empty rows, and without the empty columns on the left."""
    rows = []
    for number, line in lines:
        text = " ".join(line.split()) if separator == " " else line
        try:
            cells = [cell.strip() for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True))]
        except csv.Error:
            raise InputError(f"line {number} is not a row of a CSV file") from None
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(_Row(number, cells))
    starts = [next(place for place, cell in enumerate(row.cells) if cell) for row in rows]
    numeric = [start for start, row in zip(starts, rows, strict=True) if _decimal_marks(row.cells[start])]
    indent = min(numeric, default=0)
    return [_Row(row.line, row.cells[min(indent, start) :]) for start, row in zip(starts, rows, strict=True)]


def _decimal_marks(cell: str) -> str:
    """Those with which the cell is a number."""
    return "".join(mark for mark, number in _NUMBER.items() if number.fullmatch(cell))


def _is_damaged(row: _Row) -> bool:
    """Whether a row that is not two numbers was probably meant to be."""
    if len(row.cells) == 1:
        return bool(re.fullmatch(r"[-+.,;\s0-9eE]+", row.cells[0]) and re.search("[0-9]", row.cells[0]))
    return any(map(_decimal_marks, row.cells[:2])) and not _SUMMARY.match(row.cells[0])


def _not_numbers(row: _Row) -> InputError:
    cell = next(cell for cell in [*row.cells, ""] if not _decimal_marks(cell))
    return InputError(f"line {row.line}: " + (f"{cell[:40]!r} is not a number" if cell else "a number is missing"))


def _check_widths(above: list[_Row], data: list[_Row]) -> None:
    """Commas that both separate cells and stand in numbers show as rows with too many cells."""
    width = min(len(row.cells) for row in data)
    if above and len(above[-1].cells) > 1:
        width = max(len(row.cells) for row in above[-2:])
    for row in data:
        if len(row.cells) > width and re.fullmatch(r"[0-9]+(?:\.[0-9]*)?(?:[eE][-+]?[0-9]+)?", row.cells[2]):
            raise InputError(f"line {row.line} has {len(row.cells)} cells, and another line {width}; if commas stand "
                             "inside numbers, separate the columns by semicolons")


def _decimal_mark(data: list[_Row], separator: str) -> str:
    """The mark that all numbers agree on. Alone, 1,234 could be either of two numbers."""
    proof: dict[str, tuple[int, str]] = {}
    doubtful = []
    for row in data:
        for cell in row.cells[:2]:
            if len(marks := _decimal_marks(cell)) == 1:
                proof.setdefault(marks, (row.line, cell))
            elif "," in cell or "." in cell:
                doubtful.append((row.line, cell))
    if len(proof) == 2:
        (line, cell), (later, other) = sorted(proof.values())
        raise InputError(f"line {later}: {other} does not have the decimal mark of {cell} in line {line}")
    if proof:
        return min(proof)
    # Where a point groups thousands, commas do not separate cells, and small numbers have no point.
    may_group = separator == ";" or separator == "\t" and len(doubtful) < 2 * len(data)
    for line, cell in doubtful:
        if "," in cell or may_group:
            raise InputError(f"line {line}: {cell} may have decimals or grouped thousands; write {cell}0 for the "
                             f"first, or {re.sub('[.,]', '', cell)} for the second")
    return "."
