"""Puts functions of place and time in the place of fields."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..problem.coefficient import Coefficient, Constant, State
from .composition import compose
from .formula import Expression
from .graph import Graph


def substituted(outer: Coefficient, values: Mapping[str, Coefficient]) -> Coefficient:
    """`values` has a coefficient for each field of `outer`. The result is an Expression if all of them are."""
    have_formulas = all(isinstance(each, Expression | Constant) for each in values.values())
    if not (isinstance(outer, Expression) and have_formulas):
        return _Nested(outer, values)
    graph = Graph()
    copies: dict[int, int] = {}
    for index in outer.graph.needed_for(outer.root):
        node = outer.graph[index]
        arguments = [copies[each] for each in node.arguments]
        if node.operation == "variable" and (name := min(node.variables)) in values:
            inner = compose("a", a=values[name])
            assert isinstance(inner, Expression)
            copies[index] = graph.copy(inner.graph, inner.root)
        elif not arguments:
            copies[index] = graph.copy(outer.graph, index)
        elif node.table is not None:
            copies[index] = graph.look_up(node.table, arguments[0])
        else:
            copies[index] = graph.apply(node.operation, *arguments)
    # Composites are told apart by their nodes, and plain expressions by their text alone.
    return compose("a", a=Expression(graph, copies[outer.root], outer.text, {}))


class _Nested(Coefficient):
    def __init__(self, outer: Coefficient, values: Mapping[str, Coefficient]) -> None:
        self._outer, self._values = outer, values
        self.variables = (outer.variables - outer.fields).union(*(each.variables for each in values.values()))

    def __call__(self, x: np.ndarray, t: float, u: State = None) -> np.ndarray | float:
        state = {name: np.broadcast_to(each(x, t), x.shape[1:]) for name, each in self._values.items()}
        return self._outer(x, t, state)

    def __str__(self) -> str:
        return str(self._outer)
