"""Named constants, and the expressions that are read with them."""

from __future__ import annotations

import graphlib
import math
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral, Real

from ..parallel.errors import InputError
from ..problem.coefficient import COORDINATES
from .formula import Expression
from .graph import Graph
from .parser import NUMBERS, is_function, parse
from .tables import as_table
from .tokens import KEYWORDS, NAME, tokenize

MAX_CONSTANTS = 1_000
MAX_OPERATIONS = 20_000


def expression(
    text: str,
    constants: Mapping[str, float | str] | None = None,
    *,
    fields: Collection[str] = (),
    tables: Mapping[str, object] | None = None,
) -> Expression:
    """Read a formula in x, y, z, t and u (or p), such as ``"a*exp(-t)*x^2"``, for use as a coefficient.

    `constants` gives names to numbers or to further formulas, which may refer to each other. If `fields` are
    named, they take the place of u and p. `tables` gives names to CSV files or to tuples of two columns, which the
    formula calls like functions.
    """
    return Definitions(constants or {}, fields, tables).expression(text)


class Definitions:
    """A table of constants. Each is one node of a shared graph, so using it twice does not double the work."""

    def __init__(
        self, constants: Mapping[str, object], fields: Collection[str] = (), tables: Mapping[str, object] | None = None
    ) -> None:
        if len(constants) > MAX_CONSTANTS:
            raise InputError(f"there are {len(constants):,} constants; the limit is {MAX_CONSTANTS:,}")
        for name in fields:
            check_field_name(name)
        self._graph = Graph(tuple(fields))
        self._nodes: dict[str, int] = {}
        self._texts = dict.fromkeys(constants, "")
        self._references: dict[str, dict[str, str]] = {}
        for name in constants:
            self._check_name(name, "constant")
        self._tables = {}
        for name, table in (tables or {}).items():
            self._check_name(name, "table")
            if name in constants:
                raise InputError(f"tables.{name}: a constant has the name '{name}' too; choose another")
            with naming(f"tables.{name}"):
                self._tables[name] = as_table(table)
        for name, value in constants.items():
            with naming(f"constants.{name}"):
                self._texts[name] = _as_text(value)
                self._references[name] = self._referred_to(self._texts[name])
        needs = {name: references.values() for name, references in self._references.items()}
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            raise InputError(f"constants refer to each other in a cycle: {' → '.join(error.args[1][::-1])}") from None
        for name in order:
            with naming(f"constants.{name}"):
                self._nodes[name] = self._parse(self._texts[name], self._references[name])

    def expression(self, text: str) -> Expression:
        text = _as_text(text)
        references = self._referred_to(text)
        root = self._parse(text, references)
        needed: dict[str, str] = {}
        pending = list(references.items())
        while pending:
            spelling, name = pending.pop()
            if spelling not in needed:
                needed[spelling] = self._texts[name]
                pending += self._references[name].items()
        words = {token.text for each in (text, *needed.values()) for token in tokenize(each)} if self._tables else ()
        tables = {name: table for name, table in self._tables.items() if name in words}
        return Expression(self._graph, root, text, needed, tables)

    def _parse(self, text: str, references: Mapping[str, str]) -> int:
        spellings = {spelling: self._nodes[name] for spelling, name in references.items()}
        root = parse(self._graph, text, self._nodes | spellings, self._tables)
        if len(self._graph.nodes) > MAX_OPERATIONS:
            raise InputError(f"the expressions and constants have more than {MAX_OPERATIONS:,} operations in all")
        value = self._graph[root].value
        if value is not None and not math.isfinite(value):
            raise InputError(f"{text[:80]} is {value}; it must be a finite number")
        return root

    def _referred_to(self, text: str) -> dict[str, str]:
        """The constants in `text`, by their spelling there. Letter case counts only where it tells names apart."""
        references = {}
        for word in dict.fromkeys(token.text for token in tokenize(text) if token.kind == "name"):
            if word in self._texts:
                references[word] = word
            elif word not in self._graph.spellings and word not in self._tables and not _is_reserved(word):
                alike = [name for name in self._texts if name.lower() == word.lower()]
                if len(alike) == 1:
                    references[word] = alike[0]
        return references

    def _check_name(self, name: str, kind: str) -> None:
        _check_spelling(name, kind)
        if name in self._graph.fields:
            raise InputError(f"{kind}s.{name}: a field has the name '{name}' too; choose another")
        if name in self._graph.spellings or _is_reserved(name):
            raise InputError(f"{kind}s.{name}: expressions already use the name '{name}'; choose another")


@contextmanager
def naming(place: str) -> Iterator[None]:
    """Put `place` before the message of an InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def check_field_name(name: str) -> None:
    """Refuse a name that could not stand for a field in expressions."""
    _check_spelling(name, "field")
    if _is_reserved(name):
        raise InputError(f"fields.{name}: expressions already use the name '{name}'; choose another")


def _is_reserved(name: str) -> bool:
    return name in COORDINATES or name in NUMBERS or name.lower() in KEYWORDS or is_function(name)


def _check_spelling(name: object, kind: str) -> None:
    if not isinstance(name, str) or not re.fullmatch(NAME, name):
        raise InputError(f"{name!r} cannot name a {kind}; use letters, digits and _, and start with a letter")


def _as_text(value: object) -> str:
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{value!r} is neither a number nor an expression in quotes")
    if isinstance(value, Integral):
        return str(value)
    if not math.isfinite(value):
        raise InputError(f"{value} is not a finite number")
    return repr(float(value))
