"""Functions of place, time and state."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from ..parallel.errors import InputError

AXES = ("x", "y", "z")


class Coefficient(ABC):
    """A function of x, y, z, t and the state u, evaluated on whole arrays. `str` gives the form the user wrote."""

    variables: frozenset[str]
    """Those of "x", "y", "z", "t" and "u" that it depends on."""

    @abstractmethod
    def __call__(self, x: np.ndarray, t: float, u: np.ndarray | None = None) -> np.ndarray | float:
        """Values at the points x[axis, ...], in a shape that broadcasts to x[0]. With two axes, z is 0."""

    def derivative(self, variable: str) -> Coefficient | None:
        """The exact partial derivative, or None if it is not known."""
        return None if variable in self.variables else Constant(0.0)

    def separated(self) -> tuple[Coefficient, Coefficient] | None:
        """Factors (a, b) with self = a(t)·b(x, y, z), if it is known to be such a product."""
        return None

    @property
    def is_zero(self) -> bool:
        return not self.variables and self(np.zeros((3, 1)), 0.0) == 0

    def slope(self, variable: str, x: np.ndarray, t: float, u: np.ndarray | None, step: Any) -> np.ndarray | float:
        """Values of a partial derivative: exact if it is known, else by central differences of width `step`."""
        exact = self.derivative(variable)
        if exact is not None:
            return exact(x, t, u)

        def shifted(by: Any) -> np.ndarray | float:
            if variable == "u":
                return self(x, t, u + by)
            moved = x.copy()
            moved[AXES.index(variable)] += by
            return self(moved, t, u)

        return (8 * (shifted(step) - shifted(-step)) - (shifted(2 * step) - shifted(-2 * step))) / (12 * step)


class Constant(Coefficient):
    variables = frozenset()

    def __init__(self, value: float) -> None:
        self.value = float(value)

    def __call__(self, x: np.ndarray, t: float, u: np.ndarray | None = None) -> float:
        return self.value

    def __str__(self) -> str:
        return repr(self.value)


class Function(Coefficient):
    """A Python callable. The names of its parameters say what it depends on, as in ``lambda x, t: x * t``."""

    def __init__(self, function: Callable[..., Any], key: str) -> None:
        try:
            parameters = inspect.signature(function).parameters.values()
        except (TypeError, ValueError):
            raise InputError(f"{key}: cannot read the parameters of {function!r}; wrap it in a lambda") from None
        known = (*AXES, "t", "u", "p")
        for parameter in parameters:
            by_name = parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
            if parameter.default is parameter.empty and not (by_name and parameter.name in known):
                raise InputError(
                    f"{key}: the function has a parameter '{parameter}'; name its parameters among {', '.join(known)}"
                )
        self.function, self.key = function, key
        self.parameters = [parameter.name for parameter in parameters if parameter.default is parameter.empty]
        self.variables = frozenset("u" if name == "p" else name for name in self.parameters)

    def __call__(self, x: np.ndarray, t: float, u: np.ndarray | None = None) -> np.ndarray:
        values = {"x": x[0], "y": x[1], "z": x[2] if len(x) > 2 else np.zeros_like(x[0]), "t": t, "u": u, "p": u}
        try:
            return np.asarray(self.function(**{name: values[name] for name in self.parameters}), dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(
                f'{self.key}: the function failed with "{error}". It gets whole arrays, so use numpy.sin and '
                "numpy.where rather than math.sin and if"
            ) from error

    def __str__(self) -> str:
        return f"<function of {', '.join(self.parameters)}>"


Data: TypeAlias = float | Callable[..., Any] | Coefficient
"""What a user may give for a coefficient."""


def as_coefficient(data: Data, key: str, allowed: str = "xyzt") -> Coefficient:
    """Turn what the user gave for the setting `key` into a coefficient of the `allowed` variables."""
    if isinstance(data, Coefficient):
        coefficient = data
    elif isinstance(data, Real) and not isinstance(data, bool):
        if not np.isfinite(float(data)):
            raise InputError(f"{key} is {data}; it must be a finite number")
        coefficient = Constant(float(data))
    elif callable(data):
        coefficient = Function(data, key)
    else:
        raise InputError(f"{key} is {data!r}; it must be a number, a function or the result of expression()")
    if extra := coefficient.variables - set(allowed):
        raise InputError(f"{key} depends on {', '.join(sorted(extra))}; it may only use {', '.join(allowed)}")
    return coefficient
