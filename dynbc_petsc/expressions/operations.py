"""The operations that expressions are made of: how each is evaluated, and its partial derivatives."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Operation(NamedTuple):
    """`slopes` has one formula per argument, in the arguments a and b and the operation's own value f."""

    evaluate: Callable[..., Any]
    slopes: tuple[str, ...]


def _erf(a: Any) -> Any:
    from scipy.special import erf  # slow to import, and rarely needed

    return erf(a)


def _erfc(a: Any) -> Any:
    from scipy.special import erfc

    return erfc(a)


def _heaviside(a: Any) -> Any:
    return np.heaviside(a, 0.5)


def _as_number(truth: Any) -> Any:
    return np.multiply(truth, 1.0)


def _finite(a: Any) -> Any:
    return np.where(np.isfinite(a), a, 0.0)


FUNCTIONS = {
    "sin": Operation(np.sin, ("cos(a)",)),
    "cos": Operation(np.cos, ("-sin(a)",)),
    "tan": Operation(np.tan, ("1 + f^2",)),
    "asin": Operation(np.arcsin, ("1/sqrt(1 - a^2)",)),
    "acos": Operation(np.arccos, ("-1/sqrt(1 - a^2)",)),
    "atan": Operation(np.arctan, ("1/(1 + a^2)",)),
    "atan2": Operation(np.arctan2, ("b/(a^2 + b^2)", "-a/(a^2 + b^2)")),
    "sinh": Operation(np.sinh, ("cosh(a)",)),
    "cosh": Operation(np.cosh, ("sinh(a)",)),
    "tanh": Operation(np.tanh, ("1 - f^2",)),
    "asinh": Operation(np.arcsinh, ("1/sqrt(a^2 + 1)",)),
    "acosh": Operation(np.arccosh, ("1/sqrt(a^2 - 1)",)),
    "atanh": Operation(np.arctanh, ("1/(1 - a^2)",)),
    "exp": Operation(np.exp, ("f",)),
    "expm1": Operation(np.expm1, ("exp(a)",)),
    "log": Operation(np.log, ("1/a",)),
    "log1p": Operation(np.log1p, ("1/(1 + a)",)),
    "log2": Operation(np.log2, ("1/(a*log(2))",)),
    "log10": Operation(np.log10, ("1/(a*log(10))",)),
    "sqrt": Operation(np.sqrt, ("0.5/f",)),
    "cbrt": Operation(np.cbrt, ("1/(3*f^2)",)),
    "pow": Operation(np.power, ("b*a^(b - 1)", "where(f == 0, 0, f*log(a))")),
    "hypot": Operation(np.hypot, ("a/f", "b/f")),
    "erf": Operation(_erf, ("2/sqrt(pi)*exp(-a^2)",)),
    "erfc": Operation(_erfc, ("-2/sqrt(pi)*exp(-a^2)",)),
    "abs": Operation(np.absolute, ("sign(a)",)),
    "sign": Operation(np.sign, ("0",)),
    "heaviside": Operation(_heaviside, ("0",)),
    "floor": Operation(np.floor, ("0",)),
    "ceil": Operation(np.ceil, ("0",)),
    "mod": Operation(np.mod, ("1", "-floor(a/b)")),
    # These three choose a branch, and their derivative is that of the chosen branch.
    "min": Operation(np.minimum, ("", "")),
    "max": Operation(np.maximum, ("", "")),
    "where": Operation(np.where, ("", "", "")),
}
SYNONYMS = {"if": "where", "ln": "log", "fabs": "abs", "minimum": "min", "maximum": "max",
            **{f"arc{name[1:]}": name for name in ("asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh")}}

COMPARISONS: dict[str, np.ufunc] = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
                                    "==": np.equal, "!=": np.not_equal}
TRUTH_VALUED = frozenset((*COMPARISONS, "and", "or", "not"))
SWITCHES = TRUTH_VALUED | {"abs", "sign", "heaviside", "floor", "ceil", "mod", "min", "max", "where", "table"}
"""The operations with jumps or kinks."""

OPERATIONS = {
    **FUNCTIONS,
    **{symbol: Operation(compare, ("0", "0")) for symbol, compare in COMPARISONS.items()},
    "and": Operation(np.logical_and, ("0", "0")),
    "or": Operation(np.logical_or, ("0", "0")),
    "not": Operation(np.logical_not, ("0",)),
    "as_number": Operation(_as_number, ("0",)),
    "finite": Operation(_finite, ("1",)),
    "+": Operation(np.add, ("1", "1")),
    "-": Operation(np.subtract, ("1", "-1")),
    "*": Operation(np.multiply, ("b", "a")),
    "/": Operation(np.divide, ("1/b", "-f/b")),
    "negative": Operation(np.negative, ("-1",)),
    "square": Operation(np.square, ("2*a",)),
}
