"""The augmentation that makes the Schur complement a mass matrix.

Adding ∫ s (u − p)(v − q) to the (u, p) block turns the inverse Schur complement S⁻¹ into about S⁻¹ + s M⁻¹, with M
the multiplier's mass matrix. The weight s is chosen near the top of S⁻¹'s spectrum, so that M/s stands in for S on
every mesh. Only the preconditioner sees the penalty, so the solution is unchanged. It acts on all of u − p, not only
on the part that the multiplier tests: the two are equivalent, and this one stays sparse however fine the surface is.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from ..fem.assembly import Operator
from ..fem.cellwise import means
from ..fem.coupling import sparse_sum
from ..fem.discretisation import Discretisation
from ..fem.equation import Equation

BULK_STRENGTH = 1.5
SURFACE_STRENGTH = 1.0


def _coefficients(equation: Equation, shift: float, t: float, cells: np.ndarray | slice) -> np.ndarray:
    """Per cell, the mean diffusion and the mean reaction of the step."""
    diffusion, reaction, capacity = (
        means(projected.at(t).polynomial, len(equation.mesh))[cells]
        for projected in (equation.diffusion, equation.reaction, equation.capacity)
    )
    return np.column_stack([diffusion, np.abs(reaction + shift * capacity)])


class Penalty:
    """For the matrix stiffness + `shift` · mass at time t. Collective."""

    def __init__(self, on: Discretisation, shift: float, t: float) -> None:
        self.on, pair = on, on.pair
        trace, order = pair.trace, (on.elements.degrees[2] + 1) ** 2
        areas = trace.mesh.volumes
        heights = pair.bulk.dim * pair.bulk.volumes[trace.cells] / areas
        alpha, bulk_reaction = _coefficients(on.bulk, shift, t, trace.cells).T
        on_surface = _coefficients(on.surface, shift, t, slice(None))
        kappa, surface_reaction = pair.hosts.mean(on_surface).T
        # What it costs each field to follow the multiplier's most oscillatory function; the cheaper one gives way.
        u_cost = BULK_STRENGTH * (order * alpha / heights + bulk_reaction * heights / on.bulk.degree**2)
        p_cost = SURFACE_STRENGTH * (order**2 * kappa / trace.mesh.sizes**2 + 4 * surface_reaction)
        self.weights = (1 / (1 / u_cost + 1 / np.where(p_cost > 0, p_cost, np.inf)))[:, None]
        self._surface_weights = pair.hosts.star.fetch(self.weights)[pair.hosts.of_cells]

    def added_to(self, operators: list[Operator]) -> list[Operator]:
        """The operators of u and p with the penalty's diagonal blocks."""
        augmented = [
            Operator(operator.space, operator.entries.copy(), operator.on_one.copy()) for operator in operators
        ]
        self.on.coupling.u.add_mass(augmented[0], self.weights)
        self.on.coupling.p.add_mass(augmented[1], self._surface_weights)
        return augmented

    @cached_property
    def cross(self) -> sparse.csr_matrix:
        """−∫ s v q, from p to u on the surface's host copies."""
        u, p = self.on.coupling.surface_u, self.on.coupling.p
        return sparse_sum(u.dofs, p.dofs, -u.products(p, self._surface_weights), (u.size, p.size))

    @cached_property
    def schur(self) -> sparse.csr_matrix:
        """−∫ λ μ / s."""
        multiplier = self.on.coupling.multiplier
        return sparse_sum(
            multiplier.dofs,
            multiplier.dofs,
            -multiplier.products(multiplier, 1 / self.weights),
            (multiplier.size, multiplier.size),
        )
