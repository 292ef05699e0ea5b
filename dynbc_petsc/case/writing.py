"""A problem's resolved settings as a case file."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator, Mapping
from numbers import Integral, Real
from typing import Any

from ..expressions import Expression
from ..expressions.tables import Table
from ..expressions.tokens import tokenize
from ..problem import Bulk, Constant, Field, Problem, Solution, Surface, as_coefficient, is_given
from ..problem.fields import as_names
from ..problem.materials import is_list
from .schema import FORMAT_VERSION, Key, Kind, keys_of

_CHOSEN_FOR_ACCURACY = ("u", "p", "multiplier", "method", "fraction", "weights")


def format_case(problem: Problem) -> str:
    """TOML with every setting, defaults included, that `load_case` reads back to the same problem.

    A default is left out where writing it would change the case. A Python function has no such form. It is written as
    "<function of x, y>", which loading refuses.
    """
    writer = _Writer(problem)
    tables = list(writer.tables(problem, ""))
    functions = [f"{_key(name)} = {_function(table)}" for name, table in sorted(writer.functions.items())]
    constants = [f"{_key(name)} = {_constant(text)}" for name, text in sorted(writer.constants.items())]
    sections = {"[constants]": constants, "[tables]": functions}
    named = ["\n".join([header, *lines]) for header, lines in sections.items() if lines]
    return "\n\n".join([f"version = {FORMAT_VERSION}", *named, *tables]) + "\n"


class _Writer:
    """Collects the named constants and the tables of the expressions that it writes."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.constants: dict[str, str] = {}
        self.functions: dict[str, Table] = {}

    def tables(self, table: Any, where: str) -> Iterator[str]:
        if where:
            yield "\n".join([f"[{where}]", *self.assignments(table)])
        for name, key in keys_of(table.__class__).items():
            value, inner = getattr(table, key.field), f"{where}.{name}".lstrip(".")
            if key.kind is Kind.TABLE and value is not None:
                yield from self.tables(value, inner)
            elif key.kind is Kind.NAMED_TABLES:
                for group, overrides in value.items():
                    yield from self.tables(overrides, f"{inner}.{_key(str(group))}")

    def assignments(self, table: Any) -> Iterator[str]:
        for name, key in keys_of(table.__class__).items():
            value = getattr(table, key.field)
            if key.kind in (Kind.TABLE, Kind.NAMED_TABLES) or (value is None and key.default is None):
                continue
            if value is None or is_given(value) or not self._must_stay_unset(table, key.field):
                yield f"{name} = {self.value(key, value)}"

    def _must_stay_unset(self, table: Any, field: str) -> bool:
        problem = self.problem
        if field == "initial" and problem.time is None:  # The program then chooses Newton's first guess.
            return True
        if isinstance(table, Bulk | Surface | Solution):
            has_material = getattr(table, "material", None) is not None
            return bool(problem.fields) or (has_material and field in ("capacity", "diffusion"))
        if isinstance(table, Field):
            return field == "initial" and table.trace_of is not None
        follows_the_fields = field == "multiplier" and bool(problem.fields)
        return follows_the_fields or (problem.accuracy is not None and field in _CHOSEN_FOR_ACCURACY)

    def value(self, key: Key, value: Any) -> str:
        if value is None:
            return '"none"'
        if key.tensor and is_list(value):
            return f"[{', '.join(self.value(key, entry) for entry in value)}]"
        if key.by_field and isinstance(value, Mapping):
            return "{" + ", ".join(f"{_key(name)} = {self.value(key, entry)}" for name, entry in value.items()) + "}"
        match key.kind:
            case Kind.SHAPE:
                return "{" + ", ".join([f'type = "{type(value).__name__.lower()}"', *self.assignments(value)]) + "}"
            case Kind.PATH:
                path = os.path.abspath(value) if key.field in ("file", "facets") else os.fspath(value)
                return _string(f"./{path}" if path.lower() == "none" else path)
            case Kind.CHOICE | Kind.TEXT:
                return _string(value)
            case Kind.NAMES:
                return f"[{', '.join(_string(str(name)) for name in as_names(value))}]"
            case Kind.SWITCH:
                return "true" if value else "false"
            case Kind.EXPRESSION:
                coefficient = as_coefficient(value, key.field, "xyztu", self.problem.fields)
                if isinstance(coefficient, Constant):
                    return _numbers(coefficient.value)
                return _string(self.text(coefficient) if isinstance(coefficient, Expression) else str(coefficient))
        return _numbers(value)

    def text(self, expression: Expression) -> str:
        """Expressions made in Python may give one name different meanings; the later ones then get a suffix."""
        self.functions |= expression.tables
        suffix = ""
        while True:
            names = {name: name + suffix for name in expression.constants}
            constants = {names[name]: _renamed(text, names) for name, text in expression.constants.items()}
            if all(self.constants.get(name, text) == text for name, text in constants.items()):
                self.constants |= constants
                return _renamed(expression.text, names)
            suffix += "_"


def _renamed(text: str, names: dict[str, str]) -> str:
    for token in reversed(tokenize(text)):
        if token.text in names:
            text = text[: token.start] + names[token.text] + text[token.start + len(token.text):]
    return text


def _function(table: Table) -> str:
    if table.path:
        return _string(os.path.abspath(table.path))
    return _numbers(zip(table.knots.tolist(), table.heights.tolist(), strict=True))


def _numbers(value: Any) -> str:
    if isinstance(value, Integral):
        return str(value)
    if isinstance(value, Real):
        return repr(float(value)).removesuffix(".0")
    return f"[{', '.join(map(_numbers, value))}]"


def _constant(text: str) -> str:
    """Without quotes if that reads back as the same text."""
    is_number = re.fullmatch(r"0|-?[1-9][0-9]*", text) or (re.fullmatch(r"-?[0-9]+(\.[0-9]+)?(e[-+][0-9]+)?", text)
                                                           and repr(float(text)) == text)
    return text if is_number else _string(text)


def _string(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")  # JSON's escapes are TOML's too


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _string(name)
