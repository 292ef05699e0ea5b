"""Finds terms such as u - p, which vanish when u and p are one variable."""

from __future__ import annotations

import numpy as np

from .graph import Graph
from .program import Program


def has_vanishing_difference(graph: Graph, root: int) -> bool:
    """Whether some sum depends on u and on p, and no longer on either once they are equal. It is tried at samples."""
    generator = np.random.default_rng(0)
    x, y, z, t, first, second = generator.random((6, 64)) * np.geomspace(0.1, 1000, 64)
    for index in graph.needed_for(root):
        if graph[index].operation in ("+", "-") and {"u", "p"} <= graph[index].variables:
            program = Program(graph, index)
            equal, equal_too, apart = (
                np.asarray(program({"x": x, "y": y, "z": z, "t": t, "u": u, "p": p}))
                for u, p in ((first, first), (second, second), (first, second))
            )
            defined = np.isfinite([equal, equal_too, apart]).all(axis=0)
            equal, equal_too, apart = equal[defined], equal_too[defined], apart[defined]
            rounding = 1e-9 * abs(apart - equal) + 1e-14 * abs(equal)
            if np.any(apart != equal) and np.all(abs(equal - equal_too) <= rounding):
                return True
    return False
