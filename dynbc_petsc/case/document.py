"""From the bytes of a case file, however an editor saved them, to nested tables."""

from __future__ import annotations

import codecs
import re
import tomllib
from typing import Any

from ..expressions.parser import decimal_comma_advice
from ..expressions.tokens import error_at
from ..parallel.errors import InputError

MAX_BYTES = 1_000_000

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = ((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"),
          (codecs.BOM_UTF16_BE, "utf-16"))
_INVISIBLE = {**dict.fromkeys(map(ord, "\ufeff\u200b\x1a")), **dict.fromkeys(map(ord, "\xa0\u2009\u202f\f"), " ")}
_STRING_OR_COMMENT = re.compile(r'''"{3}[\s\S]*?"{3}|'{3}[\s\S]*?'{3}|"(?:[^"\\\n]|\\.)*"?|'[^'\n]*'?|#.*''')


def read_document(content: bytes) -> dict[str, Any]:
    if len(content) > MAX_BYTES:
        raise InputError(f"the file is larger than {MAX_BYTES:,} bytes, the limit for a case file")
    text = _decode(content).translate(_INVISIBLE).replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise InputError("this is not a text file; a case file is TOML")
    # With strings and comments blanked out, a pattern sees only TOML's own syntax, at its true position.
    syntax = _STRING_OR_COMMENT.sub(lambda match: ('"' if match[0][0] != "#" else " ") * len(match[0]), text)
    _check_syntax(text, syntax)
    characters = list(text)
    for switch in re.finditer(r"=[ \t]*(true|false)\b", syntax, re.IGNORECASE | re.ASCII):
        characters[switch.start(1):switch.end(1)] = switch[1].lower()
    try:
        return tomllib.loads("".join(characters))
    except tomllib.TOMLDecodeError as error:
        raise _explained(text, str(error)) from None
    except RecursionError:
        raise InputError("lists or tables are nested too deeply") from None
    except ValueError:
        raise InputError("a number has too many digits") from None


def _decode(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and content[:2].count(0) == 1:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    if encoding is not None:
        try:
            return content.decode(encoding)
        except UnicodeDecodeError:
            raise InputError(f"the file begins like {encoding.upper()} text, but is damaged or not text") from None
    for encoding in "utf-8", "cp1252":
        try:
            return content.removeprefix(codecs.BOM_UTF8).decode(encoding)
        except UnicodeDecodeError:
            continue
    return content.decode("latin-1")


def _check_syntax(text: str, syntax: str) -> None:
    """Refuse what is valid TOML, but would be misread or take minutes to read."""
    if key := re.search(r'(?:\.[ \t]*+[\w"-]++[ \t]*+){20}', syntax):
        raise _error_in_line(text, key.start(), "a key is nested too deeply")
    for entries in re.finditer(r"\[[^][.]*+\]", syntax):
        number = re.search(r"(?<![0-9])[0-9]++,[0-9]+", entries[0])
        if number and re.search(r"[,;][ \t]+[-+0-9]", entries[0]):
            raise _error_in_line(text, entries.start() + number.start(), f"{decimal_comma_advice(number[0])}, or put a "
                                 "space after each comma that separates entries")


def _explained(text: str, message: str) -> InputError:
    place = re.search(r" \(at (?:line (\d+), column (\d+)|end of document)\)", message)
    lines = text.split("\n")
    if place and place[1]:
        number, column = int(place[1]), int(place[2]) - 1
    else:
        number = text.rstrip().count("\n") + 1
        column = len(lines[number - 1])
    complaint = message[: place.start()] if place else message
    line = lines[number - 1]
    return error_at(line, column, f"line {number}: {_advice(line[:1000], complaint)}")


def _advice(line: str, complaint: str) -> str:
    value = line.partition("=")[2].partition("#")[0].strip()
    if number := re.fullmatch(r"[-+]?([0-9][0-9.]*,[0-9]+)(?:[eE][-+]?[0-9]+|(?:,[0-9]+)*)", value):
        return decimal_comma_advice(number[1]) if "." not in number[1] else (
            f"{value} has a decimal comma; write {value.replace('.', '').replace(',', '.')}")
    if "overwrite" in complaint or "twice" in complaint:
        return "this key or table is given twice"
    if re.search("[“”„‘’]", line.partition("#")[0]):
        return 'typographic quotes are not valid; use straight ones (")'
    if "\\" in value:
        return "a backslash in double quotes starts an escape; write paths with /"
    if re.fullmatch(r"[-+]?(\.[0-9]+|[0-9]+\.)([eE][-+]?[0-9]+)?", value):
        return f"a decimal point needs a digit on both sides; write {float(value)}"
    if value and value[0] not in "\"'[{" and not re.search('["=;]', value):
        return f'words and expressions go in quotes; write "{value}"'
    return f"not valid TOML: {complaint[:1].lower()}{complaint[1:]}"


def _error_in_line(text: str, position: int, complaint: str) -> InputError:
    start, number = text.rfind("\n", 0, position) + 1, text.count("\n", 0, position) + 1
    return error_at(text[start:].partition("\n")[0], position - start, f"line {number}: {complaint}")
