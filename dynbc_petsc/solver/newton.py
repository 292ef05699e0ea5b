"""Newton's method for the stages' equations when data depend on the state.

A Jacobian serves further steps of the method, and further steps in time, for as long as the iteration converges fast.
A system keeps it longer, and makes up for its age with the secants of the steps.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..fem.assembly import assemble
from ..fem.blocks import BlockMatrix
from ..fem.discretisation import StateValues
from ..fem.fronts import Abrupt
from ..parallel.errors import SolverError
from ..parallel.reductions import total
from .convergence import TIGHTEST, Convergence
from .linear import LinearSolver, Shares
from .secants import Secants
from .sizes import largest_values
from .stages import Linearisation, Stage, StageEquations, evaluate
from .tolerance import Tolerance

MOST_STEPS, MOST_FAILURES = 200, 15
PATIENCE, SHORT_PATIENCE = 40, 10
"""Steps without progress. Under [accuracy] a shorter step in time is the better cure, unless a front is melting."""
SETTLED = 1e-9
"""A correction below this share of each field's size ends the iteration, even if rounding keeps the residual up."""
IMBALANCE, GROSS_IMBALANCE = 2e-7, 1e-8
"""An early stop may lose these shares of the heat that is stored or supplied in all, or of all that moves."""
PLANNED_STEPS, PLANNED_STEPS_OF_SYSTEM = 4, 6
"""More steps than these cost more than a new Jacobian, which for a system has many blocks and is not symmetric."""
NEWBORN = 30.0
"""A field that is about to grow by more than this, as a reaction's product does from zero, has no scale yet."""
DESCENT = 1e-4
"""The least share of the predicted fall of the residual that a step must deliver."""
SHORTEST = 1e-8
"""The least share of a correction that the backtracking tries."""


class _Correction(NamedTuple):
    """The changes of the stages' values and then of their multipliers, with each field's largest, and its energy."""

    vectors: list[np.ndarray]
    sizes: np.ndarray
    energy: float


class Newton:
    """Improves the states of the `stages` in place, with backtracking. Collective.

    Afterwards, `was_fast` says whether the Jacobian is worth keeping for the next step in time.
    """

    def __init__(
        self, linear: LinearSolver, equations: StageEquations, stages: list[Stage], frozen: StateValues | None
    ) -> None:
        self._linear, self._equations, self.stages, self._frozen = linear, equations, stages, frozen
        self._discretisation = discretisation = equations.discretisation
        self._values = [stage.state.values for stage in stages]
        self._multipliers = [stage.state.multiplier for stage in stages]
        self._stationary, self._is_system = not equations.shifts.any(), len(discretisation.model.groups) > 1
        self._regularisation = discretisation.pair.bulk.diameter**-2
        self._obstacle: str | None = None
        self._residual, self._secants = residual_of(equations, stages), Secants()
        self._age, self.was_fast, self.iterations = 0, True, 0
        self._norm = self._floor = 0.0

    def solve(self, tolerance: Tolerance, keep_jacobian: bool) -> list[Stage]:
        if not (keep_jacobian and self._reuse()):
            self._linearise()
        melts = any(isinstance(field.enthalpy, Abrupt) for field in self._discretisation.model.fields)
        is_patient = self._stationary or melts or tolerance.errors is None
        planned = PLANNED_STEPS_OF_SYSTEM if self._is_system else PLANNED_STEPS
        convergence = Convergence(tolerance, PATIENCE if is_patient else SHORT_PATIENCE, planned)
        steps = failures = 0
        while steps < MOST_STEPS and failures < MOST_FAILURES and not convergence.is_stuck:
            self.was_fast, steps = steps <= planned, steps + 1
            if self._norm <= 10 * self._floor:
                return self.stages
            try:
                correction = self._correction(convergence.linear_reduction, by_secants=self._is_system)
                scales = self._scales()
                if convergence.is_negligible(correction.sizes, correction.energy, scales) and self._is_balanced():
                    return self.stages
                fall, length = self._advance(correction, scales, enough=0.0)
            except SolverError:
                failures += self._age == 0
                self._try_again()
                convergence.interrupt()
                continue
            convergence.take_step(fall, length)
            if fall == 0 or (convergence.is_close and self._is_balanced()):
                return self.stages
            if convergence.is_slow or self._age > planned + 2:
                self._linearise()
            elif length < 1:
                self._secants.forget()
        raise SolverError(f"Newton's method did not converge in {steps} steps{self._cause()}")

    def _reuse(self) -> bool:
        """Whether the last Jacobian serves.

        A field that was next to zero then may have outgrown its scale, and hide the others in the residual's norm. Only
        a direct solver does not go by that norm.
        """
        self._linear.reconsider()
        self._age = 1
        try:
            self._load()
        except SolverError:
            return False
        if not self._is_system or self._norm < 1:
            return True
        self._floor = 0.0
        return self._linear.saddle.is_direct

    def _cause(self) -> str:
        cause = "" if self._obstacle is None else f"; on the way, {self._obstacle}"
        return f"{cause}; there may be no solution, or none near the initial values" if self._stationary else cause

    def _try_again(self) -> None:
        """With a new Jacobian, and then a new preconditioner, since that may stem from a very different state.

        A stationary problem's Jacobian may also be singular, as that of the source 1 − u⁴ is at 0, and the way out need
        not lead downhill. Nor need that of a fast reaction whose step has overdrawn a substance; it may lead far up.
        """
        if not self._age:
            self._linearise(afresh=True, regularised=self._stationary)
            enough = np.inf if self._is_system and not self._stationary else 2.0
            self._advance(self._correction(TIGHTEST), self._scales(), enough)
        self._linearise()

    def _is_balanced(self) -> bool:
        """What reactions conserve among several fields is linear, and every full step keeps it. Heat is not."""
        discretisation, counted = self._discretisation, self._linear.layout.unknowns.nodal
        if self._is_system and not any(each.enthalpy for each in discretisation.equations):
            return True
        sums = np.zeros((3, len(self.stages), len(discretisation.slices)))
        for i, (stage, residual) in enumerate(zip(self.stages, self._residual.fields, strict=True)):
            gain = stage.load - stage.carried - discretisation.apply(stage.stiffness, stage.state.values)
            for number, part in enumerate(discretisation.slices):
                free = counted[part]
                sums[:, i, number] = residual[part] @ free, gain[part] @ free, np.abs(gain[part]).sum()
        sums = total(discretisation.comm, sums)
        supplied = 0.0 if self._is_system else self._largest_supply()
        for group in discretisation.model.groups:
            lost, net, gross = sums[:, :, group].sum(axis=2)
            largest_term = max(net.min(), -net.max(), supplied)
            if np.abs(lost).max() > max(IMBALANCE * largest_term, GROSS_IMBALANCE * gross.max()):
                return False
        return True

    def _largest_supply(self) -> float:
        """What one source gives or takes in all, at least, in each stage."""
        volumes = [term.mesh.volumes for term in self._discretisation.sources]
        sums = np.zeros((len(self.stages), len(volumes)))
        for row, stage in zip(sums, self.stages, strict=True):
            row[:] = [np.sum(rate.polynomial[:, 0] * each) for rate, each in zip(stage.rates, volumes, strict=True)]
        return np.abs(total(self._discretisation.comm, sums)).min(axis=0).max(initial=0)

    def _scales(self) -> np.ndarray:
        sizes = np.maximum(largest_values(self._discretisation, self._values), self._linear.saddle.field_sizes)
        return np.maximum(sizes, 1e-280)

    def _linearise(self, afresh: bool = False, regularised: bool = False) -> None:
        self._secants.forget()
        jacobian = self._equations.linearised(self.stages, explicit=self._frozen is not None)
        if regularised:
            jacobian = self._regularised(jacobian)
        self._linear.set_matrix(jacobian, self.stages, afresh=afresh)
        self._linear.reconsider()
        self._age = 0
        self._load()

    def _load(self) -> None:
        self._floor = self._linear.floor(self.stages)
        self._norm = self._linear.load(self._residual)

    def _regularised(self, jacobian: Linearisation) -> Linearisation:
        """By a reaction as strong as the diffusion across the domain at first, then ever weaker."""
        sinks = BlockMatrix(
            [
                assemble(equation.space, (), coefficients.diffusion.mean[:, None]) if equation.model.in_bulk else None
                for equation, coefficients in zip(self._discretisation.equations, jacobian.coefficients[0], strict=True)
            ]
        )
        strength, self._regularisation = self._regularisation, self._regularisation / 10
        return replace(jacobian, stiffness=[each.plus(strength, sinks) for each in jacobian.stiffness])

    def _correction(self, reduction: float, by_secants: bool = False) -> _Correction:
        """For the loaded residual. One that is improved `by_secants` must be the next step."""
        linear, solver = self._linear, self._linear.saddle
        given = solver.right_side.copy()
        linear.correct(Tolerance(reduction, np.inf), 0.0, recycle=False)
        self.iterations = max(self.iterations, linear.iterations)
        energy = abs(given.dot(linear.saddle.solution)) ** 0.5 if linear.saddle is solver else np.inf
        if by_secants:
            self._secants.improve(linear.saddle)
        values, multipliers = ([np.zeros_like(each) for each in some] for some in (self._values, self._multipliers))
        linear.saddle.add_solution(values, multipliers)
        if linear.saddle is not solver:
            self._load()
        return _Correction([*values, *multipliers], largest_values(self._discretisation, values), energy)

    def _advance(self, correction: _Correction, scales: np.ndarray, enough: float) -> tuple[float, float]:
        """Add as much of the correction as makes progress, or cuts the residual by the factor `enough`.

        Returns the factor, which is 0 if only rounding is left, and the share added. A failure leaves the states as
        they were. An old Jacobian gets no backtracking.
        """
        vectors = [*self._values, *self._multipliers]
        starts = [each.copy() for each in vectors]
        settled = bool((correction.sizes <= (SETTLED / 100 if self._age else SETTLED) * scales).all())
        scales = np.maximum(scales, correction.sizes)
        length = 1.0
        while length >= (1.0 if self._age else SHORTEST):
            for vector, start, change in zip(vectors, starts, correction.vectors, strict=True):
                vector[:] = start + length * change
            stages, residual, norm = self._evaluated()
            rate = norm / self._norm if self._norm else 0.0
            if math.isfinite(norm) and (settled or rate < enough or self._progresses(rate, length, correction, scales)):
                self.stages, self._residual, self._norm, self._age = stages, residual, norm, self._age + 1
                return 0.0 if settled else rate, length
            length /= 2 if rate < 1e4 else 8
        for vector, start in zip(vectors, starts, strict=True):
            vector[:] = start
        self.stages = [stage.refreshed() for stage in self.stages]
        raise SolverError(f"Newton's method found no step that lowers the residual{self._cause()}")

    def _progresses(self, rate: float, length: float, correction: _Correction, scales: np.ndarray) -> bool:
        """Whether the residual has fallen, or else the correction, whose size no scaling of the rows can distort.

        A good conductor that radiates needs the second test: each useful step raises the residual on its surface.
        """
        if rate < 1 - DESCENT * length:
            return True
        if self._age or not (rate < 1e6 or self._is_system):
            return False
        try:
            next_sizes = self._correction(1e-3).sizes
        except SolverError:
            return False
        judged = next_sizes <= NEWBORN * scales
        now, then = ((sizes / scales)[judged].max(initial=0) for sizes in (correction.sizes, next_sizes))
        return bool(then < (1 - length / 4) * now)

    @np.errstate(over="ignore", invalid="ignore")
    def _evaluated(self) -> tuple[list[Stage], Shares, float]:
        """The stages with their data at the current states, their residual, and its norm."""
        try:
            stages = [evaluate(stage.time, stage.state, stage.carried, self._frozen) for stage in self.stages]
            residual = residual_of(self._equations, stages)
            return stages, residual, self._linear.load(residual)
        except SolverError as error:  # The state has left the data's domain.
            self._obstacle = str(error)
            return self.stages, self._residual, math.inf


def residual_of(equations: StageEquations, stages: list[Stage]) -> Shares:
    constraints = [equations.discretisation.constraint_residual(stage.state.values) for stage in stages]
    return Shares(equations.residuals(stages), constraints)
