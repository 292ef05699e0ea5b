"""Defaults that act as plain values, and yet can be told from the same value written by the user."""

from __future__ import annotations


class DefaultNumber(float):
    pass


class DefaultWord(str):
    pass


ZERO, ONE = DefaultNumber(0), DefaultNumber(1)


def is_given(value: object) -> bool:
    """Whether the user wrote this value."""
    return value is not None and not isinstance(value, DefaultNumber | DefaultWord)
