"""Encodings and numbers of the text formats."""

from __future__ import annotations

import codecs
import re
import warnings
from pathlib import Path

import numpy as np

from ...parallel.errors import InputError

_SEPARATORS_AND_EXPONENTS = bytes.maketrans(b",Dd", b" ee")
_INTEGER = re.compile(rb"[-+]?\d+")
_REAL = re.compile(rb"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|nan|inf)", re.IGNORECASE)


def read_bytes(path: Path) -> bytes:
    """The file without a byte-order mark, and as UTF-8 if it was UTF-16."""
    data = path.read_bytes()
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def unix_lines(text: bytes) -> bytes:
    """The text with plain line feeds, and without the end-of-file mark of DOS."""
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n").rstrip(b"\x1a")


def decode(text: bytes) -> str:
    """Names are UTF-8, or else in the Western code page of Windows, which extends Latin-1."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")


def parse_numbers(text: bytes, dtype: type, first_line: int, commas: bool = False) -> np.ndarray:
    """All numbers of a text that starts on `first_line`. Blanks separate them, and commas too if `commas` is set."""
    if b"," in text and not commas:
        raise _bad_number(text, dtype, first_line)
    plain = text.translate(_SEPARATORS_AND_EXPONENTS).strip()
    if not plain:
        return np.empty(0, dtype)
    try:
        with warnings.catch_warnings():
            # Older versions of NumPy only warn when they stop at a bad word.
            warnings.simplefilter("error")
            return np.fromstring(plain, dtype=dtype, sep=" ")
    except (ValueError, DeprecationWarning):
        raise _bad_number(text.replace(b",", b" ") if commas else text, dtype, first_line) from None


def whole(values: np.ndarray, place: str) -> np.ndarray:
    """Integers that were parsed together with reals."""
    if values.dtype.kind == "f":
        bad = ~(np.abs(values) < 2.0**53) | (values != np.round(values))
        if bad.any():
            raise InputError(f"{place} has {values[bad][0]} where a whole number belongs")
    return values.astype(np.int64, copy=False)


def _bad_number(text: bytes, dtype: type, first_line: int) -> InputError:
    pattern, kind = (_REAL, "a number") if dtype is np.float64 else (_INTEGER, "a whole number")
    for line_number, line in enumerate(text.split(b"\n"), first_line):
        for word in line.split():
            if not pattern.fullmatch(word):
                hint = "; write a decimal point, not a comma" if re.fullmatch(rb"-?\d+,\d\S*", word) else ""
                return InputError(f"line {line_number}: {decode(word[:40])!r} is not {kind}{hint}")
    return InputError(f"the numbers from line {first_line} on cannot be read")
