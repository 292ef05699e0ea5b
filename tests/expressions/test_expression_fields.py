"""Expressions and Python functions of fields with names."""

import numpy as np
import pytest

from dynbc_petsc.expressions import expression
from dynbc_petsc.parallel.errors import InputError
from dynbc_petsc.problem.coefficient import as_coefficient

X = np.array([[1.0, 2.0], [0.0, 0.0]])


def test_fields_are_whole_names_and_p_is_no_alias():
    rate = expression("a*A*number - u*p + x", {"a": 2}, fields=("A", "number", "u", "p", "idle"))
    state = {"A": np.array([1.0, 2.0]), "number": np.array([3.0, 4.0]), "u": np.array([5.0, 6.0]), "p": 2.0}
    assert rate.fields == {"A", "number", "u", "p"}
    assert rate(X, 0, state).tolist() == [-3, 6]
    assert rate.derivative("p")(X, 0, state).tolist() == [-5, -6]
    assert rate.derivative("number")(X, 0, state).tolist() == [2, 4]
    assert rate.derivative("idle").is_zero


def test_python_functions_take_fields_by_name():
    rate = as_coefficient(lambda x, p, rho: x * p**2 * rho, "rate", fields=("p", "rho"))
    state = {"p": np.array([1.0, 2.0]), "rho": np.array([3.0, 4.0])}
    assert rate.fields == {"p", "rho"}
    assert rate.slope("p", X, 0, state, 1e-3) == pytest.approx([6, 32])


@pytest.mark.parametrize(("text", "constants", "fields", "message"), [
    ("u", {}, ("A", "B"), "unknown name 'u'.*t, A, B, pi"),
    ("A", {"A": 1}, ("A",), "a field has the name 'A' too"),
    *(("1", {}, (name,), "already use the name") for name in ("x", "t", "pi", "e", "Sin", "if")),
    ("1", {}, ("2A",), "cannot name a field"),
])
def test_names_that_clash_are_refused(text, constants, fields, message):
    with pytest.raises(InputError, match=message):
        expression(text, constants, fields=fields)
