"""The state that a time step starts from: the initial data, or the result of the step before."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from ..parallel.options import stage
from . import _several
from .cellwise import Projection, added
from .discretisation import Discretisation, State
from .equation import Equation
from .projection import project
from .transfer import CellwiseState, Overlap


def _stored(discretisation: Discretisation, t: float, fields: list[Projection]) -> list[Projection]:
    stored = []
    for equation, own in zip(discretisation.equations, fields, strict=True):
        amount = equation.stored_otherwise(t, lambda name: fields[discretisation.model.numbers[name]])
        if equation.capacity is not None:
            plain = equation.weighted(equation.capacity.at(t), own)
            amount = plain if equation.stores_plainly else plain.plus(amount)
        stored.append(amount)
    return stored


class PreviousState(ABC):
    """A state that can be asked for on any meshes. Methods are collective."""

    def __init__(self) -> None:
        self._latest: tuple[Discretisation, list[Projection]] | None = None

    @abstractmethod
    def _project(self, discretisation: Discretisation) -> list[Projection]: ...

    def projections(self, discretisation: Discretisation) -> list[Projection]:
        """The fields, with what the cells cannot hold of them."""
        if self._latest is None or self._latest[0] is not discretisation:
            self._latest = discretisation, self._project(discretisation)
        return self._latest[1]

    def stored(self, discretisation: Discretisation, t: float) -> list[Projection]:
        """By equation: capacities times fields, and the enthalpy."""
        return _stored(discretisation, t, self.projections(discretisation))

    def load(self, discretisation: Discretisation, t: float) -> np.ndarray:
        """∫ stored · v for the joint basis."""
        return discretisation.load(self.stored(discretisation, t))

    def guess(self, discretisation: Discretisation) -> State:
        """A state near this one, which need not meet the constraints."""
        values = [
            equation.space.average(projection.polynomial, equation.present)
            for equation, projection in zip(discretisation.equations, self.projections(discretisation), strict=True)
        ]
        return State(discretisation, np.concatenate(values), np.zeros(discretisation.multiplier_size))

    def state_in(self, discretisation: Discretisation) -> State | None:
        """The state itself, if it is a function of these spaces that meets their constraints."""
        return None


class InitialData(PreviousState):
    def __init__(self, t: float) -> None:
        super().__init__()
        self.t = t

    def _project(self, discretisation: Discretisation) -> list[Projection]:
        projections = []
        for equation in discretisation.equations:
            own = project(equation.model.initial, equation.mesh, equation.degree, self.t)
            if (inherits := equation.model.initial_from_bulk) is not None:
                cells = inherits[equation.mesh.labels]
                own = own.times(~cells).plus(self.of_tied_field(discretisation, equation).times(cells))
            projections.append(own)
        return projections

    def of_tied_field(self, discretisation: Discretisation, surface: Equation) -> Projection:
        """The initial data of the bulk field that `surface` is tied to, on the surface's cells."""
        pair, bulk = discretisation.pair, next(tie.bulk for tie in discretisation.ties if tie.surface is surface)
        by_region = copy.copy(pair.surface)
        by_region.labels = pair.hosts.star.fetch(pair.bulk.labels[pair.trace.cells])[pair.hosts.of_cells]
        return project(bulk.model.initial, by_region, surface.degree, self.t)


class ComputedState(PreviousState):
    """A state on its own meshes. On others it enters by exact integrals over the overlap."""

    def __init__(self, state: State) -> None:
        super().__init__()
        self.state = state

    def state_in(self, discretisation: Discretisation) -> State | None:
        return self.state if discretisation is self.state.discretisation else None

    @stage("Transfer")
    def _project(self, discretisation: Discretisation) -> list[Projection]:
        if self.state_in(discretisation):
            return [Projection.exactly(cellwise) for cellwise in self.state.cellwise()]
        cellwise = CellwiseState.of(self.state)  # It is cheap to make, and large to keep.
        overlaps = cellwise.overlaps(discretisation)
        self._multiplier = cellwise.multiplier_on(discretisation, overlaps)
        if not all(map(_transfers_exactly, discretisation.equations)):
            self._overlaps = overlaps
        return [
            overlaps.of(field).projection(old)
            for field, old in zip(discretisation.model.fields, cellwise.fields, strict=True)
        ]

    def stored(self, discretisation: Discretisation, t: float) -> list[Projection]:
        stored, old = super().stored(discretisation, t), self.state.discretisation
        inexact = [] if discretisation is old else [each for each in old.equations if not _transfers_exactly(each)]
        if inexact:
            exact = _stored(old, t, [Projection.exactly(cellwise) for cellwise in self.state.cellwise()])
            for equation in inexact:
                stored[equation.number] = self._conserved(equation, stored[equation.number], exact[equation.number])
        return stored

    def _conserved(self, equation: Equation, on_new_cells: Projection, on_old_cells: Projection) -> Projection:
        """What the new cells store of the projected fields, corrected so that each old cell's content is kept."""
        forth = self._overlaps.of(equation.model)
        pair = self.state.discretisation.pair
        source = (pair.bulk_tree if equation.model.in_bulk else pair.surface_tree).leaves
        transferred = forth.polynomial(on_old_cells.polynomial)
        if source.lineage is not forth.target.lineage:  # There is no way back past a change of the roots.
            return Projection(transferred, on_new_cells.remainder)
        # A merged cell keeps too little of the fields to weigh them, so that is done on the old cells.
        polynomial = np.where(forth.merged()[:, None], transferred, added(0 * transferred, on_new_cells.polynomial))
        merged_means = Overlap(forth.target, source).polynomial(np.ascontiguousarray(polynomial[:, :1]))
        polynomial[:, :1] += forth.polynomial(on_old_cells.polynomial[:, :1] - merged_means)
        return Projection(polynomial, on_new_cells.remainder)

    def load(self, discretisation: Discretisation, t: float) -> np.ndarray:
        return self.state.stored(t) if self.state_in(discretisation) else super().load(discretisation, t)

    def guess(self, discretisation: Discretisation) -> State:
        if self.state_in(discretisation):
            return self.state.copy()
        values = super().guess(discretisation).values
        return State(discretisation, values, self._multiplier.copy())


class _Combination(PreviousState):
    """Of what some states store, where that is not linear in them."""

    def __init__(self, weights: Sequence[float], states: Sequence[State]) -> None:
        super().__init__()
        self._terms = list(zip(weights, map(ComputedState, states), strict=True))

    def _sum(self, of: Callable[[PreviousState], list[Projection]]) -> list[Projection]:
        terms = ([projection.times(weight) for projection in of(each)] for weight, each in self._terms)
        return [reduce(Projection.plus, of_equation) for of_equation in zip(*terms, strict=True)]

    def _project(self, discretisation: Discretisation) -> list[Projection]:
        return self._sum(lambda each: each.projections(discretisation))

    def stored(self, discretisation: Discretisation, t: float) -> list[Projection]:
        return self._sum(lambda each: each.stored(discretisation, t))


def combined(weights: Sequence[float], states: Sequence[State]) -> PreviousState:
    """What stores the weighted sum of what the `states` store. They share their spaces."""
    if any(field.enthalpy for field in states[0].discretisation.model.fields):
        return _Combination(weights, states)
    values = _several.combination(weights, [each.values for each in states])
    return ComputedState(State(states[0].discretisation, values, states[-1].multiplier))  # Multipliers store nothing.


def _transfers_exactly(equation: Equation) -> bool:
    """Whether weighing the projected fields is the same as projecting the weighed ones."""
    varying = (capacity.variables - {"t"} for capacity in equation.model.capacities.values())
    return equation.enthalpy is None and not any(varying)
