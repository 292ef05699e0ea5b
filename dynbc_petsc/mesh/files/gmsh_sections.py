"""The sections of a Gmsh file, and one way to read their numbers whether they are text or binary."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from ...parallel.errors import InputError
from .text import decode, parse_numbers, unix_lines, whole

_HEADER = re.compile(rb"\$MeshFormat\s+(\d(?:\.\d)?)[ \t]+([01])[ \t]+(\d+)[ \t]*[\r\n]")
_OPENING = re.compile(rb"\$(\w+)[ \t\r]*(\n|\Z)")


@dataclass(frozen=True)
class Section:
    name: str
    body: bytes
    first_line: int


class Cursor:
    """Reads the numbers of a section in order, and never past its end."""

    def __init__(self, section: Section, byte_order: str | None, size_bytes: int, text_type: type) -> None:
        self.place = f"section ${section.name}"
        self._byte_order = byte_order
        self._size_bytes = size_bytes
        self._position = 0
        if byte_order:
            self._data = np.frombuffer(section.body, np.uint8)
        else:
            self._data = parse_numbers(section.body, text_type, section.first_line)

    def ints(self, count: int) -> np.ndarray:
        return whole(self._take(count, "i4"), self.place)

    def sizes(self, count: int) -> np.ndarray:
        return whole(self._take(count, f"i{self._size_bytes}"), self.place)

    def size(self) -> int:
        return int(self.sizes(1)[0])

    def reals(self, count: int) -> np.ndarray:
        return self._take(count, "f8")

    def count_line(self) -> int:
        """The count that opens a section of format 2, which is text even in a binary file."""
        if not self._byte_order:
            return self.size()
        match = re.match(rb"\s*(\d+)\r?\n", self._data[:32].tobytes())
        if not match:
            raise InputError(f"{self.place} does not start with a count")
        self._position = match.end()
        return int(match[1])

    def numbered_points(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Records of one integer and three reals."""
        if not self._byte_order:
            rows = self.reals(4 * count).reshape(count, 4)
            return whole(rows[:, 0], self.place), rows[:, 1:]
        records = self._advance(28 * count).view([("n", f"{self._byte_order}i4"), ("x", f"{self._byte_order}f8", 3)])
        return records["n"].astype(np.int64), records["x"]

    def remaining_ints(self) -> np.ndarray:
        return self.ints((len(self._data) - self._position) // (4 if self._byte_order else 1))

    def finish(self) -> None:
        """Data that the counts do not cover would be nodes or cells dropped unseen."""
        rest = self._data[self._position :]
        if rest.tobytes().strip() if self._byte_order else len(rest):
            raise InputError(f"{self.place} holds more data than its counts announce")

    def _take(self, count: int, binary_type: str) -> np.ndarray:
        if not self._byte_order:
            return self._advance(count)
        dtype = np.dtype(self._byte_order + binary_type)
        return self._advance(count * dtype.itemsize).view(dtype)

    def _advance(self, length: int) -> np.ndarray:
        if not 0 <= length <= len(self._data) - self._position:
            raise InputError(f"{self.place} holds less data than its counts announce; it is truncated or damaged")
        self._position += length
        return self._data[self._position - length : self._position]


class GmshFile:
    def __init__(self, data: bytes) -> None:
        header = _HEADER.search(data)
        if not header:
            raise InputError("there is no valid $MeshFormat section; save the mesh in Gmsh's format 4.1 or 2.2")
        self.version = header[1].decode()
        if self.version != "4.1" and not self.version.startswith("2"):
            raise InputError(f"Gmsh's format {self.version} is not supported; save the mesh in format 4.1 or 2.2")
        self._size_bytes = int(header[3])
        self.byte_order = None
        if header[2] == b"1":
            self.byte_order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(data[header.end() : header.end() + 4])
            if self.byte_order is None or self._size_bytes not in (4, 8):
                raise InputError("the binary header in $MeshFormat is damaged; was the file copied as text?")
        self._sections = _split(data if self.byte_order else unix_lines(data))

    def sections(self, name: str) -> list[Section]:
        return [section for section in self._sections if section.name == name]

    def cursors(self, name: str, text_type: type = np.float64) -> list[Cursor]:
        return [Cursor(section, self.byte_order, self._size_bytes, text_type) for section in self.sections(name)]


def _split(data: bytes) -> list[Section]:
    sections, position, line = [], 0, 1
    while opening := _OPENING.search(data, position):
        name, start = decode(opening[1]), opening.end()
        if name.startswith("End"):
            raise InputError(f"${name} closes a section that was never opened")
        closing = b"$End" + opening[1]
        end = data.find(closing, start)
        if end < 0:
            raise InputError(f"section ${name} has no $End{name}; the file is truncated")
        line += data.count(b"\n", position, start)
        sections.append(Section(name, data[start:end], line))
        line += data.count(b"\n", start, end)
        position = end + len(closing)
    return sections
