"""The equations of a stationary problem or of the stages of a time step.

For each stage i, with the joint vector z of all fields:

    Σ_j shifts[i, j] · S(t_i, z_j) + K(t_i, z_i) z_i + Bᵀ λ_i = F(t_i, z_i) + carried_i,        B z_i = 0.

S is what the fields store: mass matrices times z, and the enthalpy. A stationary problem is one stage with the shift 0.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..fem.blocks import BlockMatrix
from ..fem.cellwise import Projection
from ..fem.discretisation import Discretisation, State, StateValues
from ..fem.equation import CellCoefficients


@dataclass(frozen=True)
class Stage:
    """A stage's state at its time, with each source's value and the `stiffness` K. `load` is F plus `carried`.

    What is derived from the state on demand holds until its values change; `refreshed` then forgets it.
    """

    time: float
    state: State
    source_values: list[Projection]
    carried: np.ndarray | float
    load: np.ndarray
    coefficients: list[CellCoefficients]
    stiffness: BlockMatrix

    def refreshed(self) -> Stage:
        return replace(self)

    @cached_property
    def values(self) -> StateValues:
        return StateValues(self.state)

    @cached_property
    def rates(self) -> list[Projection]:
        """Of each source, its transfer included. Collective."""
        sources = zip(self.state.discretisation.sources, self.source_values, strict=True)
        return [term.rate(self.time, value, self.values.on(term.site)) for term, value in sources]

    @cached_property
    def _stored_otherwise(self) -> list[Projection]:
        return self.values.stored_otherwise(self.time)

    def stored_otherwise(self, t: float) -> list[Projection]:
        """The part of S(t, z) that is no field's own mass matrix. Collective."""
        varies = any(equation.storage_varies for equation in self.state.discretisation.equations)
        return self.values.stored_otherwise(t) if varies and t != self.time else self._stored_otherwise


@dataclass(frozen=True)
class Linearisation:
    """The Jacobian: block (i, j) is `shifts[i, j]` times `masses[i][j]`, plus `stiffness[i]` on the diagonal.

    It is `symmetric` if each of these matrices is known to be. `sizes` has each field's largest value, if there are
    several groups of fields to weigh against each other.
    """

    shifts: np.ndarray
    stiffness: list[BlockMatrix]
    masses: list[list[BlockMatrix]]
    coefficients: list[list[CellCoefficients]]
    symmetric: bool
    sizes: np.ndarray | None = None

    def block(self, shifts: np.ndarray, i: int, j: int) -> BlockMatrix:
        """With other `shifts`, perhaps."""
        if i != j:
            return self.masses[i][j].times(shifts[i, j])
        return self.stiffness[i].plus(shifts[i, i], self.masses[i][i]) if shifts[i, i] else self.stiffness[i]


def lower_factor(shifts: np.ndarray) -> np.ndarray:
    """L of shifts = L U with a unit diagonal in U. It lets a preconditioner take the stages one by one."""
    lower = shifts.copy()
    for k in range(len(lower) - 1):
        lower[:, k + 1 :] -= np.outer(lower[:, k], lower[k, k + 1 :] / lower[k, k])
    return np.tril(lower)


def are_same(first: BlockMatrix, second: BlockMatrix) -> bool:
    """Whether they are made of the very same objects."""
    ours, theirs = [*first.diagonal, *first.couplings], [*second.diagonal, *second.couplings]
    return len(ours) == len(theirs) and all(a is b for a, b in zip(ours, theirs, strict=True))


def _sum(first: BlockMatrix, second: BlockMatrix | None) -> BlockMatrix:
    return first if second is None else first.plus(1, second)


def evaluate(t: float, state: State, carried: np.ndarray | float = 0.0, frozen: StateValues | None = None) -> Stage:
    """Evaluate the data at the state, but the sources at the `frozen` one if that is given. Collective."""
    discretisation, values = state.discretisation, StateValues(state)
    source_values, load = [], np.zeros(discretisation.size)
    parts = discretisation.split(load)
    for term in discretisation.sources:
        seen = values if frozen is None or term.model.always_implicit else frozen
        source_values.append(term.value_at(t, seen.on(term.site)))
        term.add_load(parts, source_values[-1])
    load += carried
    coefficients = values.coefficients(t)
    stiffness = [each.stiffness(t, data) for each, data in zip(discretisation.equations, coefficients, strict=True)]
    return Stage(t, state, source_values, carried, load, coefficients, BlockMatrix([*stiffness]))


class StageEquations:
    """Residuals and Jacobians for one matrix of `shifts`. Everything is collective."""

    def __init__(self, discretisation: Discretisation, shifts: np.ndarray) -> None:
        self.discretisation, self.shifts = discretisation, shifts
        self.has_constant_storage = all(equation.has_constant_storage for equation in discretisation.equations)
        self._seen: tuple[BlockMatrix, BlockMatrix] | None = None
        self._shifted: BlockMatrix | None = None
        self._constant_mass: BlockMatrix | None = None

    def _single_image(self, stage: Stage) -> np.ndarray:
        """The matrices are summed only once they come again: for a single product that costs time and memory."""
        apply, shift, values = self.discretisation.apply, self.shifts[0, 0], stage.state.values
        if not shift:
            return apply(stage.stiffness, values)
        mass, seen = self.discretisation.mass(stage.time), self._seen
        if seen is None or not (are_same(seen[0], stage.stiffness) and are_same(seen[1], mass)):
            self._seen, self._shifted = (stage.stiffness, mass), None
            return apply(stage.stiffness, values) + shift * apply(mass, values)
        self._shifted = self._shifted or stage.stiffness.plus(shift, mass)
        return apply(self._shifted, values)

    def _images(self, stages: Sequence[Stage]) -> list[np.ndarray]:
        """By stage, K z plus the shifted products with the fields' own mass matrices."""
        if len(stages) == 1:
            return [self._single_image(stages[0])]
        values = np.array([stage.state.values for stage in stages])
        conducted = self._products([stage.stiffness for stage in stages], values)
        stored = self._products([self.discretisation.mass(stage.time) for stage in stages], self.shifts @ values)
        return list(conducted + stored)

    def _products(self, matrices: list[BlockMatrix], vectors: np.ndarray) -> np.ndarray:
        if all(are_same(matrices[0], matrix) for matrix in matrices[1:]):
            return self.discretisation.apply_to_several(matrices[0], vectors)
        return np.array([self.discretisation.apply(*each) for each in zip(matrices, vectors, strict=True)])

    def residuals(self, stages: Sequence[Stage]) -> list[np.ndarray]:
        """This rank's shares of the right-hand side minus the left-hand side, Dirichlet rows included."""
        discretisation, residuals = self.discretisation, []
        for i, (stage, image) in enumerate(zip(stages, self._images(stages), strict=True)):
            residual = stage.load - image
            if not self.discretisation.stores_plainly:
                residual -= discretisation.load(self.stored_otherwise(self.shifts[i], stages, stage.time))
            residuals.append(discretisation.subtract_multiplier_loads(residual, stage.state.multiplier))
        return residuals

    def stored_otherwise(self, weights: np.ndarray, stages: Sequence[Stage], t: float) -> list[Projection]:
        """The weighted sum over the stages, by equation."""
        by_equation = zip(*(stage.stored_otherwise(t) for stage in stages), strict=True)
        return [
            Projection.exactly(sum(weight * each.polynomial for weight, each in zip(weights, stored, strict=True)))
            for stored in by_equation
        ]

    def linearised(self, stages: Sequence[Stage], explicit: bool) -> Linearisation:
        """With `explicit`, sources that are frozen have no slope."""
        stiffness = [stage.stiffness for stage in stages]
        if not self.discretisation.is_linear:
            stiffness = [self._with_slopes(stage.stiffness, stage, explicit) for stage in stages]
        masses = self._masses(stages)
        transports = any(equation.diffusion.variables for equation in self.discretisation.equations)
        symmetric = not (transports or stiffness[0].couplings or masses[0][0].couplings)
        return Linearisation(self.shifts, stiffness, masses, [stage.coefficients for stage in stages], symmetric)

    def _masses(self, stages: Sequence[Stage]) -> list[list[BlockMatrix]]:
        """Matrices that are equal are the same object."""
        discretisation, count = self.discretisation, len(stages)
        if self.has_constant_storage:
            if self._constant_mass is None:
                self._constant_mass = _sum(discretisation.mass(stages[0].time), self._storage_slopes(stages[0]))
            return [[self._constant_mass] * count] * count
        storage = [self._storage_slopes(stage) for stage in stages]
        if not any(each.mass_varies for each in discretisation.equations):
            return [[_sum(discretisation.mass(stages[0].time), slopes) for slopes in storage]] * count
        return [[_sum(discretisation.mass(stage.time), slopes) for slopes in storage] for stage in stages]

    def _storage_slopes(self, stage: Stage) -> BlockMatrix | None:
        if self.discretisation.stores_plainly:
            return None
        slopes = BlockMatrix([None] * len(self.discretisation.equations))
        for equation in self.discretisation.equations:
            equation.add_storage_slopes(slopes, stage.time, stage.values.on(equation.site))
        return slopes

    def _with_slopes(self, matrix: BlockMatrix, stage: Stage, explicit: bool) -> BlockMatrix:
        jacobian = BlockMatrix([*matrix.diagonal], [*matrix.couplings])
        for equation in self.discretisation.equations:
            equation.add_diffusion_slopes(jacobian, stage.time, stage.values.on(equation.site))
        for term in self.discretisation.sources:
            if term.depends_on_state and (not explicit or term.model.always_implicit):
                term.subtract_slopes(jacobian, stage.time, stage.values.on(term.site))
        return jacobian
