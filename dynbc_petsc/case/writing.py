"""A problem's resolved settings as a case file."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator
from numbers import Integral, Real
from typing import Any

from ..expressions import Expression
from ..expressions.tokens import tokenize
from ..problem import Constant, Problem, as_coefficient
from .schema import FORMAT_VERSION, Key, Kind, keys_of


def format_case(problem: Problem) -> str:
    """TOML with every setting, defaults included, that `load_case` reads back to the same problem.

    A Python function has no such form. It is written as "<function of x, y>", which loading refuses.
    """
    writer = _Writer()
    tables = list(writer.tables(problem, ""))
    if writer.constants:
        lines = [f"{_key(name)} = {_constant(text)}" for name, text in sorted(writer.constants.items())]
        tables.insert(0, "\n".join(["[constants]", *lines]))
    return "\n\n".join([f"version = {FORMAT_VERSION}", *tables]) + "\n"


class _Writer:
    """Collects the named constants of the expressions that it writes."""

    def __init__(self) -> None:
        self.constants: dict[str, str] = {}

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
            if key.kind not in (Kind.TABLE, Kind.NAMED_TABLES) and (value is not None or key.default is not None):
                yield f"{name} = {self.value(key, value)}"

    def value(self, key: Key, value: Any) -> str:
        if value is None:
            return '"none"'
        match key.kind:
            case Kind.SHAPE:
                return "{" + ", ".join([f'type = "{type(value).__name__.lower()}"', *self.assignments(value)]) + "}"
            case Kind.PATH:
                path = os.path.abspath(value) if key.field in ("file", "facets") else os.fspath(value)
                return _string(f"./{path}" if path.lower() == "none" else path)
            case Kind.CHOICE:
                return _string(value)
            case Kind.SWITCH:
                return "true" if value else "false"
            case Kind.EXPRESSION:
                coefficient = as_coefficient(value, key.field, "xyztu")
                if isinstance(coefficient, Constant):
                    return _numbers(coefficient.value)
                return _string(self.text(coefficient) if isinstance(coefficient, Expression) else str(coefficient))
        return _numbers(value)

    def text(self, expression: Expression) -> str:
        """Expressions made in Python may give one name different meanings; the later ones then get a suffix."""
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
