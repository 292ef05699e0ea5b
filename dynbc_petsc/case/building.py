"""From nested tables to a Problem. The problem's own classes check the ranges and choices."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..expressions import Definitions
from ..expressions.definitions import naming
from ..expressions.tables import Table, read_table
from ..parallel.errors import InputError
from ..problem import Elements, Problem
from ..problem.checks import check_choice, suggestion
from .schema import FORMAT_VERSION, SHAPE_CLASSES, Key, Kind, homes_of, keys_of, plain_key

_SWITCHES = {**dict.fromkeys(("true", "yes", "on", "1"), True), **dict.fromkeys(("false", "no", "off", "0"), False)}
_LIST_EXAMPLES = {1: "[0.5, 1]", 2: "[[0.5, 0.5], [1, 0]]", 3: "[[[0, 0], [1, 0]]]"}


def build_problem(document: dict[str, Any], folder: Path, read: Callable[[str], Table] = read_table) -> Problem:
    """`folder` is where the relative paths of meshes and tables start."""
    tables = _with_plain_keys(document, "")
    version = _Builder(Definitions({}), folder).integer(tables.pop("version", FORMAT_VERSION), "version")
    if version > FORMAT_VERSION:
        raise InputError(f"the file has format version {version}, and this program reads up to version "
                         f"{FORMAT_VERSION}; update dynbc_petsc")
    if version < 1:
        raise InputError(f"version is {version}; format versions start at 1")
    functions = {
        name: _function(given, f"tables.{name}", folder, read)
        for name, given in _as_table(tables.pop("tables", {}), "tables").items()
    }
    if tables.get("reactions") and not tables.get("fields"):
        raise InputError('[reactions] needs fields to act on; give each a table, as in [fields.A] with on = "bulk"')
    constants = _as_table(tables.pop("constants", {}), "constants")
    definitions = Definitions(constants, list(_as_table(tables.get("fields", {}), "fields")), functions)
    return _Builder(definitions, folder).table(Problem, tables, "")


def _function(given: Any, where: str, folder: Path, read: Callable[[str], Table]) -> Table:
    """An entry of [tables]: its rows, or the path of its file."""
    if isinstance(given, list):
        rows = _Builder(Definitions({}), folder).numbers(given, 2, where)
        with naming(where):
            return Table.of_rows(rows)
    file = os.path.abspath(folder / _as_path(given, where))
    with naming(where):
        return read(file)


class _Builder:
    """In each method, `where` is the dotted name of the value, for messages."""

    def __init__(self, definitions: Definitions, folder: Path) -> None:
        self.definitions, self.folder = definitions, folder

    def table(self, table: type, entries: Any, where: str) -> Any:
        return table(**self.arguments(table, entries, where))

    def arguments(self, table: type, entries: Any, where: str) -> dict[str, Any]:
        keys, entries = keys_of(table), _with_plain_keys(entries, where)
        for name in entries:
            if name not in keys:
                raise _unknown_key(name, where, keys if where else [*keys, "constants", "tables", "version"])
        for name, key in keys.items():
            if key.required and name not in entries:
                raise InputError(f"{where}.{name} is missing" if where else f"the table [{name}] is missing")
        return {keys[name].field: self.value(table, keys[name], value, _joined(where, name))
                for name, value in entries.items()}

    def value(self, table: type, key: Key, value: Any, where: str) -> Any:
        if key.optional and isinstance(value, str) and value.strip().lower() == "none":
            return None
        if key.tensor and isinstance(value, list):
            return tuple(self.value(table, key, entry, where) for entry in value)
        if key.by_field and isinstance(value, dict):
            scalar = key._replace(by_field=False, optional=False)
            return {name: self.value(table, scalar, entry, f"{where}.{name}") for name, entry in value.items()}
        match key.kind:
            case Kind.TABLE:
                return self.table(key.content, value, where)
            case Kind.NAMED_TABLES:
                return {name: self.table(key.content, entries, f"{where}.{name}")
                        for name, entries in _as_table(value, where).items()}
            case Kind.SHAPE:
                return self.shape(value, where)
            case Kind.LIST:
                return self.numbers(value, key.content, where)
            case Kind.EXPRESSION:
                return self.coefficient(value, where)
            case Kind.NUMBER:
                return self.number(value, where)
            case Kind.INTEGER:
                return self.integer(value, where)
            case Kind.SWITCH:
                if (word := str(value).strip().lower()) not in _SWITCHES:
                    raise _wrong_type(where, value, "true or false")
                return _SWITCHES[word]
            case Kind.PATH:
                path = _as_path(value, where)
                return os.path.abspath(self.folder / path) if where.startswith("mesh.") else path
            case Kind.TEXT:
                return _as_text(value, where, "a text in quotes")
            case Kind.NAMES:
                names = value if isinstance(value, list) else [value]
                return tuple(_as_text(str(name) if type(name) is int else name, where, "a name") for name in names)
            case Kind.CHOICE:
                word = _as_text(value, where, "a word in quotes")
                return word.upper().replace(" ", "") if table is Elements or key.field == "element" else word.lower()

    def coefficient(self, value: Any, where: str) -> Any:
        """A float if it is constant, else an Expression."""
        if isinstance(value, int | float) and not isinstance(value, bool):
            if not abs(value) <= sys.float_info.max:
                raise _wrong_type(where, value, "a finite number")
            return float(value)
        text = _as_text(value, where, "a number, or an expression in quotes")
        with naming(where):
            parsed = self.definitions.expression(text)
        if where.startswith("bulk.") and "u" in parsed.fields and parsed.mentions("p"):
            raise InputError(f"{where} uses p, which lives only on the surface; in the bulk write u")
        return parsed if parsed.variables else parsed(np.zeros((3, 1)), 0.0)

    def number(self, value: Any, where: str) -> float:
        number = self.coefficient(value, where)
        if not isinstance(number, float):
            raise InputError(f"{where} depends on {', '.join(sorted(number.variables))}; it must be a constant")
        return number

    def integer(self, value: Any, where: str) -> int:
        number = self.number(value, where)
        if abs(number - round(number)) > 1e-12 * abs(number):  # an expression such as 0.3/0.1 carries round-off
            raise _wrong_type(where, value, "a whole number")
        return round(number)

    def numbers(self, value: Any, depth: int, where: str) -> tuple[Any, ...]:
        if not isinstance(value, list) or any(isinstance(entry, list) != (depth > 1) for entry in value):
            raise _wrong_type(where, value, f"a list such as {_LIST_EXAMPLES[depth]}")
        if depth > 1:
            return tuple(self.numbers(entry, depth - 1, where) for entry in value)
        return tuple(self.number(entry, f"an entry of {where}") for entry in value)

    def shape(self, value: Any, where: str) -> Any:
        if not isinstance(value, dict):
            raise _wrong_type(where, value, 'a table such as {type = "circle", center = [0, 0], radius = 1}')
        entries = _with_plain_keys(value, where)
        if "type" not in entries:
            raise InputError(f"{where}.type is missing; choose one of {', '.join(SHAPE_CLASSES)}")
        name = plain_key(_as_text(entries.pop("type"), f"{where}.type", "a word in quotes")).replace("_", "")
        check_choice(f"{where}.type", name, SHAPE_CLASSES)
        arguments = self.arguments(SHAPE_CLASSES[name], entries, where)
        with naming(where):
            return SHAPE_CLASSES[name](**arguments)


def _as_table(value: Any, where: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise _wrong_type(where, value, f"a table, which begins with the line [{where}]")
    return value


def _as_text(value: Any, where: str, wanted: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise _wrong_type(where, value, wanted)
    return value.strip()


def _as_path(value: Any, where: str) -> str:
    text = _as_text(value, where, "a path in quotes")
    if not text.isprintable():
        raise InputError(f"{where} is {text!r}, with a control character; write paths with / and not \\")
    return os.path.expanduser(text)


def _with_plain_keys(value: Any, where: str) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for spelling, entry in _as_table(value, where).items():
        name = plain_key(spelling)
        if name not in entries:
            entries[name] = entry
        elif isinstance(entry, dict) and isinstance(entries[name], dict):  # such as [Bulk] and [bulk.regions.steel]
            entries[name] = _merged(entries[name], entry, _joined(where, name))
        else:
            raise InputError(f"{_joined(where, name)} is given twice, in different spellings")
    return entries


def _merged(first: dict[str, Any], second: dict[str, Any], where: str) -> dict[str, Any]:
    merged = first | second
    for name in first.keys() & second.keys():
        if not (isinstance(first[name], dict) and isinstance(second[name], dict)):
            raise InputError(f"{where}.{name} is given twice")
        merged[name] = _merged(first[name], second[name], f"{where}.{name}")
    return merged


def _unknown_key(name: str, where: str, known: Iterable[str]) -> InputError:
    homes = " or ".join(f"[{home}]" for home in homes_of(name))
    hint = f" (it belongs in {homes})" if homes else suggestion(name[:100], known)
    place = f"[{where}]" if where else "the top level"
    return InputError(f"unknown key '{_joined(where, name[:100])}'{hint}; {place} takes {', '.join(known)}")


def _wrong_type(where: str, value: Any, wanted: str) -> InputError:
    shown = "a table" if isinstance(value, dict) else repr(value) if isinstance(value, str) else str(value).lower()
    shortened = shown if len(shown) <= 80 else f"{shown[:80]}…"
    return InputError(f"{where} is {shortened}; it must be {wanted}")


def _joined(where: str, name: str) -> str:
    return f"{where}.{name}" if where else name
