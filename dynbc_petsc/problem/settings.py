"""How a problem is discretised, adapted and recorded."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..parallel.errors import InputError
from .checks import check_choice, check_count, check_number, check_point
from .defaults import DefaultNumber, DefaultWord

LAGRANGE = ("P1", "P2", "P3", "P4")
BULK_ELEMENTS = (*LAGRANGE, *(f"{name}+B" for name in LAGRANGE))
MOST_STEPS = 1_000_000_000
_FAMILIES = ("radau2a", "radau1a", "gauss")
MULTISTEP = ("bdf-2", "bdf-3", "bdf-4", "bdf-5")
METHODS = ("euler", *(f"{family}-{stages}" for family in _FAMILIES for stages in (1, 2, 3)), "sdirk-2", *MULTISTEP)


@dataclass(frozen=True, kw_only=True)
class Accuracy:
    """The `error` that is accepted, in the field's own units, or `relative` to the field's range.

    `error` may be a table by field. `relative` then serves the fields that it leaves out.
    """

    error: float | Mapping[str, float] | None = None
    relative: float | None = None

    def __post_init__(self) -> None:
        if self.error is None and self.relative is None:
            raise InputError("[accuracy] needs an error, such as error = 0.1, or a share, such as relative = 0.01")
        if isinstance(self.error, Mapping):
            for name, error in self.error.items():
                check_number(f"accuracy.error.{name}", error, positive=True)
        elif self.error is not None:
            check_number("accuracy.error", self.error, positive=True)
            if self.relative is not None:
                raise InputError("give accuracy.error or accuracy.relative, not both")
        if self.relative is not None:
            check_number("accuracy.relative", self.relative, positive=True)
            if self.relative >= 1:
                raise InputError(f"accuracy.relative is {self.relative:g}; it is a share, so 1% is 0.01")


@dataclass(frozen=True, kw_only=True)
class Elements:
    """The spaces of u, p and λ. The case file's key `lambda` is `multiplier` here."""

    u: str = DefaultWord("P1")
    p: str = DefaultWord("P1")
    multiplier: str = DefaultWord("P1")

    def __post_init__(self) -> None:
        check_choice("elements.u", self.u, BULK_ELEMENTS)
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

    With an accuracy they always are, and `step` may be left out.

    `hit` lists times that a step must end on. `sources` says how sources that depend on u or p are treated.
    """

    start: float = 0.0
    end: float
    step: float | None = None
    method: str = DefaultWord("euler")
    tolerance: float | None = None
    max_step: float | None = None
    hit: Sequence[float] = ()
    sources: str = "implicit"

    def __post_init__(self) -> None:
        check_number("time.start", self.start)
        check_number("time.end", self.end)
        if self.end <= self.start:
            raise InputError(f"time.end is {self.end}; it must be later than time.start, {self.start}")
        check_number("time.step", self.first_step, positive=True)
        if self.first_step < 1e-14 * max(abs(self.start), abs(self.end)):
            raise InputError(f"time.step is {self.first_step}, too short to tell times near {self.end} apart")
        check_choice("time.method", self.method, METHODS)
        check_choice("time.sources", self.sources, ("implicit", "explicit"))
        for key, value in ("tolerance", self.tolerance), ("max_step", self.max_step):
            if value is not None:
                check_number(f"time.{key}", value, positive=True)
        for time in self.hit:
            check_number("an entry of time.hit", time)

    @property
    def first_step(self) -> float:
        return (self.end - self.start) / 100 if self.step is None else self.step

    def check_steps(self, automatic: bool) -> None:
        if automatic and self.method in MULTISTEP:
            raise InputError(
                f'time.method = "{self.method}" takes constant steps, but time.tolerance and [accuracy] choose their '
                'own; with these, take "sdirk-2" or "radau2a-2"'
            )
        longest = {"max_step": self.max_step} if automatic else {"step": self.step, "max_step": self.max_step}
        for key, length in longest.items():
            if length is not None and (count := (self.end - self.start) / length) > MOST_STEPS:
                raise InputError(f"time.{key} = {length:g} would take {count:.3g} steps; the limit is {MOST_STEPS:,}")


@dataclass(frozen=True, kw_only=True)
class Adapt:
    """`estimate_every` thins out the estimator between the first and the last step; 0 for none.

    "predictive" `marking` bisects cells as often as the tolerance is likely to need, and ahead of moving sources.

    A "tied" `surface` is never refined by itself, and so stays the trace of the bulk mesh.
    """

    strategy: str = "doerfler"
    fraction: float = DefaultNumber(0.25)
    tolerance: float | None = None
    max_dofs: int | None = None
    max_levels: int | None = None
    coarsen: str = "both"
    weights: str = DefaultWord("standard")
    boundary_share: str = "bulk"
    surface: str = DefaultWord("separate")
    estimate_every: int = 1
    marking: str = DefaultWord("fraction")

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
        check_choice("adapt.marking", self.marking, ("fraction", "predictive"))
        is_fixed = self.strategy == "none" and self.tolerance is None
        if self.estimate_every != 1 and not (is_fixed or (self.predicts and self.estimate_every > 1)):
            raise InputError(
                'adapt.estimate_every needs adapt.strategy = "none" and no adapt.tolerance; '
                'above 1, adapt.marking = "predictive" will do too'
            )

    @property
    def predicts(self) -> bool:
        return self.strategy == "doerfler" and self.marking == "predictive"


@dataclass(frozen=True, kw_only=True)
class Output:
    """With `directory` None, nothing is written. `wall_time` is in seconds. Each of the `lines` has two ends."""

    directory: str | os.PathLike[str] | None = "results"
    every: int = 1
    probes: Sequence[Sequence[float]] = ()
    lines: Sequence[Sequence[Sequence[float]]] = ()
    heat_flux: bool = True
    checkpoint_every: int = 0
    wall_time: float | None = None

    def __post_init__(self) -> None:
        check_count("output.every", self.every)
        check_count("output.checkpoint_every", self.checkpoint_every)
        for probe in self.probes:
            check_point("an entry of output.probes", probe)
        for line in self.lines:
            if len(line) != 2:
                raise InputError(f"an entry of output.lines is {line!r}; it must have two ends, as in [[0, 0], [1, 0]]")
            for end in line:
                check_point("an end of an entry of output.lines", end)
        if self.wall_time is not None:
            check_number("output.wall_time", self.wall_time, positive=True)
