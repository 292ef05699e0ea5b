"""What the names of the history's columns say. These functions take one row, or whole columns."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, TypeVar

T = TypeVar("T")


def with_prefix(columns: Mapping[str, T], prefix: str) -> dict[str, T]:
    """The columns whose names start with `prefix`, by the rest of their names."""
    return {name.removeprefix(prefix): value for name, value in columns.items() if name.startswith(prefix)}


def field_names(columns: Mapping[str, Any]) -> list[str]:
    return [name for name in with_prefix(columns, "dofs_") if name != "lambda"]


def unknowns(columns: Mapping[str, Any]) -> Any:
    """Of all fields and multipliers."""
    return sum(with_prefix(columns, "dofs_").values())


def probe_names(columns: Mapping[str, Any]) -> list[str]:
    return [name for name in columns if re.match(r"probe_\d", name)]
