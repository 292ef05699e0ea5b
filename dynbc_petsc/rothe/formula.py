"""What a time method does in one step: its tableau, and the state that it starts from."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

from ..fem.discretisation import State
from ..fem.previous import ComputedState, PreviousState, combined
from .bdf import bdf
from .control import Interval
from .tableaux import Tableau, tableau
from .trajectory import Trajectory


@dataclass(frozen=True)
class Formula:
    """A multistep formula starts from a combination of `earlier` states, which `extrapolation` continues to its end."""

    interval: Interval
    tableau: Tableau
    previous: PreviousState
    explicit: bool
    earlier: list[State] = field(default_factory=list)
    extrapolation: list[float] = field(default_factory=list)

    @cached_property
    def predicted(self) -> PreviousState:
        """What `explicit` sources see: the earlier states extrapolated, or else the state at the start."""
        return ComputedState(State.combination(self.extrapolation, self.earlier)) if self.earlier else self.previous

    @property
    def times(self) -> list[float]:
        return [self.interval.at(share) for share in self.tableau.c.tolist()]


class Method:
    """One of `time.method`. Its steps have the `tableau`, and build on so many `earlier_states`."""

    def __init__(self, name: str, explicit: bool = False) -> None:
        self._bdf, self.explicit = bdf(name), explicit
        self.tableau = tableau(name) if self._bdf is None else self._bdf.tableau
        self.earlier_states = 1 if self._bdf is None else self._bdf.order

    @property
    def one_step(self) -> Tableau:
        """For a step that can build on no earlier ones."""
        return self.tableau if self._bdf is None else self._bdf.starter

    def formula(self, trajectory: Trajectory, interval: Interval) -> Formula:
        previous, chosen = trajectory.previous, self.one_step
        if self._bdf is None:
            # Gauss would carry a rough state's fast components along for good, and the steps would stay short.
            chosen = chosen.damping if interval.rough else chosen
            return Formula(interval, chosen, previous, self.explicit)
        if not (earlier := trajectory.evenly_spaced(self.earlier_states, interval)):
            # A lagging source would cost a starter of more than first order its order.
            return Formula(interval, chosen, previous, self.explicit and chosen.order == 1)
        start = combined(self._bdf.weights, earlier)
        return Formula(interval, self.tableau, start, self.explicit, earlier, self._bdf.extrapolation)
