"""Functions of place, time and state."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from ..parallel.errors import InputError

AXES = ("x", "y", "z")
COORDINATES = frozenset((*AXES, "t"))

State: TypeAlias = np.ndarray | Mapping[str, np.ndarray] | None
"""Arrays by the names of their fields. A bare array is the field "u"."""


def by_name(state: State) -> Mapping[str, np.ndarray]:
    if state is None:
        return {}
    return state if isinstance(state, Mapping) else {"u": state}


def spellings(fields: Collection[str]) -> dict[str, str]:
    """The variable that each name stands for. Without declared fields, both u and p stand for the field "u"."""
    names = {name: name for name in (*AXES, "t", *fields)}
    return names if fields else names | {"u": "u", "p": "u"}


class Coefficient(ABC):
    """A function of x, y, z, t and the fields, evaluated on whole arrays. `str` gives the form the user wrote."""

    variables: frozenset[str]
    """Those of "x", "y", "z", "t" and the fields' names that it depends on."""

    @property
    def fields(self) -> frozenset[str]:
        return self.variables - COORDINATES

    @abstractmethod
    def __call__(self, x: np.ndarray, t: float, u: State = None) -> np.ndarray | float:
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

    def slope(self, variable: str, x: np.ndarray, t: float, state: State, step: Any) -> np.ndarray | float:
        """Values of a partial derivative: exact if it is known, else by central differences of width `step`."""
        exact = self.derivative(variable)
        if exact is not None:
            return exact(x, t, state)

        def shifted(by: Any) -> np.ndarray | float:
            if variable in self.fields:
                values = {name: by_name(state)[name] for name in self.fields}
                return self(x, t, values | {variable: values[variable] + by})
            if variable == "t":
                return self(x, t + by, state)
            moved = x.copy()
            moved[AXES.index(variable)] += by
            return self(moved, t, state)

        return (8 * (shifted(step) - shifted(-step)) - (shifted(2 * step) - shifted(-2 * step))) / (12 * step)


class Constant(Coefficient):
    variables = frozenset()

    def __init__(self, value: float) -> None:
        self.value = float(value)

    def __call__(self, x: np.ndarray, t: float, u: State = None) -> float:
        return self.value

    def __str__(self) -> str:
        return repr(self.value)


class Function(Coefficient):
    """A Python callable. The names of its parameters say what it depends on, as in ``lambda x, t: x * t``."""

    def __init__(self, function: Callable[..., Any], key: str, fields: Collection[str] = ()) -> None:
        try:
            parameters = inspect.signature(function).parameters.values()
        except (TypeError, ValueError):
            raise InputError(f"{key}: cannot read the parameters of {function!r}; wrap it in a lambda") from None
        known = spellings(fields)
        for parameter in parameters:
            named = parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
            if parameter.default is parameter.empty and not (named and parameter.name in known):
                raise InputError(
                    f"{key}: the function has a parameter '{parameter}'; name its parameters among {', '.join(known)}"
                )
        self.function, self.key = function, key
        self.parameters = [parameter.name for parameter in parameters if parameter.default is parameter.empty]
        self._meanings = {name: known[name] for name in self.parameters}
        self.variables = frozenset(self._meanings.values())

    def __call__(self, x: np.ndarray, t: float, u: State = None) -> np.ndarray:
        values = {"x": x[0], "y": x[1], "z": x[2] if len(x) > 2 else np.zeros_like(x[0]), "t": t}
        values |= {name: by_name(u)[name] for name in self.fields}
        arguments = {name: values[variable] for name, variable in self._meanings.items()}
        try:
            return np.asarray(self.function(**arguments), dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(
                f'{self.key}: the function failed with "{error}". It gets whole arrays, so use numpy.sin and '
                "numpy.where rather than math.sin and if"
            ) from error

    def __str__(self) -> str:
        return f"<function of {', '.join(self.parameters)}>"


Data: TypeAlias = float | Callable[..., Any] | Coefficient
"""What a user may give for a coefficient."""


def as_coefficient(data: Data, key: str, allowed: str = "xyzt", fields: Collection[str] = ()) -> Coefficient:
    """Turn what the user gave for the setting `key` into a coefficient of the `allowed` variables and `fields`."""
    if isinstance(data, Coefficient):
        coefficient = data
    elif isinstance(data, Real) and not isinstance(data, bool):
        if not np.isfinite(float(data)):
            raise InputError(f"{key} is {data}; it must be a finite number")
        coefficient = Constant(float(data))
    elif callable(data):
        coefficient = Function(data, key, fields)
    else:
        raise InputError(f"{key} is {data!r}; it must be a number, a function or the result of expression()")
    usable = list(dict.fromkeys([*allowed, *fields]))
    if extra := coefficient.variables - set(usable):
        raise InputError(f"{key} depends on {', '.join(sorted(extra))}; it may only use {', '.join(usable)}")
    return coefficient
