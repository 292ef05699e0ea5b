"""A file that changes in transactions, for HDF5 to write through.

HDF5 rewrites its indices in place and in no safe order, and it does not recover from a failed write. So:

- What it writes over existing bytes waits in memory until `commit`. New bytes go straight to the disk, where the
  committed file does not refer to them. A failed write is hidden from HDF5 and raised by `commit`.
- After `seal`, each page is copied to an undo log, and the log synced, before the page first changes. Whatever part
  of the later writes reaches the disk, `roll_back` gives the sealed file again.
"""

from __future__ import annotations

import os
import struct
import zlib
from contextlib import suppress
from itertools import groupby
from pathlib import Path

from .disk import reserve, sync, write_at

PAGE = 4096
_ENTRY = struct.Struct(f"<QQ{PAGE}s")  # the sealed size of the file, a page's number, its sealed bytes
_CRC = struct.Struct("<I")


def undo_log_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.undo")


def roll_back(path: Path) -> None:
    """Undo all that an interrupted writer did after its last seal. May itself be interrupted and repeated."""
    log = undo_log_of(path)
    if not log.exists():
        return
    with open(log, "rb") as entries, open(path, "r+b", buffering=0) as file:
        sealed_size = None
        # A torn entry was never synced, so its page has not changed.
        while (entry := entries.read(_ENTRY.size)) and entries.read(_CRC.size) == _CRC.pack(zlib.crc32(entry)):
            sealed_size, number, page = _ENTRY.unpack(entry)
            write_at(file.fileno(), page[: sealed_size - number * PAGE], number * PAGE)
        if sealed_size is not None:
            file.truncate(sealed_size)
    sync(path)
    log.unlink()
    sync(path.parent)


class GuardedFile:
    """The file object that h5py asks for. An existing file starts out sealed."""

    def __init__(self, path: Path, *, create: bool) -> None:
        self.path = path
        self._descriptor = os.open(path, os.O_RDWR | (os.O_CREAT | os.O_TRUNC if create else 0), 0o666)
        self._size = self._committed_size = self._sealed_size = os.fstat(self._descriptor).st_size
        self._position = 0
        self._pending: dict[int, bytearray] = {}
        self._logged: set[int] = set()
        self._failure: OSError | None = None
        self._half_committed = False

    def commit(self) -> None:
        """Put the writes since the last commit in the file. If the disk is full, the file stays as it was."""
        if self._failure:
            raise self._failure
        if self._size > self._committed_size:
            reserve(self._descriptor, self._committed_size, self._size)
        numbers = sorted(self._pending)
        self._log([n for n in numbers if n * PAGE < self._sealed_size and n not in self._logged])
        self._half_committed = True
        # In ascending order, the superblock admits the new end of the file before an index points there.
        for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
            adjacent = [number for _, number in run]
            write_at(self._descriptor, b"".join(self._pending[n] for n in adjacent), adjacent[0] * PAGE)
        self._half_committed = False
        self._pending.clear()
        self._committed_size = max(self._size, self._committed_size)

    def publish(self) -> None:
        """Show the committed state to other nodes: network file systems send their cache when a descriptor closes."""
        os.close(os.dup(self._descriptor))

    def seal(self) -> None:
        """Make the committed state durable, and the one to which `roll_back` returns."""
        self._drop_log()
        if self._size < self._committed_size:
            os.ftruncate(self._descriptor, self._size)
        self._committed_size = self._sealed_size = self._size

    def close(self) -> None:
        """Keep the committed state and forget the rest."""
        with suppress(OSError):  # the undo log then stays, for the restart
            if not self._half_committed:
                os.ftruncate(self._descriptor, self._committed_size)
                if self._logged:
                    self._drop_log()
        os.close(self._descriptor)

    def _log(self, numbers: list[int]) -> None:
        if not numbers:
            return
        is_new = not self._logged
        self._logged.update(numbers)
        with open(undo_log_of(self.path), "wb" if is_new else "ab") as log:
            for number in numbers:
                entry = _ENTRY.pack(self._sealed_size, number, os.pread(self._descriptor, PAGE, number * PAGE))
                log.write(entry + _CRC.pack(zlib.crc32(entry)))
        sync(undo_log_of(self.path))
        if is_new:
            sync(self.path.parent)

    def _drop_log(self) -> None:
        os.fsync(self._descriptor)
        if self._logged:
            undo_log_of(self.path).unlink(missing_ok=True)
            sync(self.path.parent)
            self._logged.clear()

    # What follows is called by HDF5.

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def truncate(self, size: int) -> None:
        self._size = size

    def flush(self) -> None:
        """HDF5's flush is not a commit: it also comes when a failed file is closed."""

    def read(self, count: int) -> bytes:
        start, stop = self._position, self._position + count
        data = bytearray(os.pread(self._descriptor, count, start).ljust(count, b"\0"))
        for number in range(start // PAGE, -(-stop // PAGE)):
            if (page := self._pending.get(number)) is not None:
                origin = number * PAGE
                low, high = max(start, origin), min(stop, origin + len(page))
                if low < high:
                    data[low - start : high - start] = page[low - origin : high - origin]
        self._position = stop
        return bytes(data)

    def write(self, buffer: memoryview) -> int:
        data, start = memoryview(buffer).cast("B"), self._position
        self._position += len(data)
        self._size = max(self._size, self._position)
        overlap = max(0, min(len(data), self._committed_size - start))
        try:
            self._hold(data[:overlap], start)
            if not self._failure:
                write_at(self._descriptor, data[overlap:], start + overlap)
        except OSError as error:
            self._failure = error
        return len(data)

    def _hold(self, data: memoryview, start: int) -> None:
        while data:
            number, within = divmod(start, PAGE)
            if number not in self._pending:
                length = min(PAGE, self._committed_size - number * PAGE)
                self._pending[number] = bytearray(os.pread(self._descriptor, length, number * PAGE))
            count = min(len(data), PAGE - within)
            self._pending[number][within : within + count] = data[:count]
            data, start = data[count:], start + count
