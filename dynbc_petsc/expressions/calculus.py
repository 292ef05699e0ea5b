"""Exact derivatives of a graph's nodes, their splitting into factors of time and of place, and their degrees."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from ..problem.coefficient import COORDINATES
from .graph import Graph, Node
from .operations import OPERATIONS, SWITCHES
from .parser import parse

# Their slopes are infinite at zero. Where the argument stands still, as in sqrt(max(x, 0)), so does the result.
_STEEP = ("sqrt", "cbrt", "pow", "hypot")


def differentiate(graph: Graph, root: int, variable: str) -> int:
    derivatives: dict[int, int] = {}
    for index in graph.needed_for(root):
        node = graph[index]
        if variable not in node.variables:
            derivatives[index] = graph.zero
        elif node.operation == "variable":
            derivatives[index] = graph.one
        else:
            derivatives[index] = _chain_rule(graph, index, [derivatives[argument] for argument in node.arguments])
    return derivatives[root]


def _chain_rule(graph: Graph, index: int, inner: list[int]) -> int:
    operation, arguments = graph[index].operation, graph[index].arguments
    if table := graph[index].table:
        return graph.apply("*", graph.look_up(table.slope, arguments[0]), inner[0])
    if operation in ("+", "-", "negative"):
        return graph.apply(operation, *inner)
    if operation == "where":
        return graph.apply("where", arguments[0], *inner[1:])
    if operation in ("min", "max"):
        return graph.apply("where", graph.apply("<=" if operation == "min" else ">=", *arguments), *inner)
    names = {"a": arguments[0], "b": arguments[-1], "f": index}
    total = graph.zero
    for slope, change in zip(OPERATIONS[operation].slopes, inner, strict=True):
        if change != graph.zero:
            term = graph.apply("*", parse(graph, slope, names), change)
            if operation in _STEEP:
                term = graph.apply("where", graph.apply("==", change, graph.zero), graph.zero, term)
            total = graph.apply("+", total, term)
    return total


def separate(graph: Graph, root: int) -> tuple[int, int] | None:
    """Nodes a(t) and b(x, y, z) whose product is `root`, if its form shows them."""
    if graph[root].variables - COORDINATES:
        return None
    factors: dict[int, tuple[int, int]] = {}
    for index in graph.needed_for(root):
        operation, arguments, _, variables, _ = graph[index]
        if "t" not in variables:
            factors[index] = graph.one, index
        elif variables == {"t"}:
            factors[index] = index, graph.one
        elif all(argument in factors for argument in arguments):
            in_time, in_space = zip(*(factors[argument] for argument in arguments), strict=True)
            if operation in ("*", "/", "square", "abs"):
                factors[index] = graph.apply(operation, *in_time), graph.apply(operation, *in_space)
            elif operation in ("+", "-", "negative") and len(set(in_time)) == 1:
                factors[index] = in_time[0], graph.apply(operation, *in_space)
    return factors.get(root)


class Form(NamedTuple):
    """What decides on a quadrature rule. A degree is that on a cell, and infinite if there is no polynomial."""

    degree: float
    degree_in_fields: float  # if the place counted as a constant
    switches_on_fields: bool


def form(graph: Graph, root: int, field_degrees: Mapping[str, int]) -> Form:
    nodes = [graph[index] for index in graph.needed_for(root)]
    switches = any(node.operation in SWITCHES and _deciding(graph, node) - COORDINATES for node in nodes)
    degrees = {"x": 1, "y": 1, "z": 1, **field_degrees}, field_degrees
    return Form(_degree(graph, root, degrees[0]), _degree(graph, root, degrees[1]), switches)


def _deciding(graph: Graph, switch: Node) -> frozenset[str]:
    """The variables that choose the branch."""
    return graph[switch.arguments[0]].variables if switch.operation == "where" else switch.variables


def _degree(graph: Graph, root: int, of_variables: Mapping[str, int]) -> float:
    degrees: dict[int, float] = {}
    for index in graph.needed_for(root):
        node = graph[index]
        inner = [degrees[argument] for argument in node.arguments]
        if node.operation == "variable":
            degrees[index] = of_variables.get(min(node.variables), 0)
        elif not any(inner):
            degrees[index] = 0
        elif node.operation in ("+", "-", "negative", "finite") or node.operation == "where" and not inner[0]:
            degrees[index] = max(inner)
        elif node.operation == "*" or node.operation == "/" and not inner[1]:
            degrees[index] = sum(inner)
        else:
            degrees[index] = 2 * inner[0] if node.operation == "square" else math.inf
    return degrees[root]
