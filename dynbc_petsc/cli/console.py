"""Writes to the terminal or the log. A reader that goes away, as `head` does, does not end a run."""

from __future__ import annotations

import io
import os
import select
import sys
from typing import TextIO

from ..parallel.runtime import under_launcher


def say(text: str, end: str = "\n") -> None:
    _write(sys.stdout, text + end)


def warn(text: str) -> None:
    _write(sys.stderr, f"dynbc: {text}\n")


def tolerate_any_encoding() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")


def is_terminal() -> bool:
    """Whether a person sees the output as it is written."""
    if not sys.stdout.isatty() or os.environ.get("TERM") == "dumb":
        return False
    if not under_launcher():
        return True
    # Open MPI gives each rank a pseudo-terminal even if its own output goes to a file, so look at mpirun's.
    try:
        own, launcher = (os.readlink(f"/proc/{process}/fd/1") for process in (os.getpid(), os.getppid()))
    except OSError:
        return False
    return launcher != own and launcher.startswith(("/dev/pts/", "/dev/tty"))


def drop_output_if_unread() -> bool:
    """If the pipe on standard output is closed, send further output nowhere, PETSc's included."""
    poll = select.poll()
    poll.register(1, select.POLLERR)
    closed = any(events & select.POLLERR for _, events in poll.poll(0))
    if closed:
        _discard(1)
    return closed


def _write(stream: TextIO, text: str) -> None:
    try:
        stream.write(text)
        stream.flush()
    except BrokenPipeError:
        _discard(stream.fileno())


def _discard(descriptor: int) -> None:
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), descriptor)
