"""The state that a time step starts from: the initial data, or the fields of the step before."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ..parallel.options import stage
from ..parallel.reductions import largest
from ..problem import Solution, as_coefficient
from .cellwise import Projection, added, product
from .discretisation import Discretisation, Fields
from .equation import Equation
from .projection import Piecewise, project
from .transfer import Carried


def _times_capacity(equation: Equation, t: float, state: Projection) -> Projection:
    capacity = equation.capacity.at(t).polynomial
    return Projection(
        product(equation.mesh.dim, capacity, state.polynomial, equation.degree), capacity[:, 0] ** 2 * state.remainder
    )


class Past(ABC):
    """A state that can be asked for on any meshes. Methods are collective."""

    def __init__(self) -> None:
        self._latest: tuple[Discretisation, list[Projection]] | None = None

    @abstractmethod
    def _project(self, on: Discretisation) -> list[Projection]: ...

    def projections(self, on: Discretisation) -> list[Projection]:
        """u and p, with what the cells of `on` cannot hold of them."""
        if self._latest is None or self._latest[0] is not on:
            self._latest = on, self._project(on)
        return self._latest[1]

    def cellwise(self, on: Discretisation) -> list[np.ndarray]:
        return [projection.polynomial for projection in self.projections(on)]

    def heat(self, on: Discretisation, t: float) -> list[Projection]:
        """Capacity times u and times p."""
        return [
            _times_capacity(equation, t, state)
            for equation, state in zip(on.equations, self.projections(on), strict=True)
        ]

    def load(self, on: Discretisation, t: float) -> np.ndarray:
        """∫ capacity · state · v for the joint basis."""
        return on.joined(lambda equation, heat: equation.space.load(heat.polynomial), self.heat(on, t))

    def guess(self, on: Discretisation) -> Fields:
        """Fields near the state, which need not meet the constraint."""
        values = on.joined(lambda equation, cellwise: equation.space.average(cellwise), self.cellwise(on))
        return Fields(on, values, np.zeros(on.coupling.size))

    def fields_on(self, on: Discretisation) -> Fields | None:
        """The state itself, if it is a function of these spaces that meets their constraint."""
        return None

    def lives_on(self, on: Discretisation) -> bool:
        return self.fields_on(on) is not None


class Initial(Past):
    def __init__(self, solution: Solution, t: float) -> None:
        super().__init__()
        self.t = t
        self.u = as_coefficient(solution.initial, "solution.initial"), "solution.initial"
        self.p = (
            self.u
            if solution.initial_p is None
            else (as_coefficient(solution.initial_p, "solution.initial_p"), "solution.initial_p")
        )

    def _project(self, on: Discretisation) -> list[Projection]:
        counts = on.model.labelling.region_labels, on.model.labelling.part_labels
        return [
            project(Piecewise.uniform(*given, labels), equation.mesh, equation.degree, self.t)
            for given, labels, equation in zip((self.u, self.p), counts, on.equations, strict=True)
        ]

    def mismatch(self, on: Discretisation) -> float:
        """The largest gap between the initial u and p on a surface cell, relative to their size."""
        labels = on.model.labelling.part_labels
        u, p = (
            project(Piecewise.uniform(*given, labels), on.pair.surface, 1, self.t).polynomial
            for given in (self.u, self.p)
        )
        gap, *sizes = largest(on.comm, [np.abs(some).max(initial=0) for some in (added(u, -p), u, p)])
        return gap / max(sizes) if gap and on.pair.surface.global_count else 0.0


class Previous(Past):
    """Fields on their own meshes. On others they enter by exact integrals over the overlap."""

    def __init__(self, fields: Fields) -> None:
        super().__init__()
        self.fields = fields

    @cached_property
    def _carried(self) -> Carried:
        return Carried.of(self.fields)

    def fields_on(self, on: Discretisation) -> Fields | None:
        return self.fields if on is self.fields.on else None

    @stage("Transfer")
    def _project(self, on: Discretisation) -> list[Projection]:
        if self.lives_on(on):
            return [Projection.exactly(cellwise) for cellwise in self.fields.cellwise()]
        self._overlaps = self._carried.overlaps(on)
        return [overlap.projection(old) for overlap, old in zip(self._overlaps, self._carried.cellwise, strict=True)]

    def heat(self, on: Discretisation, t: float) -> list[Projection]:
        heat = super().heat(on, t)
        for field, old in enumerate(self.fields.on.equations):
            if not self.lives_on(on) and old.capacity.piecewise.variables - {"t"}:
                # A merged cell keeps too little of the state to weight it, so that is done on the old cells.
                exact = _times_capacity(old, t, Projection.exactly(self._carried.cellwise[field])).polynomial
                merged = self._overlaps[field].merged()
                heat[field].polynomial[merged] = self._overlaps[field].polynomial(exact)[merged]
        return heat

    def load(self, on: Discretisation, t: float) -> np.ndarray:
        return on.apply_mass(t, self.fields.values) if self.lives_on(on) else super().load(on, t)

    def guess(self, on: Discretisation) -> Fields:
        if self.lives_on(on):
            return Fields(on, self.fields.values.copy(), self.fields.multiplier.copy())
        values = super().guess(on).values
        return Fields(on, values, on.coupling.from_surface(self._overlaps[1].polynomial(self._carried.multiplier)))
