"""The compiled machine computes what NumPy does, and its bounds hold, for random formulas."""

import numpy as np
import pytest

from dynbc_petsc.expressions import expression
from dynbc_petsc.expressions._bounds import Bounds
from dynbc_petsc.expressions.operations import FUNCTIONS
from dynbc_petsc.expressions.program import Program
from dynbc_petsc.parallel.errors import InputError

TABLES = {"table": ([-1, 0, 0, 0.5, 2], [1, 3, -1, 0, 0.2])}
FORMS = [
    *(f"{name}({', '.join(['{}'] * len(function.slopes))})" for name, function in FUNCTIONS.items()),
    *(f"({{}} {symbol} {{}})" for symbol in [*"++--**/<>", "<=", ">=", "==", "!=", "and", "or"]),
    *(f"({{}})^{power}" for power in (2, 3, -1, -2, 1.5, -0.5, 18, 19)),
    "table({})", "(not {})", "(-{})",
]


def random_formula(generator, depth, leaves):
    if depth == 0:
        return generator.choice([*leaves, *leaves, f"({generator.normal():.2f})"])
    form = generator.choice(FORMS)
    return form.format(*(random_formula(generator, generator.integers(depth), leaves) for _ in range(form.count("{}"))))


def formulas(seed, leaves):
    generator = np.random.default_rng(seed)
    for _ in range(500):
        try:
            yield generator, expression(random_formula(generator, 4, leaves), tables=TABLES)
        except InputError:  # a constant that is not finite
            continue


def test_the_machine_agrees_with_numpy():
    for generator, formula in formulas(1, ["t"]):
        times = np.append(generator.normal(size=8), [0.5, -1])
        expected = np.broadcast_to(Program(formula.graph, formula.root)({"t": times}), times.shape)
        agree = np.isclose(formula.machine.history(times), expected, rtol=1e-7, atol=1e-12, equal_nan=True)
        assert agree.sum() >= len(times) - 1, formula  # One may be ill-conditioned.


@pytest.mark.parametrize("leaves", [["t"], ["t", "t", "x"]])
def test_values_lie_within_their_bounds(leaves):
    for generator, formula in formulas(2, leaves):
        lower, widths = generator.normal(size=2), 10 ** generator.uniform(-2, 0.7, 2)
        bounds = Bounds(formula.machine)
        bounds.confine(lower[:1], lower[:1] + widths[:1])
        rows = np.arange(formula.machine.size, dtype=np.intc)
        ranges = bounds.ranges(lower[1:], lower[1:] + widths[1:], rows)[0]
        x, t = lower[:, None] + widths[:, None] * generator.random((2, 100))
        nodes = formula.graph.needed_for(formula.root)
        values = [np.asarray(Program(formula.graph, node)({"x": x, "t": t})) for node in nodes]
        if all(np.all(np.abs(some) < 1e12) for some in values):
            lo, hi = ranges[formula.machine.root]
            slack = 1e-9 * (1 + np.abs(values[-1]).max())
            assert lo - slack <= values[-1].min() and values[-1].max() <= hi + slack, formula
