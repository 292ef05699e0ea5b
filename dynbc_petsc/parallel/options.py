"""Defaults for the options database that give way to the user's options, and stages for -log_view."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache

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


@cache
def _stage(name: str) -> PETSc.LogStage:
    return PETSc.Log.Stage(name)


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Book the block, or the decorated function, to a stage of -log_view."""
    _stage(name).push()
    try:
        yield
    finally:
        _stage(name).pop()
