"""Small file operations that survive a crash, and the message for a write that fails."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..parallel.errors import DynbcError

_ENOTSUPP = 524  # the kernel's own number, which some network file systems let through
UNSUPPORTED = (errno.EINVAL, errno.ENOSYS, errno.EOPNOTSUPP, _ENOTSUPP)


@contextmanager
def writing(path: Path, kind: type[DynbcError] = DynbcError) -> Iterator[None]:
    """Turn the system's complaint about `path`, or a draft of it, into a message for the user."""
    try:
        yield
    except OSError as error:
        if error.errno == errno.ENOMEM:
            raise
        shown = path.parent / path.name[1:].removesuffix(".draft") if path.suffix == ".draft" else path
        raise kind(f"cannot write {shown}: {os.strerror(error.errno) if error.errno else error}") from error


def draft_of(path: Path) -> Path:
    """Where a file is written before it takes its name."""
    return path.with_name(f".{path.name}.draft")


def damaged_of(path: Path) -> Path:
    """Where a file that cannot be read is put aside."""
    return path.with_name(f"{path.name}.damaged")


def write_at(descriptor: int, data: bytes | bytearray | memoryview, offset: int) -> None:
    rest = memoryview(data)
    while rest:
        written = os.pwrite(descriptor, rest, offset)
        rest, offset = rest[written:], offset + written


def reserve(descriptor: int, start: int, stop: int) -> None:
    """Extend a file to `stop` and claim its blocks, so that a full disk shows now and not in a later write."""
    try:
        os.posix_fallocate(descriptor, start, stop - start)
    except (AttributeError, OSError) as error:
        if isinstance(error, OSError) and error.errno not in UNSUPPORTED:
            raise
        os.ftruncate(descriptor, stop)


def sync(path: Path) -> None:
    """Wait until a file, or the entries of a directory, are on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in UNSUPPORTED:
            raise
    finally:
        os.close(descriptor)


def replace_text(path: Path, text: str) -> None:
    """Leave either the old file or the whole new one."""
    draft = draft_of(path)
    try:
        draft.write_text(text, encoding="utf-8")
        sync(draft)
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()
