"""A parsed expression as a coefficient."""

from __future__ import annotations

import graphlib
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..problem.coefficient import AXES, COORDINATES, Coefficient, State, by_name
from ._machine import Machine
from .calculus import Form, differentiate, form, separate, split_off_data
from .cancellation import has_vanishing_difference
from .compilation import compiled
from .graph import Graph
from .parser import parse
from .program import Program
from .tables import Table
from .tokens import tokenize


class Expression(Coefficient):
    """`constants` holds the text of each named constant that `text` needs, directly or not, and `tables` likewise."""

    def __init__(
        self,
        graph: Graph,
        root: int,
        text: str,
        constants: Mapping[str, str],
        tables: Mapping[str, Table] | None = None,
    ) -> None:
        self.text, self.constants, self.tables = text, constants, tables or {}
        self._forms: dict[tuple[int, ...], Form] = {}
        self.variables = graph[root].variables
        self.graph, self.root = graph, root
        self._derivatives: dict[str, Expression] = {}

    def __call__(self, x: np.ndarray, t: float, u: State = None) -> np.ndarray | float:
        """Values outside a function's domain are NaN or infinite, without a warning."""
        if self.variables <= {"t"}:
            return self.machine.at(t)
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
        variable = self.graph.spellings.get(variable, variable)
        if variable not in self._derivatives:
            root = differentiate(self.graph, self.root, variable)
            self._derivatives[variable] = self._relative(root, f"∂({self.text})/∂{variable}")
        return self._derivatives[variable]

    def separated(self) -> tuple[Expression, Expression] | None:
        return self.terms[0] if len(self.terms) == 1 else None

    def mentions(self, name: str) -> bool:
        """Whether the text, or a constant that it needs, spells this name."""
        return any(token.text == name for text in (self.text, *self.constants.values()) for token in tokenize(text))

    def cancels(self) -> bool:
        """Whether a difference of u and p, which are one variable unless fields are declared, is zero in it."""
        if self.graph.fields or not (self.mentions("u") and self.mentions("p")):
            return False
        apart = Graph(("u", "p"))
        nodes: dict[str, int] = {}
        needs = {name: {token.text for token in tokenize(text)} & set(self.constants)
                 for name, text in self.constants.items()}
        for name in graphlib.TopologicalSorter(needs).static_order():
            nodes[name] = parse(apart, self.constants[name], nodes, self.tables)
        return has_vanishing_difference(apart, parse(apart, self.text, nodes, self.tables))

    def form(self, field_degrees: tuple[int, ...]) -> Form:
        """For fields of these degrees, in alphabetical order."""
        if field_degrees not in self._forms:
            degrees = dict(zip(sorted(self.fields), field_degrees, strict=True))
            self._forms[field_degrees] = form(self.graph, self.root, degrees)
        return self._forms[field_degrees]

    @cached_property
    def finite(self) -> Expression:
        """The same, with 0 in place of NaN and infinity."""
        return self._relative(self.graph.apply("finite", self.root), f"the finite part of {self.text}")

    @cached_property
    def machine(self) -> Machine:
        return compiled(self.graph, self.root).machine

    @cached_property
    def _program(self) -> Program:
        return Program(self.graph, self.root)

    @cached_property
    def terms(self) -> list[tuple[Expression, Expression]]:
        """Pairs a(t), b(x, y, z) whose products add up to this, or none if its form does not show a few."""
        return [
            (self._relative(in_time, f"factor {number} in t of {self.text}"),
             self._relative(in_space, f"factor {number} in x, y, z of {self.text}"))
            for number, (in_time, in_space) in enumerate(separate(self.graph, self.root).items(), 1)
        ]

    @cached_property
    def data_and_rest(self) -> tuple[Expression, Expression] | None:
        """The terms without fields that take many samples, such as a narrow spot, and the others; if it has both."""
        data, rest = split_off_data(self.graph, self.root)
        if data == self.graph.zero or not self.graph[rest].variables - COORDINATES:
            return None
        return self._relative(data, f"the data in {self.text}"), self._relative(rest, f"the rest of {self.text}")

    def _relative(self, root: int, description: str) -> Expression:
        return Expression(self.graph, root, description, self.constants, self.tables)

    @property
    def _identity(self) -> tuple[object, ...]:
        return self.text, self.constants, self.tables, self.variables

    def __eq__(self, other: object) -> bool:
        return self is other or isinstance(other, Expression) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self.text)

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"expression({self.text!r}, {dict(self.constants)})" if self.constants else f"expression({self.text!r})"
