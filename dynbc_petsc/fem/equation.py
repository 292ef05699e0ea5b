"""c ∂t v − ∇·(a ∇v) + r v = f on one mesh: the bulk's equation or the surface's."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..problem import Coefficient
from ..problem.coefficient import State
from .assembly import Operator, assemble
from .cellwise import means
from .conditions import Flux
from .model import Coefficients
from .projection import Projected, project
from .space import Space


class Equation:
    """Coefficients are projected to the degree at which the matrices' integrals are exact. Methods are collective."""

    def __init__(self, space: Space, coefficients: Coefficients, flux: Flux | None = None) -> None:
        self.space, self.mesh, self.flux = space, space.mesh, flux
        self.degree = degree = space.element.full_degree
        self.capacity = Projected(coefficients.capacity, self.mesh, 2 * degree)
        self.diffusion = Projected(coefficients.diffusion, self.mesh, max(2 * degree - 2, 1))
        self.reaction = Projected(coefficients.reaction, self.mesh, 2 * degree)
        self.source = Projected(coefficients.source, self.mesh, degree)
        self._stiffness_varies = (
            self.diffusion.transient or self.reaction.transient or bool(flux and flux.transfer.transient)
        )
        self._kept: dict[str, dict[float, Operator]] = {"mass": {}, "stiffness": {}}
        self._steady_load: np.ndarray | None = None

    @property
    def matrices_vary(self) -> bool:
        return self._stiffness_varies or self.capacity.transient

    def coefficients(self, t: float) -> list[np.ndarray]:
        """Diffusion, reaction and capacity as cellwise polynomials."""
        return [projected.at(t).polynomial for projected in (self.diffusion, self.reaction, self.capacity)]

    def step_means(self, shift: float, t: float, cells: np.ndarray | slice = slice(None)) -> list[np.ndarray]:
        """Per cell, the mean diffusion, and the mean reaction of a step: that plus `shift` times the capacity."""
        diffusion, reaction, capacity = (means(each, len(self.mesh))[cells] for each in self.coefficients(t))
        return [diffusion, reaction + shift * capacity]

    def _recall(self, name: str, t: float, make: Callable[[], Operator]) -> Operator:
        if t not in self._kept[name]:
            self._kept[name] = dict(list(self._kept[name].items())[-3:]) | {t: make()}
        return self._kept[name][t]

    def mass(self, t: float) -> Operator:
        return self._recall(
            "mass", t * self.capacity.transient, lambda: assemble(self.space, None, self.capacity.at(t).polynomial)
        )

    def stiffness(self, t: float) -> Operator:
        """Diffusion, reaction and transfer through flux parts."""

        def make() -> Operator:
            operator = assemble(self.space, self.diffusion.at(t).polynomial, self.reaction.at(t).polynomial)
            if self.flux is not None:
                self.flux.u.add_mass(operator, self.flux.transfer.at(t).polynomial)
            return operator

        return self._recall("stiffness", t * self._stiffness_varies, make)

    def load(self, t: float, source: np.ndarray) -> np.ndarray:
        """∫ source · v, and what flux parts supply."""
        load = self._steady_load if self._steady_load is not None else self.space.load(source)
        if not self.source.transient and not self.source.semilinear:
            self._steady_load = load
        return load if self.flux is None else load + self.flux.u.load(self.flux.value.at(t).polynomial)

    def source_slope(self, t: float, state: np.ndarray, scale: float) -> Operator:
        """∫ ∂f/∂u v w at the cellwise `state`, whose values are of the size `scale`."""
        slope = self.source.piecewise.mapped(lambda source: _StateSlope(source, 1e-4 * scale))
        return assemble(self.space, None, project(slope, self.mesh, 2 * self.degree, t, state).polynomial)


class _StateSlope(Coefficient):
    """∂f/∂u, exact if it is known. Where there is none, as for √u at 0, Newton's method gets 0."""

    def __init__(self, source: Coefficient, step: float) -> None:
        self.source, self.step, self.exact = source, step, source.derivative("u")
        self.variables = (self.exact or source).variables

    def __call__(self, x: np.ndarray, t: float, u: State = None) -> np.ndarray | float:
        slope = self.exact(x, t, u) if self.exact else self.source.slope("u", x, t, u, self.step)
        return np.where(np.isfinite(slope), slope, 0.0)
