"""Defaults for the options database that give way to the user's options, and stages for -log_view."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import ContextDecorator, contextmanager
from functools import cache, cached_property

from petsc4py import PETSc


def option(name: str) -> str | None:
    """The value that the user gave for `name`, or None."""
    database = PETSc.Options()
    return database.getString(name, "") if database.hasName(name) else None


@contextmanager
def default_options(defaults: Mapping[str, object]) -> Iterator[None]:
    """Within the block, the database holds those of `defaults` that the user has not set."""
    database = PETSc.Options()
    added = [name for name in defaults if not database.hasName(name)]
    for name in added:
        database.setValue(name, defaults[name])
    try:
        yield
    finally:
        for name in added:
            database.delValue(name)


@contextmanager
def hidden_option(name: str) -> Iterator[None]:
    """Within the block, the database lacks the user's option `name`, which the caller honours itself."""
    if (value := option(name)) is None:
        yield
        return
    PETSc.Options().delValue(name)
    try:
        yield
    finally:
        PETSc.Options().setValue(name, value)
        option(name)  # This marks it as used.


class _Booking(ContextDecorator):
    def __init__(self, name: str) -> None:
        self._name = name

    @cached_property
    def _stage(self) -> PETSc.LogStage:
        return PETSc.Log.Stage(self._name)

    def __enter__(self) -> None:
        self._stage.push()

    def __exit__(self, *failure: object) -> None:
        self._stage.pop()


@cache
def stage(name: str) -> _Booking:
    """Book the block, or the decorated function, to a stage of -log_view."""
    return _Booking(name)
