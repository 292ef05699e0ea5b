"""The sections of a Gmsh file, and one way to read their numbers whether they are text or binary."""

import re
from collections import defaultdict

import numpy as np

from ...parallel.errors import InputError
from .text import decode, parse_numbers, unix_lines, whole

_HEADER = re.compile(rb"\$MeshFormat\s+(\d(?:\.\d*)?)[ \t]+([01])[ \t]+(\d{1,2})[ \t]*[\r\n]")
_OPENING = re.compile(rb"\$(\w+)[ \t\r]*(\n|\Z)")
_FORMAT_1 = {b"$NOD": b"$Nodes", b"$ENDNOD": b"$EndNodes", b"$ELM": b"$Elements", b"$ENDELM": b"$EndElements"}


class Cursor:
    """Reads the numbers of a section in order, and never past its end."""

    def __init__(self, name: str, data: np.ndarray, byte_order: str | None, size_bytes: int) -> None:
        self.place, self._data, self._byte_order, self._size_bytes = f"section ${name}", data, byte_order, size_bytes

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
        if not (match := re.match(rb"\s*(\d+)\r?\n", self._data[:32].tobytes())):
            raise InputError(f"{self.place} does not start with a count")
        self._take(match.end(), "u1")
        return int(match[1])

    def numbered_points(self, count: int, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Records of one integer and `width` reals, of which the first three are kept."""
        if not self._byte_order:
            rows = self.reals((1 + width) * count).reshape(count, 1 + width)
            return whole(rows[:, 0], self.place), rows[:, 1:4]
        rows = self._take(count, f"i4,({width},)f8")
        return rows["f0"].astype(np.int64), rows["f1"][:, :3]

    def remaining_ints(self) -> np.ndarray:
        return self.ints(len(self._data) // (4 if self._byte_order else 1))

    def finish(self) -> None:
        """Data that the counts do not cover would be nodes or cells dropped unseen."""
        if self._data.tobytes().strip() if self._byte_order else len(self._data):
            raise InputError(f"{self.place} holds more data than its counts announce")

    def _take(self, count: int, binary_type: str) -> np.ndarray:
        dtype = np.dtype(binary_type).newbyteorder(self._byte_order) if self._byte_order else self._data.dtype
        length = count * dtype.itemsize // self._data.itemsize
        if not 0 <= length <= len(self._data):
            raise InputError(f"{self.place} holds less data than its counts announce; it is truncated or damaged")
        taken, self._data = self._data[:length], self._data[length:]
        return taken.view(dtype)


class GmshFile:
    """`sections` has, for each name, the bodies and their first lines."""

    def __init__(self, data: bytes) -> None:
        self.version, self._size_bytes, self.byte_order = 1.0, 8, None
        if header := _HEADER.search(data):
            self.version, self._size_bytes = float(header[1]), int(header[3])
            if self.version not in (4, 4.1) and not 2 <= self.version < 3:
                raise InputError(f"Gmsh's format {self.version:g} is not supported; save the mesh in format 4.1 or 2.2")
        elif data.lstrip().startswith(b"$NOD"):
            data = re.sub(rb"\$(?:END)?(?:NOD|ELM)", lambda match: _FORMAT_1[match[0]], data)
        else:
            raise InputError("there is no valid $MeshFormat section; save the mesh in Gmsh's format 4.1 or 2.2")
        if header and header[2] == b"1":
            self.byte_order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(data[header.end() : header.end() + 4])
            if self.byte_order is None or self._size_bytes not in (4, 8):
                raise InputError("the binary header in $MeshFormat is damaged; was the file copied as text?")
        self.sections = _split(data if self.byte_order else unix_lines(data))

    def cursors(self, name: str, text_type: type = np.float64) -> list[Cursor]:
        return [self.cursor(name, body, line, text_type) for body, line in self.sections[name]]

    def cursor(self, name: str, body: bytes, line: int, text_type: type) -> Cursor:
        data = np.frombuffer(body, np.uint8) if self.byte_order else parse_numbers(body, text_type, line)
        return Cursor(name, data, self.byte_order, self._size_bytes)


def _split(data: bytes) -> dict[str, list[tuple[bytes, int]]]:
    sections, position, line = defaultdict(list), 0, 1
    while opening := _OPENING.search(data, position):
        name, start = decode(opening[1]), opening.end()
        if name.startswith("End"):
            raise InputError(f"${name} closes a section that was never opened")
        if (end := data.find(b"$End" + opening[1], start)) < 0:
            raise InputError(f"section ${name} has no $End{name}; the file is truncated")
        sections[name].append((data[start:end], line + data.count(b"\n", position, start)))
        line, position = line + data.count(b"\n", position, end), end + len(f"$End{name}")
    return sections
