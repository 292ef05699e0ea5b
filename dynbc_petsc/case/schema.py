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


class Kind(Enum):
    """The first six are scalars."""

    EXPRESSION = auto()
    NUMBER = auto()
    INTEGER = auto()
    SWITCH = auto()
    CHOICE = auto()
    PATH = auto()
    LIST = auto()
    SHAPE = auto()
    TABLE = auto()
    NAMED_TABLES = auto()

    @property
    def is_scalar(self) -> bool:
        return self.value <= Kind.PATH.value


class Key(NamedTuple):
    """`content` is the class of a table or of named tables, or how deep a list of numbers is nested."""

    field: str
    kind: Kind
    content: Any
    default: Any
    required: bool
    optional: bool


@cache
def keys_of(table: Any) -> dict[str, Key]:
    hints = typing.get_type_hints(table)
    keys = {}
    for field in dataclasses.fields(table):
        hint = hints[field.name]
        members = typing.get_args(hint) if typing.get_origin(hint) in (typing.Union, types.UnionType) else (hint,)
        required = field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING
        default = None if field.default is dataclasses.MISSING else field.default
        keys[_KEY_OF_FIELD.get(field.name, field.name)] = Key(field.name, *_classify(members), default, required,
                                                              type(None) in members)
    return keys


def plain_key(spelling: str) -> str:
    """A key in the schema's spelling: max_dofs for Max-Dofs."""
    return re.sub(r"[-\s]+", "_", spelling.strip().lower())


def homes_of(name: str) -> Iterator[str]:
    """The top-level tables that have this key."""
    return (table for table, key in keys_of(Problem).items() if key.content and name in keys_of(key.content))


def _classify(members: tuple[Any, ...]) -> tuple[Kind, Any]:
    first, origins = members[0], [typing.get_origin(member) or member for member in members]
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
        return Kind.LIST, 1 if typing.get_args(first) == (float,) else 2
    return {float: Kind.NUMBER, int: Kind.INTEGER, bool: Kind.SWITCH, str: Kind.CHOICE}[first], None
