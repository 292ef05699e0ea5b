"""Writes a graph's nodes as instructions for the compiled machine."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..problem.coefficient import AXES, COORDINATES
from ._machine import CODES, Machine
from .graph import Graph
from .tables import Table


class Compiled(NamedTuple):
    """The machine takes the fields in alphabetical order. `rows` has the row of each node."""

    machine: Machine
    rows: dict[int, int]


def compiled(graph: Graph, root: int) -> Compiled:
    fields = sorted(graph[root].variables - COORDINATES)
    variables = [*AXES, "t", *fields]
    instructions: list[Sequence[int]] = [
        (CODES["variable"], 0, 0, 0, name != "t", name in fields) for name in variables
    ]
    numbers, rows = [0.0] * len(variables), {}
    knots: dict[Table, tuple[int, int]] = {}
    for index in graph.needed_for(root):
        node = graph[index]
        if node.operation == "variable":
            rows[index] = variables.index(min(node.variables))
            continue
        arguments = [rows[argument] for argument in node.arguments] or [0]
        if node.table is not None:
            first = sum(len(table.knots) for table in knots)
            arguments += knots.setdefault(node.table, (first, first + len(node.table.knots)))
        arguments += arguments[:1] * (3 - len(arguments))
        code = CODES[node.operation]
        rows[index] = len(instructions)
        instructions.append((code, *arguments, bool(node.variables - {"t"}), bool(node.variables - COORDINATES)))
        numbers.append(node.value or 0.0)
    machine = Machine(np.array(instructions, np.intc), np.array(numbers), rows[root], len(fields),
                      np.concatenate([[], *(table.knots for table in knots)]),
                      np.concatenate([[], *(table.heights for table in knots)]))
    return Compiled(machine, rows)
