"""Exact derivatives of a graph's nodes, their splitting into terms and factors, and their degrees."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

from ..problem.coefficient import COORDINATES
from .graph import Graph, Node
from .operations import OPERATIONS, SWITCHES
from .parser import parse

# Their slopes are infinite at zero. Where the argument stands still, as in sqrt(max(x, 0)), so does the result.
_STEEP = ("sqrt", "cbrt", "pow", "hypot")

MOST_TERMS = 4
_OF_PLACE = {"x": 1, "y": 1, "z": 1}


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


def separate(graph: Graph, root: int) -> dict[int, int]:
    """Nodes a(t), each with a node b(x, y, z), whose products add up to `root`; none unless its form shows a few."""
    if graph[root].variables - COORDINATES:
        return {}
    terms: dict[int, dict[int, int]] = {}
    for index in graph.needed_for(root):
        operation, arguments, _, variables, _ = graph[index]
        if "t" not in variables:
            terms[index] = {graph.one: index}
        elif variables == {"t"}:
            is_multiple = operation == "*" and not graph[arguments[0]].variables
            terms[index] = {arguments[1]: arguments[0]} if is_multiple else {index: graph.one}
        elif all(argument in terms for argument in arguments):
            combined = _combined(graph, operation, [terms[argument] for argument in arguments])
            if 0 < len(combined) <= MOST_TERMS:
                terms[index] = combined
    return terms.get(root, {})


def _combined(graph: Graph, operation: str, operands: list[dict[int, int]]) -> dict[int, int]:
    """The terms of a result. Sums are not multiplied by each other, since their products may cancel."""
    if operation in ("+", "-", "negative"):
        times = dict.fromkeys(time for terms in operands for time in terms)
        return {time: graph.apply(operation, *(terms.get(time, graph.zero) for terms in operands)) for time in times}
    has_single_factor = len(operands[-1]) == 1 or (operation == "*" and len(operands[0]) == 1)
    if operation not in ("*", "/", "square", "abs") or not has_single_factor:
        return {}
    combined: dict[int, int] = {}
    for factors in product(*(terms.items() for terms in operands)):
        time, space = (graph.apply(operation, *nodes) for nodes in zip(*factors, strict=True))
        combined[time] = graph.apply("+", combined.get(time, graph.zero), space)
    return combined


def split_off_data(graph: Graph, root: int) -> tuple[int, int]:
    """Two nodes that add up to `root`. The first has the terms without fields that are no polynomials of the place.

    It is zero if the second shares a rough factor with it, since then the errors of their integrals may cancel.
    """
    degrees = _degrees(graph, root, _OF_PLACE)

    def is_plain_factor(index: int) -> bool:
        return graph[index].variables <= COORDINATES and math.isfinite(degrees[index])

    parts: dict[int, tuple[int, ...]] = {}
    for index in graph.needed_for(root):
        operation, arguments, _, variables, _ = graph[index]
        is_data = variables <= COORDINATES and not is_plain_factor(index)
        parts[index] = (index, graph.zero) if is_data else (graph.zero, index)
        if all(parts[argument][0] == graph.zero for argument in arguments):
            continue
        first, last = arguments[0], arguments[-1]
        if operation in ("+", "-", "negative"):
            sides = zip(*(parts[argument] for argument in arguments), strict=True)
            parts[index] = tuple(graph.apply(operation, *side) for side in sides)
        elif operation == "*" and is_plain_factor(first):
            parts[index] = tuple(graph.apply("*", first, part) for part in parts[last])
        elif is_plain_factor(last) and (operation == "*" or operation == "/" and not degrees[last]):
            parts[index] = tuple(graph.apply(operation, part, last) for part in parts[first])
    data, rest = parts[root]
    rough = {index for index, degree in _degrees(graph, data, _OF_PLACE).items() if math.isinf(degree)}
    return (data, rest) if rough.isdisjoint(graph.needed_for(rest)) else (graph.zero, root)


class Form(NamedTuple):
    """What decides on a quadrature rule. A degree is that on a cell, and infinite if there is no polynomial."""

    degree: float
    degree_in_fields: float  # if the place counted as a constant
    switches_on_fields: bool


def form(graph: Graph, root: int, field_degrees: Mapping[str, int]) -> Form:
    nodes = [graph[index] for index in graph.needed_for(root)]
    switches = any(node.operation in SWITCHES and _deciding(graph, node) - COORDINATES for node in nodes)
    in_all, in_fields = _degrees(graph, root, {**_OF_PLACE, **field_degrees}), _degrees(graph, root, field_degrees)
    return Form(in_all[root], in_fields[root], switches)


def _deciding(graph: Graph, switch: Node) -> frozenset[str]:
    """The variables that choose the branch."""
    return graph[switch.arguments[0]].variables if switch.operation == "where" else switch.variables


def _degrees(graph: Graph, root: int, of_variables: Mapping[str, int]) -> dict[int, float]:
    """Of all nodes that `root` needs."""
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
    return degrees
