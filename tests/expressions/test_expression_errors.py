"""Bad expressions get a message with the cause and the place."""

import random

import numpy as np
import pytest

from dynbc_petsc import InputError
from dynbc_petsc.case import expression


@pytest.mark.parametrize(("text", "cause", "place"), [
    ("2x", "write \\* to multiply", 1), ("x (y + 1)", "not a function", 2), ("1 + sinn(x)", "did you mean 'sin'", 4),
    ("xy", "did you mean 'x\\*y'", 0), ("2*T", "unknown name 'T'", 2), ("x*0,5", "decimal comma; write 0.5", 3),
    ("sin(1,5*x)", "decimal comma", 5), ("1,000", "thousands", 1), ("(x + 1", "ends where '\\)'", 6),
    ("x + 1)", "no '\\(' is open", 5), ("x = 1", "write ==", 2), ("x +* y", "found '\\*'", 3), ("sin x", "function", 0),
    ("max(x)", "takes 2 arguments", 0), ("1e999", "too large", 0), ("x.real", "found '.'", 1),
    ("open('file')", "unknown function", 0),
])
def test_messages_point_at_the_place(text, cause, place):
    with pytest.raises(InputError, match=cause) as caught:
        expression(text)
    assert str(caught.value).splitlines()[1:] == [f"    {text}", f"    {' ' * place}^"]


@pytest.mark.parametrize(("text", "constants", "cause"), [
    ("", {}, "empty"), ("1/0", {}, "finite"), ("x" + " + x" * 3000, {}, "limit is 10,000"),
    ("(" * 200 + "x" + ")" * 200, {}, "nested more than 100"), ("-" * 5000 + "x", {}, "nested"),
    ("2^" * 2000 + "x", {}, "nested"), ("sin(" * 1000, {}, "nested"),
    ("a", {"a": "b", "b": "2*a"}, "cycle: . → . → ."), ("a", {"a": "a"}, "cycle"), ("1", {"t": 1}, "already use"),
    ("1", {"2a": 1}, "cannot name"), ("1", {"a": [1]}, "constants.a"), ("1", {"a": "1 +"}, "constants.a"),
    ("1", {"a": float("nan")}, "finite"), ("1", {f"c{n}": 1 for n in range(1001)}, "limit is 1,000"),
    ("1", {f"c{n}": f"x + {n}" + " + y" * 2000 for n in range(20)}, "20,000 operations"),
], ids=lambda value: str(value)[:12])
def test_refusals(text, constants, cause):
    with pytest.raises(InputError, match=cause):
        expression(text, constants)


def test_any_string_of_tokens_is_evaluated_or_refused():
    rng = random.Random(3)
    words = [*"xytup()(),+-*/^<>=!.01 ²³é\0٣%", "sin(", "where(", "max(", "if", " else ", " and ", "not ", "1e308", "k"]
    accepted = 0
    for _ in range(5000):
        try:
            parsed = expression("".join(rng.choices(words, k=rng.randint(1, 6))), {"k": "x > 1"})
        except InputError:
            continue
        accepted += 1
        for coefficient in parsed, parsed.derivative("x"), *(parsed.separated() or ()):
            assert np.shape(coefficient(np.zeros((2, 3)), 0.0, np.ones(3))) in ((), (3,))
    assert accepted > 100
