"""The keys of the case file, derived from the fields of the problem's dataclasses."""

from __future__ import annotations

import dataclasses
import os
import re
import types
import typing
from collections.abc import Iterator, Mapping, Sequence
from enum import Enum, auto
from functools import cache
from typing import Any, NamedTuple

from ..problem import Coefficient, Problem, Shape

FORMAT_VERSION = 1
SHAPE_CLASSES = {shape.__name__.lower(): shape for shape in typing.get_args(Shape)}
_KEY_OF_FIELD = {"multiplier": "lambda"}  # a Python keyword cannot name a field
_VERBATIM = ("material", "trace_of", "equation")  # unlike in a choice, letter case counts
_PYTHON_ONLY = ("plex",)


class Kind(Enum):
    """The first seven are scalars."""

    EXPRESSION = auto()
    NUMBER = auto()
    INTEGER = auto()
    SWITCH = auto()
    CHOICE = auto()
    TEXT = auto()
    PATH = auto()
    LIST = auto()
    NAMES = auto()
    SHAPE = auto()
    TABLE = auto()
    NAMED_TABLES = auto()

    @property
    def is_scalar(self) -> bool:
        return self.value <= Kind.PATH.value


class Key(NamedTuple):
    """`content` is the class of a table or of named tables, or how deep a list of numbers is nested.

    A scalar key may also take a `tensor` of such values, or a table of them `by_field`.
    """

    field: str
    kind: Kind
    content: Any
    default: Any
    required: bool
    optional: bool
    tensor: bool
    by_field: bool


@cache
def keys_of(table: Any) -> dict[str, Key]:
    hints = typing.get_type_hints(table)
    keys = {}
    for field in dataclasses.fields(table):
        if field.name in _PYTHON_ONLY:
            continue
        hint = hints[field.name]
        members = typing.get_args(hint) if typing.get_origin(hint) in (typing.Union, types.UnionType) else (hint,)
        origins = [typing.get_origin(member) or member for member in members]
        kind, content = (Kind.TEXT, None) if field.name in _VERBATIM else _classify(members, origins)
        keys[_KEY_OF_FIELD.get(field.name, field.name)] = Key(
            field.name,
            kind,
            content,
            default=None if field.default is dataclasses.MISSING else field.default,
            required=field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING,
            optional=type(None) in members,
            tensor=kind.is_scalar and Sequence in origins,
            by_field=kind.is_scalar and Mapping in origins,
        )
    return keys


def plain_key(spelling: str) -> str:
    """A key in the schema's spelling: max_dofs for Max-Dofs."""
    return re.sub(r"[-\s]+", "_", spelling.strip().lower())


def homes_of(name: str) -> Iterator[str]:
    """The top-level tables that have this key."""
    for table, key in keys_of(Problem).items():
        if name in keys_of(key.content):
            yield table if key.kind is Kind.TABLE else f"{table}.NAME"


def _classify(members: tuple[Any, ...], origins: list[Any]) -> tuple[Kind, Any]:
    first = members[0]
    if Coefficient in members:
        return Kind.EXPRESSION, None
    if os.PathLike in origins:
        return Kind.PATH, None
    if first in SHAPE_CLASSES.values():
        return Kind.SHAPE, None
    if dataclasses.is_dataclass(first):
        return Kind.TABLE, first
    if origins[0] is Mapping:
        return Kind.NAMED_TABLES, typing.get_args(first)[1]
    if origins[0] is Sequence:
        depth = 0
        while typing.get_args(first):
            first, depth = typing.get_args(first)[0], depth + 1
        return (Kind.NAMES, None) if first is str else (Kind.LIST, depth)
    return {float: Kind.NUMBER, int: Kind.INTEGER, bool: Kind.SWITCH, str: Kind.CHOICE}[first], None
