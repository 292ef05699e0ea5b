"""Values, derivatives and factors of expressions, against Python's own arithmetic."""

import math
import pickle
import random
import tracemalloc
import warnings

import numpy as np
import pytest

from dynbc_petsc.case import expression
from dynbc_petsc.expressions.operations import FUNCTIONS

POINTS = np.random.default_rng(0).uniform(0.1, 0.9, (3, 7))
STATE = np.random.default_rng(1).uniform(0.1, 0.9, 7)

# Each form is smooth and defined for all arguments.
SMOOTH = [
    ("({} + {})", lambda a, b: a + b), ("({} - {})", lambda a, b: a - b), ("{}*{}", lambda a, b: a * b),
    ("({}/(2 + sin({})))", lambda a, b: a / (2 + math.sin(b))), ("(-{})", lambda a: -a), ("cos({})", math.cos),
    ("tanh({})^3", lambda a: math.tanh(a) ** 3), ("atan({})**2", lambda a: math.atan(a) ** 2),
    ("exp(-({})^2)", lambda a: math.exp(-a * a)), ("sqrt(1 + ({})^2)", lambda a: math.hypot(1, a)),
    ("(2 + cos({}))^-2", lambda a: (2 + math.cos(a)) ** -2),
    ("(2 + cos({}))^sin({})", lambda a, b: (2 + math.cos(a)) ** math.sin(b)),
]
# The offsets keep exact ties, which round-off could break either way, out of the comparisons.
BRANCHING = [
    ("min({}, {})", min), ("max({}, {})", max), ("abs({})", abs), ("({} < {} + 0.0123)", lambda a, b: a < b + 0.0123),
    ("where({} > 0.4321, {}, {})", lambda c, a, b: a if c > 0.4321 else b),
    ("({} > 0.321 and not {} > 0.654)", lambda a, b: a > 0.321 and not b > 0.654),
]


def random_formula(rng, depth, forms):
    """A text, and a function of a dict of scalars that computes the same."""
    if depth == 0 or rng.random() < 0.1:
        leaf = rng.choice(["x", "y", "z", "t", "u", 0, 1, 2, 0.7])
        return str(leaf), lambda values: values.get(leaf, leaf)
    form, function = rng.choice(forms)
    texts, parts = zip(*(random_formula(rng, depth - 1, forms) for _ in range(form.count("{}"))), strict=True)
    return form.format(*texts), lambda values: function(*(part(values) for part in parts))


def pointwise(function, variable="x", shift=0.0):
    rows = [{"x": x, "y": y, "z": z, "t": 0.3, "u": u} for x, y, z, u in zip(*POINTS.tolist(), STATE.tolist(),
                                                                             strict=True)]
    return np.array([function(row | {variable: row[variable] + shift}) for row in rows], float)


def test_random_formulas_have_the_right_values_and_leave_their_input_alone():
    rng = random.Random(1)
    for _ in range(300):
        text, function = random_formula(rng, 4, SMOOTH + BRANCHING)
        points, state = POINTS.copy(), STATE.copy()
        values = expression(text)(points, 0.3, state)
        np.testing.assert_allclose(values, pointwise(function), rtol=1e-11, atol=1e-13, err_msg=text)
        assert np.array_equal(points, POINTS) and np.array_equal(state, STATE)
        assert not np.shares_memory(values, points) and not np.shares_memory(values, state)


def test_random_derivatives_match_differences():
    rng = random.Random(2)
    for _ in range(200):
        text, function = random_formula(rng, 3, SMOOTH + BRANCHING)
        variable = rng.choice("xyztu")
        difference = (pointwise(function, variable, 1e-6) - pointwise(function, variable, -1e-6)) / 2e-6
        exact = expression(text).derivative(variable)(POINTS, 0.3, STATE)
        np.testing.assert_allclose(exact, difference, rtol=1e-6, atol=1e-7, err_msg=f"{text} by {variable}")


@pytest.mark.parametrize("name", sorted(set(FUNCTIONS) - {"where"}))
def test_each_function_and_its_derivative(name):
    own = {"abs": abs, "min": min, "max": max, "mod": lambda a, b: a % b, "sign": lambda a: 1, "heaviside": lambda a: 1}
    function, names = own.get(name) or getattr(math, name), "xy"[: len(FUNCTIONS[name].slopes)]
    offset = 1 if name == "acosh" else 0
    parsed = expression(f"{name}({', '.join(f'{variable} + {offset}' for variable in names)})")

    def reference(values):
        return function(*(values[variable] + offset for variable in names))

    np.testing.assert_allclose(parsed(POINTS, 0), pointwise(reference), rtol=1e-13)
    for variable in names:
        difference = (pointwise(reference, variable, 1e-6) - pointwise(reference, variable, -1e-6)) / 2e-6
        np.testing.assert_allclose(parsed.derivative(variable)(POINTS, 0), difference, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(("text", "value"), [
    ("-2^2", -4), ("2^3^2", 512), ("2**-1", 0.5), ("8/4/2", 1), ("2 - 3 - 4", -5), ("2*-3", -6), ("7 % 4", 3),
    ("1 < 2 < 3", 1), ("3 > 2 > 2", 0), ("1 or 0 and 0", 1), ("not 1 == 2", 1), ("1 < 2 && !(2 < 1)", 1),
    ("if(0, 1/0, 3)", 3), ("4 if 1 > 2 else 5", 5), ("SIN(PI/2)", 1), ("ln(e)", 1), (".5 + 5. + 1E1", 15.5),
    ("−3²·2", -18), ("0*x + 2", 2), ("where(1 > 2, x, 7)", 7), ("max(0,5)", 5),
])
def test_grammar_and_folding(text, value):
    parsed = expression(text)
    assert parsed.variables == frozenset()
    assert parsed(POINTS, 0) == pytest.approx(value)


def test_truth_values_count_as_numbers():
    assert expression("(x > 0) + (y > 0) - -(z > 0)")(POINTS, 0).tolist() == [3.0] * 7
    assert expression("x > 0")(POINTS, 0).dtype == float


def test_the_branch_not_taken_may_be_undefined():
    x = np.array([[-1.0, 4.0], [0.0, 0.0]])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for text in "where(x > 0, sqrt(x), 0)", "sqrt(max(x, 0))":
            assert expression(text)(x, 0).tolist() == [0, 2]
            assert expression(text).derivative("x")(x, 0).tolist() == [0, 0.25]
        assert np.isnan(expression("log(x)")(x, 0)[0])
        assert expression("1/t")(x, 0) == math.inf


def test_shapes():
    plane = np.ones((2, 4, 3))
    assert expression("x + exp(z)")(plane, 0).tolist() == (2 * plane[0]).tolist()
    assert expression("sin(t)*2")(plane, 1) == 2 * math.sin(1)
    assert expression("2*p + x")(plane, 0, np.arange(3.0)).tolist() == [[1, 3, 5]] * 4
    assert expression("x*y + 1")(np.ones((2, 0)), 0).shape == (0,)
    assert expression("p").variables == {"u"}


@pytest.mark.parametrize("text", ["x*sin(t)*y", "-exp(-t)*x/(1 + y)/(1 + t)", "(t*x)^3", "t*x + t*y", "cos(t)", "x*y",
                                  "x/(t*y)", "pulse*2"])
def test_products_separate(text):
    parsed = expression(text, {"pulse": "x*exp(-t)"})
    in_time, in_space = parsed.separated()
    assert in_time.variables <= {"t"} and in_space.variables <= set("xyz")
    np.testing.assert_allclose(in_time(POINTS, 0.3) * in_space(POINTS, 9), parsed(POINTS, 0.3), rtol=1e-14)


@pytest.mark.parametrize("text", ["x + t", "sin(x*t)", "t*u", "t*x + y", "where(x > t, 1, 0)"])
def test_other_forms_do_not_separate(text):
    assert expression(text).separated() is None


@pytest.mark.parametrize(
    ("text", "count"),
    [("x + t", 2), ("(2*t*x - 3*t*y + 1)*exp(x)/(1 + t)", 2), ("sin(t)*x - (cos(t)*y + z)", 3), ("(x - t)^2", 0)],
)
def test_sums_of_products_separate_term_by_term(text, count):
    parsed = expression(text)
    assert len(parsed.terms) == count
    if count:
        values = sum(in_time(POINTS, 0.3) * in_space(POINTS, 9) for in_time, in_space in parsed.terms)
        np.testing.assert_allclose(values, parsed(POINTS, 0.3), rtol=1e-12)


@pytest.mark.parametrize(
    "text", ["-e^(900*x)*3/(-e^(899*x)*y)", "3*exp(450*x)^2/y*exp(-899*x)", "(exp(900*x)/y)/(exp(899*x)/3)"]
)
def test_exponentials_are_merged_and_do_not_overflow(text):
    assert expression(text)(np.array([[1.0], [2.0]]), 0) == pytest.approx(1.5 * math.e, rel=1e-12)


def test_constants_refer_to_each_other_in_any_order():
    parsed = expression("area*R + r", {"area": "pi*r^2", "r": 2, "R": "x", "unused": 1})
    np.testing.assert_allclose(parsed(POINTS, 0), 4 * math.pi * POINTS[0] + 2)
    assert parsed.derivative("x") is parsed.derivative("x")
    assert pickle.loads(pickle.dumps(parsed)) == parsed


def test_doubling_constants_and_long_sums_stay_cheap():
    doubling = {"c0": "x"} | {f"c{n + 1}": f"(c{n} + c{n})/2" for n in range(500)}
    np.testing.assert_allclose(expression("c500", doubling).derivative("x")(POINTS, 0), 1)
    np.testing.assert_allclose(expression("+".join(["x"] * 3000))(POINTS, 0), 3000 * POINTS[0])


def test_evaluation_needs_few_temporaries():
    x = np.ones((2, 100_000))
    parsed = expression("x*y*cos(pi*t*x)*cos(y*pi*t) + exp(-(x - t)^2)")
    tracemalloc.start()
    parsed(x, 0.5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2.2 * x[0].nbytes
