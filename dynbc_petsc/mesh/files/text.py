"""Compression, encodings and numbers of the text formats."""

import codecs
import gzip
import re
import warnings
import zlib
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ...parallel.errors import InputError

_SEPARATORS_AND_EXPONENTS = bytes.maketrans(b",Dd", b" ee")
_INTEGER = re.compile(rb"[-+]?\d+")
_REAL = re.compile(rb"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|nan|inf)", re.IGNORECASE)


def read_bytes(path: Path) -> bytes:
    """The file unpacked, without a byte-order mark, and as UTF-8 if it was UTF-16."""
    data = path.read_bytes()
    try:
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"the compressed file is truncated or damaged ({error})") from error
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def read_xml(path: Path) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(re.sub(rb"(?i)\sencoding=.utf-16\w*.", b"", read_bytes(path), count=1))
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"the XML of {path.name} is truncated or damaged: {error}") from error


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
    plain = text.translate(_SEPARATORS_AND_EXPONENTS).strip()
    if commas or b"," not in text:
        # Older versions of NumPy only warn when they stop at a bad word.
        with suppress(ValueError, DeprecationWarning), warnings.catch_warnings(action="error"):
            return np.fromstring(plain, dtype=dtype, sep=" ") if plain else np.empty(0, dtype)
    pattern, kind = (_REAL, "a number") if dtype is np.float64 else (_INTEGER, "a whole number")
    for line_number, line in enumerate((text.replace(b",", b" ") if commas else text).split(b"\n"), first_line):
        if bad := [word for word in line.split() if not pattern.fullmatch(word)]:
            hint = "; write a decimal point, not a comma" if re.fullmatch(rb"-?\d+,\d\S*", bad[0]) else ""
            raise InputError(f"line {line_number}: {decode(bad[0][:40])!r} is not {kind}{hint}")
    raise InputError(f"the numbers from line {first_line} on cannot be read")


def is_whole(values: np.ndarray) -> np.ndarray:
    return (np.abs(values) < 2.0**53) & (values == np.round(values)) if values.dtype.kind in "iuf" else np.array(False)


def whole(values: np.ndarray, place: str) -> np.ndarray:
    """Integers that were parsed together with reals."""
    if values.dtype.kind == "f" and (bad := ~is_whole(values)).any():
        raise InputError(f"{place} has {values[bad][0]} where a whole number belongs")
    return values.astype(np.int64, copy=False)
