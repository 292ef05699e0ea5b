"""Scalar keys of the case file as options: time.step is -dynbc_time_step."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from ..parallel.errors import InputError
from ..problem import Problem
from .schema import SHAPE_CLASSES, Kind, keys_of, plain_key

PREFIX = "-dynbc_"
ANY_NAME = "<name>"
_BY_USER_NAME = ("constants", "tables", "materials", "fields", "reactions", "regions", "parts", "capacity", "error")


class Option(NamedTuple):
    """`path` leads from the top of the document to the key. `value` is the file's, or else the default."""

    path: tuple[str, ...]
    kind: Kind
    value: Any

    @property
    def name(self) -> str:
        return PREFIX + re.sub(r"\s", "_", "_".join(self.path))


def list_options(document: dict[str, Any]) -> list[Option]:
    """The options of this document. Those with ANY_NAME in their path stand for regions or parts that it lacks."""
    options = list(_options_of(Problem, document, ()))
    for table, kind in ("constants", Kind.EXPRESSION), ("tables", Kind.PATH):
        options += [Option((table, name), kind, value) for name, value in _subtable(document, table).items()]
    return options


def match_options(document: dict[str, Any], names: Iterable[str]) -> dict[str, Option]:
    """Those of the option `names` that set a key. As in PETSc, letter case does not count."""
    options = list_options(document)
    matched = {}
    for name in names:
        alike = [option for option in options if option.name.lower() == name.lower()]
        if len(alike) > 1:
            raise InputError(f"the option {name} could set {' or '.join('.'.join(one.path) for one in alike)}, "
                             "since options ignore letter case; rename one of them")
        if option := alike[0] if alike else _for_new_name(options, name):
            matched[name] = option
    return matched


def apply_options(document: dict[str, Any], options: Mapping[str, Option], values: Mapping[str, str | None]) -> None:
    """Write the values into the document."""
    set_paths = {option.path for option in options.values()}
    for name, option in options.items():
        value = (values[name] or "").strip()
        if not value and option.kind is not Kind.SWITCH:
            raise InputError(f"the option {name} needs a value")
        if option.kind is Kind.PATH and option.path[0] in ("mesh", "tables") and value.lower() != "none":
            value = os.path.abspath(os.path.expanduser(value))  # as typed in the shell, not relative to the case
        _put(document, option.path, value or "true")
        # An option for one source of the mesh wins over the file's other source too.
        for one, other in ("shape", "file"), ("shape", "facets"), ("file", "shape"):
            if option.path == ("mesh", one) and ("mesh", other) not in set_paths and value.lower() != "none":
                _put(document, ("mesh", other), "none")


def _options_of(table: type, entries: dict[str, Any], path: tuple[str, ...]) -> Iterator[Option]:
    values = {plain_key(spelling): value for spelling, value in entries.items()}
    for name, key in keys_of(table).items():
        inner = _subtable(entries, name)
        if key.kind.is_scalar or key.kind is Kind.NAMES:
            yield Option((*path, name), key.kind, values.get(name, key.default))
            if key.by_field:
                yield from (Option((*path, name, field), key.kind, value) for field, value in inner.items())
        elif key.kind is Kind.TABLE:
            yield from _options_of(key.content, inner, (*path, name))
        elif key.kind is Kind.NAMED_TABLES:
            for group, overrides in inner.items():
                if isinstance(overrides, dict):
                    yield from _options_of(key.content, overrides, (*path, name, group))
            if path:  # An option can override a region or a part, but cannot state a whole field or material.
                yield from _options_of(key.content, {}, (*path, name, ANY_NAME))
        elif key.kind is Kind.SHAPE:
            shape = plain_key(str(inner.get(_spelling(inner, "type")))).replace("_", "")
            if shape in SHAPE_CLASSES:
                yield from _options_of(SHAPE_CLASSES[shape], inner, (*path, name))


def _for_new_name(options: list[Option], name: str) -> Option | None:
    for option in options:
        if ANY_NAME in option.path and (match := re.fullmatch(option.name.replace(ANY_NAME, "(.+)"), name, re.I)):
            return option._replace(path=tuple(match[1] if step == ANY_NAME else step for step in option.path))
    return None


def _spelling(entries: dict[str, Any], name: str) -> str:
    return next((spelling for spelling in entries if plain_key(spelling) == name), name)


def _subtable(entries: dict[str, Any], name: str) -> dict[str, Any]:
    """The entries of a table, under all of its spellings."""
    return {key: value for spelling, table in entries.items() if plain_key(spelling) == name and isinstance(table, dict)
            for key, value in table.items()}


def _put(entries: Any, path: tuple[str, ...], value: str, is_user_name: bool = False) -> None:
    if not isinstance(entries, dict):
        return  # the file is wrong here, and building the problem will say so
    name, rest = path[0], path[1:]
    spellings = [name] if is_user_name else [key for key in entries if plain_key(key) == name] or [name]
    if not rest:
        entries[spellings[0]] = value
        return
    holder = next((key for key in spellings if _holds(entries.get(key), rest[0])), spellings[0])
    _put(entries.setdefault(holder, {}), rest, value, not is_user_name and name in _BY_USER_NAME)


def _holds(entries: Any, name: str) -> bool:
    return isinstance(entries, dict) and _spelling(entries, name) in entries
