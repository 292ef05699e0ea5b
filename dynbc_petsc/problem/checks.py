"""Checks of single settings. Messages name the key as the case file spells it."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import is_dataclass
from numbers import Integral, Real

from ..parallel.errors import InputError


def suggestion(word: str, known: Iterable[str]) -> str:
    """A hint at the nearest of the `known` words, to append to a message; empty if none is near."""
    nearest = difflib.get_close_matches(word, list(known), n=1)
    return f" (did you mean '{nearest[0]}'?)" if nearest else ""


def check_choice(key: str, value: object, choices: Iterable[str]) -> None:
    choices = list(choices)
    if value not in choices:
        raise InputError(f"{key} is {value!r}{suggestion(str(value), choices)}; choose one of {', '.join(choices)}")


def check_number(key: str, value: object, positive: bool = False) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{key} is {value!r}; it must be a finite number")
    if positive and value <= 0:
        raise InputError(f"{key} is {value!r}; it must be positive")


def check_count(key: str, value: object, least: int = 0) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise InputError(f"{key} is {value!r}; it must be a whole number, at least {least}")


def check_point(key: str, value: object, sizes: tuple[int, ...] = (2, 3)) -> None:
    if isinstance(value, str) or not isinstance(value, Iterable) or len(list(value)) not in sizes:
        raise InputError(f"{key} is {value!r}; it must be a list of {' or '.join(map(str, sizes))} coordinates")
    for coordinate in value:
        check_number(f"a coordinate of {key}", coordinate)


def check_kind(key: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{key} is {value!r}; it must be made with {kind.__name__}(...)")


def settings_in(value: object, key: str = "") -> Iterator[tuple[str, object]]:
    """Each single value in a problem or in one of its tables, with its dotted key."""
    entries = vars(value) if is_dataclass(value) else value
    if isinstance(entries, Mapping):
        for name, entry in entries.items():
            yield from settings_in(entry, f"{key}.{name}" if key else name)
    elif isinstance(entries, list | tuple):
        for entry in entries:
            yield from settings_in(entry, key)
    else:
        yield key, value
