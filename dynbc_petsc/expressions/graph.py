"""Expressions as a graph in which equal subexpressions are one node, simplified as they are built."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..problem.coefficient import spellings
from .operations import OPERATIONS, TRUTH_VALUED
from .tables import Table

LARGEST_MULTIPLIED_POWER = 16


class Node(NamedTuple):
    """`operation` is a key of OPERATIONS, "number" (see `value`), "variable" (see `variables`) or "table"."""

    operation: str
    arguments: tuple[int, ...] = ()
    value: float | None = None
    variables: frozenset[str] = frozenset()
    table: Table | None = None


class _Exponential(NamedTuple):
    """The nodes of factor · exp(exponent)."""

    factor: int
    exponent: int


class Graph:
    """Nodes are named by their index, and follow their arguments. So no walk needs recursion, however deep."""

    def __init__(self, fields: Sequence[str] = ()) -> None:
        self.fields, self.spellings = tuple(fields), spellings(fields)
        self.nodes: list[Node] = []
        self._indices: dict[Node, int] = {}
        self.zero = self.number(0.0)
        self.one = self.number(1.0)

    def __getitem__(self, index: int) -> Node:
        return self.nodes[index]

    def number(self, value: float) -> int:
        return self._add(Node("number", value=float(value)))

    def variable(self, name: str) -> int:
        return self._add(Node("variable", variables=frozenset([name])))

    def apply(self, operation: str, *arguments: int) -> int:
        if operation not in ("and", "or", "not", "as_number"):
            conditions = 1 if operation == "where" else 0
            arguments = (*arguments[:conditions], *map(self.as_number, arguments[conditions:]))
        variables: frozenset[str] = frozenset().union(*(self[argument].variables for argument in arguments))
        if not variables:
            with np.errstate(all="ignore"):
                return self.number(OPERATIONS[operation].evaluate(*(self[argument].value for argument in arguments)))
        simpler = self._simplified(operation, *arguments)
        return self._add(Node(operation, arguments, variables=variables)) if simpler is None else simpler

    def look_up(self, table: Table, argument: int) -> int:
        node = self[argument]
        if node.value is not None:
            return self.number(table(node.value))
        return self._add(Node("table", (self.as_number(argument),), variables=node.variables, table=table))

    def copy(self, other: Graph, root: int) -> int:
        """The node here for a node of another graph."""
        copies: dict[int, int] = {}
        for index in other.needed_for(root):
            node = other[index]
            copies[index] = self._add(node._replace(arguments=tuple(copies[each] for each in node.arguments)))
        return copies[root]

    def as_number(self, index: int) -> int:
        """NumPy's truth values do not add or negate like 0 and 1, so arithmetic converts them first."""
        return self.apply("as_number", index) if self[index].operation in TRUTH_VALUED else index

    def needed_for(self, root: int) -> list[int]:
        """The nodes that `root` is computed from, arguments first and `root` last."""
        found, pending = {root}, [root]
        while pending:
            new = set(self[pending.pop()].arguments) - found
            found |= new
            pending += new
        return sorted(found)

    def _add(self, node: Node) -> int:
        if node not in self._indices:
            self._indices[node] = len(self.nodes)
            self.nodes.append(node)
        return self._indices[node]

    def _simplified(self, operation: str, a: int, b: int = 0, c: int = 0) -> int | None:
        match operation, self[a].value, self[b].value:
            case ("+", 0, _) | ("*", 1, _):
                return b
            case ("+" | "-", _, 0) | ("*" | "/" | "pow", _, 1):
                return a
            case ("*" | "/", 0, _) | ("*", _, 0):
                return self.zero
            case "-", 0, _:
                return self.apply("negative", b)
            case "*" | "/", _, _ if all(self._exponential(each).exponent != self.zero for each in (b, a)):
                return self._merged_exponentials(operation, self._exponential(a), self._exponential(b))
            case "*", _, _:
                return self._regrouped_product(a, b)
            case "pow", math.e, _:
                return self.apply("exp", b)
            case "pow", _, float() if self[a].operation == "exp" and not self._is_scalar(a):
                return self.apply("exp", self.apply("*", b, self[a].arguments[0]))
            case "negative", _, _ if self[a].operation == "negative":
                return self[a].arguments[0]
            case "pow", _, float(exponent):
                return self._power(a, exponent)
            case "square", _, _ if self._is_distance(a):
                return self._squared_distance(a)
            case "where", float(condition), _:
                return b if condition else c
            case "where", _, _ if b == c:
                return b
        return None

    def _exponential(self, index: int, depth: int = 6) -> _Exponential:
        """A node as a factor times an exponential that varies in space or with a field, if it has one near its top."""
        operation, arguments = self[index][:2]
        if self._is_scalar(index) or not depth:
            return _Exponential(index, self.zero)
        if operation == "exp":
            return _Exponential(self.one, arguments[0])
        if operation in ("*", "/", "negative"):
            parts = [self._exponential(argument, depth - 1) for argument in arguments]
            if sum(part.exponent != self.zero for part in parts) == 1:
                exponents = (part.exponent for part in parts)
                exponent = self.apply("-" if operation == "/" else "+", *exponents) if parts[1:] else parts[0].exponent
                return _Exponential(self.apply(operation, *(part.factor for part in parts)), exponent)
        return _Exponential(index, self.zero)

    def _merged_exponentials(self, operation: str, a: _Exponential, b: _Exponential) -> int:
        """Apart, as SymPy prints them, exponentials may overflow, and their bounds are far too wide."""
        exponent = self.apply("+" if operation == "*" else "-", a.exponent, b.exponent)
        return self.apply("*", self.apply(operation, a.factor, b.factor), self.apply("exp", exponent))

    def _regrouped_product(self, a: int, b: int) -> int | None:
        """Bring scalar factors together at the front, so that x*pi*t costs one pass over the points."""
        if self._is_scalar(b) and not self._is_scalar(a):
            return self.apply("*", b, a)
        if self._is_scalar(a) and not self._is_scalar(b) and self[b].operation == "*":
            scalar, rest = self[b].arguments
            if self._is_scalar(scalar):
                return self.apply("*", self.apply("*", a, scalar), rest)
        return None

    def _is_distance(self, index: int) -> bool:
        """Whether the node is a hypot, perhaps times or over a few scalars."""
        for _ in range(4):
            operation, arguments = self[index][:2]
            if operation not in ("*", "/") or not self._is_scalar(arguments[operation == "/"]):
                break
            index = arguments[operation == "*"]
        return self[index].operation == "hypot"

    def _squared_distance(self, index: int) -> int:
        """Without the root, which is slow and not smooth at zero."""
        operation, arguments = self[index][:2]
        squares = [self.apply("square", argument) for argument in arguments]
        return self.apply("+" if operation == "hypot" else operation, *squares)

    def _is_scalar(self, index: int) -> bool:
        return self[index].variables <= {"t"}

    def _power(self, base: int, exponent: float) -> int | None:
        if exponent == 0:
            return self.one
        if exponent == 0.5:
            return self.apply("sqrt", base)
        if not exponent.is_integer() or abs(exponent) > LARGEST_MULTIPLIED_POWER:
            return None
        if exponent < 0:
            return self.apply("/", self.one, self.apply("pow", base, self.number(-exponent)))
        even_part = self.apply("square", self.apply("pow", base, self.number(exponent // 2)))
        return self.apply("*", even_part, base) if exponent % 2 else even_part
