"""Formulas in other coefficients, and differences that cancel."""

import numpy as np
import pytest

from dynbc_petsc.expressions import Expression, compose, expression, newton_slope
from dynbc_petsc.problem.coefficient import Constant, as_coefficient

X, STATE = np.array([[1.0, 2.0], [0.0, 1.0]]), {"T": np.array([3.0, 4.0]), "a": np.array([1.0, -1.0])}


def test_expressions_from_different_graphs_stay_exact():
    first = expression("k*T^2", {"k": 2}, fields=["T"])
    second = expression("k(y) + a", fields=["a"], tables={"k": ([0, 1], [5, 7])})
    whole = compose("a*b*c*x + d", a=first, b=second, c=0.5, d=Constant(1))
    assert isinstance(whole, Expression) and whole.variables == {"T", "a", "x", "y"}
    assert whole(X, 0, STATE).tolist() == [55, 193]
    assert whole.derivative("T")(X, 0, STATE).tolist() == [36, 96]
    assert compose("a*b*x", a=0, b=first).is_zero


def test_composites_that_read_alike_may_differ():
    first, again, second = (compose("2*a", a=expression("k*x", {"k": k})) for k in (1, 1, 3))
    assert first == again and first != second and first.derivative("x") != second.derivative("x")


def test_python_functions_as_operands():
    function = as_coefficient(lambda T, y: T**3 + y, "f", fields=["T"])
    whole = compose("f*g*x", f=function, g=expression("a*T", fields=["a", "T"]))
    assert whole.variables == {"T", "a", "x", "y"}
    assert whole(X, 0, STATE).tolist() == [81, -520]
    assert whole.derivative("a")(X, 0, STATE).tolist() == [81, 520]
    assert newton_slope(whole, "T", 1e-3)(X, 0, STATE) == pytest.approx([108, -514])
    assert compose("0*f", f=function).is_zero


def test_newton_gets_zero_for_an_infinite_slope():
    assert newton_slope(expression("sqrt(u)"), "u", 1e-3)(X, 0, np.array([0, 4.0])).tolist() == [0, 0.25]


@pytest.mark.parametrize(("text", "cancels"), [
    ("5*(u - p)", True), ("x + h*u - h*p + u^2", True), ("x + h*u - h*p", True), ("gap*sin(u)", True),
    ("u^4 - p^4", True), ("1 - exp(p - u)", True), ("u + p", False), ("u*p - 1", False), ("u - u", False),
    ("2*u - p", False),
])
def test_differences_of_u_and_p_cancel(text, cancels):
    constants = {"h": 3, "gap": "H*(u - p)"}
    assert expression(text, constants).cancels() == cancels
    assert not expression(text, constants, fields=["u", "p"]).cancels()
