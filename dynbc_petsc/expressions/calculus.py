"""Exact derivatives of a graph's nodes, and their splitting into factors of time and of place."""

from __future__ import annotations

from ..problem.coefficient import COORDINATES
from .graph import Graph
from .operations import OPERATIONS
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
        operation, arguments, _, variables = graph[index]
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
