"""Coefficients that are formulas in other coefficients."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..problem.coefficient import COORDINATES, Coefficient, Constant, Data, State, as_coefficient, by_name
from .formula import Expression
from .graph import Graph
from .parser import parse
from .tokens import tokenize


def compose(formula: str, /, **operands: Data) -> Coefficient:
    """The `formula` in x, y, z, t and the `operands`, as in ``compose("a*b*2*pi*x", a=density, b=heat)``.

    The result is an Expression unless it needs a Python function. A function of fields must be a Coefficient already.
    """
    given = {name: as_coefficient(data, name, "xyztu", getattr(data, "fields", ())) for name, data in operands.items()}
    graph = Graph(sorted(frozenset().union(*(operand.fields for operand in given.values()))))
    nodes, functions = {}, {}
    for name, operand in given.items():
        if isinstance(operand, Expression):
            nodes[name] = graph.copy(operand.graph, operand.root)
        elif isinstance(operand, Constant):
            nodes[name] = graph.number(operand.value)
        else:
            functions[f"<{name}>"] = operand  # No field can have such a name.
            nodes[name] = graph.variable(f"<{name}>")
    text = formula
    for token in reversed(tokenize(formula)):
        if token.text in given:
            text = f"{text[: token.start]}({given[token.text]}){text[token.start + len(token.text) :]}"
    return _composed(_Composite(graph, parse(graph, formula, nodes), text, {}), functions)


def newton_slope(coefficient: Coefficient, field: str, step: float) -> Coefficient:
    """The derivative by a field, by differences of width `step` if it is not known.

    Where there is none, as for √u at 0, Newton's method gets 0.
    """
    exact = coefficient.derivative(field)
    if isinstance(exact, Expression):
        return exact.finite
    return exact if isinstance(exact, Constant) else _Slope(coefficient, field, step)


class _Composite(Expression):
    """Its text does not say what its operands' constants are, so it equals only a composite of the same nodes."""

    @property
    def _identity(self) -> tuple[object, ...]:
        return self.text, self.root, self.graph.nodes[: self.root + 1]

    def _relative(self, root: int, description: str) -> Expression:
        return _Composite(self.graph, root, description, {})


def _composed(outer: Expression, functions: Mapping[str, Coefficient]) -> Coefficient:
    needed = {name: function for name, function in functions.items() if name in outer.variables}
    return WithFunctions(outer, needed) if needed else outer


class WithFunctions(Coefficient):
    """An expression that takes the values of Python functions as if they were fields."""

    def __init__(self, outer: Expression, functions: Mapping[str, Coefficient]) -> None:
        self.outer, self.functions = outer, functions
        self.variables = (outer.variables - set(functions)).union(*(each.variables for each in functions.values()))

    def __call__(self, x: np.ndarray, t: float, u: State = None) -> np.ndarray | float:
        return self.outer(x, t, self._values(x, t, u))

    def slope(self, variable: str, x: np.ndarray, t: float, state: State, step: Any) -> np.ndarray | float:
        """By the chain rule, so that only the functions are differenced."""
        values = self._values(x, t, state)
        total = self.outer.derivative(variable)(x, t, values)
        for name, function in self.functions.items():
            if variable in function.variables:
                total = total + self.outer.derivative(name)(x, t, values) * function.slope(variable, x, t, state, step)
        return total

    def derivative(self, variable: str) -> Coefficient | None:
        if any(variable in function.variables for function in self.functions.values()):
            return None
        return _composed(self.outer.derivative(variable), self.functions)

    def _values(self, x: np.ndarray, t: float, state: State) -> dict[str, Any]:
        fields = self.outer.variables - COORDINATES - set(self.functions)
        values: dict[str, Any] = {name: by_name(state)[name] for name in fields}
        return values | {name: function(x, t, state) for name, function in self.functions.items()}

    def __str__(self) -> str:
        return str(self.outer)


class _Slope(Coefficient):
    def __init__(self, coefficient: Coefficient, field: str, step: float) -> None:
        self.coefficient, self.field, self.step = coefficient, field, step
        self.variables = (coefficient.derivative(field) or coefficient).variables

    def __call__(self, x: np.ndarray, t: float, u: State = None) -> np.ndarray:
        slope = self.coefficient.slope(self.field, x, t, u, self.step)
        return np.where(np.isfinite(slope), slope, 0.0)
