"""Evaluates a node of a graph on whole arrays, with few temporaries."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .graph import Graph
from .operations import OPERATIONS, TRUTH_VALUED


class _Step(NamedTuple):
    evaluate: Callable[..., Any]
    result: int
    arguments: tuple[int, ...]
    spent: tuple[int, ...]  # intermediate results that no later step reads
    overwritable: tuple[int, ...]  # those of them whose memory can take the result


class Program:
    """Each distinct subexpression is computed once. What depends on t alone stays a scalar."""

    def __init__(self, graph: Graph, root: int) -> None:
        nodes = {index: graph[index] for index in graph.needed_for(root)}
        last_reader = {argument: index for index, node in nodes.items() for argument in node.arguments}
        self.root = root
        self.numbers = {index: node.value for index, node in nodes.items() if node.operation == "number"}
        self.inputs = {index: min(node.variables) for index, node in nodes.items() if node.operation == "variable"}
        self.steps = []
        for index, node in nodes.items():
            if node.arguments:
                evaluate = node.table or OPERATIONS[node.operation].evaluate
                spent = tuple({a for a in node.arguments if nodes[a].arguments and last_reader[a] == index})
                in_place = isinstance(evaluate, np.ufunc) and node.operation not in TRUTH_VALUED
                self.steps.append(_Step(evaluate, index, node.arguments, spent, spent if in_place else ()))

    def __call__(self, variables: Mapping[str, Any]) -> np.ndarray | float:
        """`variables` holds floats, and float arrays of one shape. They are neither changed nor returned."""
        values: dict[int, Any] = self.numbers | {index: variables[name] for index, name in self.inputs.items()}
        with np.errstate(all="ignore"):
            for evaluate, result, arguments, spent, overwritable in self.steps:
                operands = [values[argument] for argument in arguments]
                for candidate in overwritable:
                    if _is_array(values[candidate]):
                        values[result] = evaluate(*operands, out=values[candidate])
                        break
                else:
                    values[result] = evaluate(*operands)
                for index in spent:
                    del values[index]
        answer = values[self.root]
        if not _is_array(answer):
            return float(answer)
        return answer if self.steps else answer.copy()


def _is_array(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.ndim > 0
