"""How a problem is discretised, adapted and recorded."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass

from ..parallel.errors import InputError
from .checks import check_choice, check_count, check_number, check_point

LAGRANGE = ("P1", "P2", "P3", "P4")
METHODS = ("euler", *(f"{family}-{stages}" for family in ("radau2a", "radau1a", "gauss") for stages in (1, 2, 3)))


@dataclass(frozen=True, kw_only=True)
class Elements:
    """The spaces of u, p and λ. The case file's key `lambda` is `multiplier` here."""

    u: str = "P1"
    p: str = "P1"
    multiplier: str = "P1"

    def __post_init__(self) -> None:
        check_choice("elements.u", self.u, (*LAGRANGE, *(f"{name}+B" for name in LAGRANGE)))
        check_choice("elements.p", self.p, LAGRANGE)
        check_choice("elements.lambda", self.multiplier, (*LAGRANGE, "DG0", "DG1", "DG2", "DG3"))

    def __str__(self) -> str:
        return f"{self.u}/{self.p}/{self.multiplier}"

    @property
    def degrees(self) -> tuple[int, int, int]:
        return int(self.u[1]), int(self.p[1]), int(self.multiplier[-1])

    @property
    def bubbles(self) -> bool:
        return self.u.endswith("+B")

    @property
    def discontinuous(self) -> bool:
        return self.multiplier.startswith("DG")


@dataclass(frozen=True, kw_only=True)
class Time:
    """With a `tolerance` the steps are chosen automatically, and `step` is the first one.

    `hit` lists times that a step must end on. `sources` says how sources that depend on u or p are treated.
    """

    start: float = 0.0
    end: float
    step: float
    method: str = "euler"
    tolerance: float | None = None
    max_step: float | None = None
    hit: Sequence[float] = ()
    sources: str = "implicit"

    def __post_init__(self) -> None:
        check_number("time.start", self.start)
        check_number("time.end", self.end)
        check_number("time.step", self.step, positive=True)
        if self.end <= self.start:
            raise InputError(f"time.end is {self.end}; it must be later than time.start, {self.start}")
        if self.step < 1e-14 * max(abs(self.start), abs(self.end)):
            raise InputError(f"time.step is {self.step}, too short to tell times near {self.end} apart")
        check_choice("time.method", self.method, METHODS)
        check_choice("time.sources", self.sources, ("implicit", "explicit"))
        for key, value in ("tolerance", self.tolerance), ("max_step", self.max_step):
            if value is not None:
                check_number(f"time.{key}", value, positive=True)
        for time in self.hit:
            check_number("an entry of time.hit", time)


@dataclass(frozen=True, kw_only=True)
class Adapt:
    """`estimate_every` thins out the estimator between the first and the last step on a fixed mesh; 0 for none.

    A "tied" `surface` is never refined by itself, and so stays the trace of the bulk mesh.
    """

    strategy: str = "doerfler"
    fraction: float = 0.25
    tolerance: float | None = None
    max_dofs: int | None = None
    max_levels: int | None = None
    coarsen: str = "both"
    weights: str = "standard"
    boundary_share: str = "bulk"
    surface: str = "separate"
    estimate_every: int = 1

    def __post_init__(self) -> None:
        check_choice("adapt.strategy", self.strategy, ("doerfler", "uniform", "none"))
        check_number("adapt.fraction", self.fraction, positive=True)
        if self.fraction > 1:
            raise InputError(f"adapt.fraction is {self.fraction}; it is a share, at most 1")
        if self.tolerance is not None:
            check_number("adapt.tolerance", self.tolerance, positive=True)
        if self.max_dofs is not None:
            check_count("adapt.max_dofs", self.max_dofs, 1)
        if self.max_levels is not None:
            check_count("adapt.max_levels", self.max_levels)
        check_choice("adapt.coarsen", self.coarsen, ("both", "surface", "none"))
        check_choice("adapt.weights", self.weights, ("standard", "robust"))
        check_choice("adapt.boundary_share", self.boundary_share, ("bulk", "paper"))
        check_choice("adapt.surface", self.surface, ("separate", "tied"))
        check_count("adapt.estimate_every", self.estimate_every)
        if self.estimate_every != 1 and (self.strategy != "none" or self.tolerance is not None):
            raise InputError('adapt.estimate_every needs adapt.strategy = "none" and no adapt.tolerance')


@dataclass(frozen=True, kw_only=True)
class Output:
    """With `directory` None, nothing is written. `wall_time` is in seconds."""

    directory: str | os.PathLike[str] | None = "results"
    every: int = 1
    probes: Sequence[Sequence[float]] = ()
    checkpoint_every: int = 0
    wall_time: float | None = None

    def __post_init__(self) -> None:
        check_count("output.every", self.every)
        check_count("output.checkpoint_every", self.checkpoint_every)
        for probe in self.probes:
            check_point("an entry of output.probes", probe)
        if self.wall_time is not None:
            check_number("output.wall_time", self.wall_time, positive=True)
