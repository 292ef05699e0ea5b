"""A parsed expression as a coefficient."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..problem.coefficient import AXES, Coefficient, State, by_name
from .calculus import differentiate, separate
from .graph import Graph
from .program import Program
from .tokens import tokenize


class Expression(Coefficient):
    """`constants` holds the text of each named constant that `text` needs, directly or not."""

    def __init__(self, graph: Graph, root: int, text: str, constants: Mapping[str, str]) -> None:
        self.text, self.constants = text, constants
        self.variables = graph[root].variables
        self._graph, self._root = graph, root
        self._derivatives: dict[str, Expression] = {}

    def __call__(self, x: np.ndarray, t: float, u: State = None) -> np.ndarray | float:
        """Values outside a function's domain are NaN or infinite, without a warning."""
        values: dict[str, Any] = {"z": 0.0, "t": float(t), **dict(zip(AXES, np.asarray(x, float), strict=False))}
        for name in self.fields:
            try:
                values[name] = np.asarray(by_name(u)[name], float)
            except KeyError:
                raise TypeError(f"{self!r} needs values of {name}") from None
        if any(values[name].shape != np.shape(values["x"]) for name in self.fields):
            names = [*AXES[: len(x)], *self.fields]
            values.update(zip(names, np.broadcast_arrays(*(values[name] for name in names)), strict=True))
        return self._program(values)

    def derivative(self, variable: str) -> Expression:
        variable = self._graph.spellings.get(variable, variable)
        if variable not in self._derivatives:
            root = differentiate(self._graph, self._root, variable)
            self._derivatives[variable] = self._relative(root, f"∂({self.text})/∂{variable}")
        return self._derivatives[variable]

    def separated(self) -> tuple[Expression, Expression] | None:
        return self._factors

    def mentions(self, name: str) -> bool:
        """Whether the text, or a constant that it needs, spells this name."""
        return any(token.text == name for text in (self.text, *self.constants.values()) for token in tokenize(text))

    @cached_property
    def _program(self) -> Program:
        return Program(self._graph, self._root)

    @cached_property
    def _factors(self) -> tuple[Expression, Expression] | None:
        roots = separate(self._graph, self._root)
        if roots is None:
            return None
        return (self._relative(roots[0], f"the factor in t of {self.text}"),
                self._relative(roots[1], f"the factor in x, y, z of {self.text}"))

    def _relative(self, root: int, description: str) -> Expression:
        return Expression(self._graph, root, description, self.constants)

    @property
    def _identity(self) -> tuple[object, ...]:
        return self.text, self.constants, self.variables

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expression) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self.text)

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"expression({self.text!r}, {dict(self.constants)})" if self.constants else f"expression({self.text!r})"
