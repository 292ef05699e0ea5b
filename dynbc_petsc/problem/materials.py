"""Materials, and the exchange of heat with the surroundings."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from ..parallel.errors import InputError
from .checks import check_number
from .coefficient import Data

Tensor: TypeAlias = Data | Sequence[Data] | Sequence[Sequence[Data]]
"""One coefficient, one for each axis, or a symmetric matrix."""


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple | np.ndarray)


def tensor_entries(value: Any, key: str) -> Iterator[tuple[tuple[int, int], Data]]:
    """The entries on and above the diagonal of a list or a matrix, each with its row and column."""
    size = len(value)
    if size in (2, 3) and not any(map(is_list, value)):
        yield from (((axis, axis), value[axis]) for axis in range(size))
        return
    if size not in (2, 3) or not all(is_list(row) and len(row) == size for row in value):
        raise InputError(f"{key} must be one value, a list of one value per axis, or a square matrix of 2 or 3 rows")
    for row, column in zip(*np.triu_indices(size), strict=True):
        above, below = value[row][column], value[column][row]
        numbers = isinstance(above, Real) and isinstance(below, Real)
        if not (np.isclose(above, below, rtol=1e-9, atol=0) if numbers else above == below):
            raise InputError(f"{key} is not symmetric: it has {above} and {below} across its diagonal")
        yield (int(row), int(column)), above


@dataclass(frozen=True, kw_only=True)
class Material:
    """`latent_heat` is per mass, and is taken up evenly between the two temperatures of `melting`."""

    conductivity: Tensor
    density: Data | None = None
    specific_heat: Data | None = None
    latent_heat: float | None = None
    melting: Sequence[float] | None = None

    def check(self, table: str) -> None:
        if (self.latent_heat is None) != (self.melting is None):
            raise InputError(f"{table} needs latent_heat and melting together, as in melting = [1356, 1358]")
        if self.melting is None:
            return
        check_number(f"{table}.latent_heat", self.latent_heat, positive=True)
        if not is_list(self.melting) or len(self.melting) != 2:
            raise InputError(f"{table}.melting is {self.melting!r}; it must list two temperatures")
        for temperature in self.melting:
            check_number(f"an entry of {table}.melting", temperature)
        if self.melting[0] >= self.melting[1]:
            raise InputError(
                f"{table}.melting is {list(self.melting)}; the second temperature must be the higher one. "
                "For a pure substance take a narrow range around its melting point"
            )


@dataclass(frozen=True, kw_only=True)
class Convection:
    """The surface gains coefficient · (ambient − u) per area."""

    coefficient: Data
    ambient: Data


@dataclass(frozen=True, kw_only=True)
class Radiation:
    """The surface gains emissivity · σ · (ambient⁴ − u⁴) per area, in SI units with u in kelvin."""

    emissivity: Data
    ambient: Data
